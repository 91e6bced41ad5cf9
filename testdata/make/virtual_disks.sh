#!/bin/sh
# Makes testdata/virtual_disks with qemu-img and qemu-io. The .raw files are what went in.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/virtual_disks
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# Islands of numbered sectors between holes, in a size that no cluster or block divides.
python3 - <<'PYTHON'
import random

SECTORS: int = 3 * 2048 + 3
disk = bytearray(512 * SECTORS)
for first, count in [(0, 9), (120, 20), (1020, 8), (2040, 12), (SECTORS - 5, 5)]:
    for sector in range(first, first + count):
        disk[512 * sector : 512 * (sector + 1)] = b"%07d " % sector * 64
disk[1024:1536] = random.Random(1).randbytes(512)
with open("original.raw", "wb") as file:
    file.write(disk)
PYTHON
size=$(stat -c %s original.raw)

convert() { name=$1 format=$2; shift 2; qemu-img convert -f raw -O "$format" "$@" original.raw "$name"; }
change() { qemu-io "$@" -c 'write -P 0x11 1536 5120' -c 'write -z 64k 64k' -c 'write -z 520k 512' \
    -c 'write -P 0x22 2500k 9k' >/dev/null; }
change_again() { qemu-io "$@" -c 'write -P 0x33 4k 1k' -c 'write -z 2502k 2k' >/dev/null; }
overlay() { name=$1 format=$2 backing=$3 backing_format=$4; shift 4
    qemu-img create -q -f "$format" -b "$backing" -F "$backing_format" "$@" "$name"; }

cp original.raw changed.raw && change -f raw changed.raw
cp changed.raw changed-again.raw && change_again -f raw changed-again.raw

convert v1.qcow qcow
# QEMU reports a failure when a compressed version 1 image has been written in full.
convert v1-deflate.qcow qcow -c || qemu-img compare -q original.raw v1-deflate.qcow
convert v2.qcow2 qcow2 -o compat=0.10
convert v3.qcow2 qcow2
convert 512.qcow2 qcow2 -o cluster_size=512
convert 2m.qcow2 qcow2 -o cluster_size=2M
convert preallocated.qcow2 qcow2 -o preallocation=metadata
convert deflate.qcow2 qcow2 -c
convert deflate-1k.qcow2 qcow2 -c -o cluster_size=1k
convert zstd.qcow2 qcow2 -c -o compression_type=zstd,cluster_size=16k
convert extended.qcow2 qcow2 -o extended_l2=on,cluster_size=128k
convert extended-deflate.qcow2 qcow2 -c -o extended_l2=on,cluster_size=16k
convert extended-zstd.qcow2 qcow2 -c -o extended_l2=on,cluster_size=16k,compression_type=zstd
convert external.qcow2 qcow2 -o data_file=external.data
convert external-raw.qcow2 qcow2 -o data_file=external-raw.data,data_file_raw=on
convert fixed.vhd vpc -o subformat=fixed,force_size=on
convert dynamic.vhd vpc -o force_size=on
convert fixed.vhdx vhdx -o subformat=fixed,block_size=1M
convert dynamic.vhdx vhdx -o block_size=1M
convert 8m.vhdx vhdx -o block_size=8M
convert sparse.vmdk vmdk
convert stream.vmdk vmdk -o subformat=streamOptimized
convert flat.vmdk vmdk -o subformat=monolithicFlat
convert split-flat.vmdk vmdk -o subformat=twoGbMaxExtentFlat
convert split.vmdk vmdk -o subformat=twoGbMaxExtentSparse
convert dynamic.vdi vdi
convert fixed.vdi vdi -o static=on
convert bare.hds parallels
convert 31k.hds parallels -o cluster_size=32256

overlay on-v1.qcow qcow v1.qcow qcow && change on-v1.qcow
overlay on-deflate.qcow2 qcow2 deflate.qcow2 qcow2 -o cluster_size=4k && change on-deflate.qcow2
overlay on-raw.qcow2 qcow2 original.raw raw -o extended_l2=on && change on-raw.qcow2
overlay on-vhd.qcow2 qcow2 dynamic.vhd vpc && change on-vhd.qcow2
overlay on-sparse.vmdk vmdk sparse.vmdk vmdk -o zeroed_grain=on && change on-sparse.vmdk
overlay on-flat.vmdk vmdk flat.vmdk vmdk -o subformat=twoGbMaxExtentSparse && change on-flat.vmdk
overlay third.qcow2 qcow2 on-deflate.qcow2 qcow2 -o compat=0.10 && change_again third.qcow2
overlay third.vmdk vmdk on-sparse.vmdk vmdk && change_again third.vmdk
overlay on-vmdk.qcow2 qcow2 on-sparse.vmdk vmdk && change_again on-vmdk.qcow2
overlay grown.qcow2 qcow2 v3.qcow2 qcow2 && qemu-img resize -q grown.qcow2 4M

convert snapshots.qcow2 qcow2 -o cluster_size=4k
qemu-img snapshot -c original snapshots.qcow2 && change snapshots.qcow2
qemu-img snapshot -c 'changed once' snapshots.qcow2 && change_again snapshots.qcow2
qemu-img resize -q snapshots.qcow2 4M

# Ciphertext does not pack, so these hold only the changes, and have short keys.
secret='--object secret,id=key,data=trowel'
encrypted() { name=$1 format=$2
    overlay "$name" "$format" original.raw raw $secret -o "encrypt.key-secret=key,$3"
    change $secret --image-opts "driver=$format,file.filename=$name,encrypt.key-secret=key"; }
luks=encrypt.format=luks,encrypt.iter-time=1,encrypt.cipher-alg=aes-128
encrypted aes.qcow2 qcow2 encrypt.format=aes,cluster_size=512
encrypted luks-xts.qcow2 qcow2 "$luks,encrypt.hash-alg=sha512,extended_l2=on,cluster_size=16k"
encrypted luks-essiv.qcow2 qcow2 "$luks,encrypt.hash-alg=sha1,cluster_size=512,encrypt.cipher-mode=cbc,\
encrypt.ivgen-alg=essiv,encrypt.ivgen-hash-alg=sha256"
qemu-img create -q -f qcow $secret -o encrypt.format=aes,encrypt.key-secret=key aes.qcow "$size"
qemu-io $secret --image-opts driver=qcow,file.filename=aes.qcow,encrypt.key-secret=key \
    -c 'write -P 0x44 8k 1k' >/dev/null

qemu-img create -q -f qcow2 empty.qcow2 16T
qemu-img create -q -f vhdx -o block_size=32M empty.vhdx 16T
# The last sectors lie in a second chunk of the VHDX, and in a third extent of the VMDK.
qemu-img create -q -f vhdx -o block_size=1M 5g.vhdx 5G
qemu-img create -q -f vmdk -o subformat=twoGbMaxExtentSparse 5g.vmdk 5G
for name in 5g.vhdx 5g.vmdk; do
    qemu-io -c 'write -P 0x55 4194303k 2k' "$name" >/dev/null
done

rm -rf "$out" && mkdir "$out"
for name in *; do xz -6 <"$name" >"$out/$name.xz"; done

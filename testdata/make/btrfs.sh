#!/usr/bin/env bash
# Makes testdata/btrfs. Needs root, loop devices, btrfs-progs, e2fsprogs, qemu-img and a kernel
# with Btrfs. Each manifest is what the kernel shows.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../btrfs
work=$(mktemp -d)
loops=()
release() {
    umount -q "$work/mnt" || true
    for loop in "${loops[@]}"; do losetup -d "$loop"; done
    loops=()
}
trap 'release; rm -rf "$work"' EXIT
mkdir -p "$out" "$work/mnt"
cd "$work"

# attach SIZE FILE...
attach() {
    truncate -s "$1" "${@:2}"
    for file in "${@:2}"; do loops+=("$(losetup -f --show "$file")"); done
}
mount_all() { mount -o "$(printf 'device=%s,' "${loops[@]}")${1:-rw}" "${loops[0]}" mnt; }
list() { "$make/manifest.py" mnt | xz -9 > "$out/$1.manifest.xz"; }
# As QCOW images, so that the tests need not unpack the empty space.
pack() {
    for file in "$@"; do
        qemu-img convert -O qcow2 -o cluster_size=4096 "$file" packed
        xz -9 < packed > "$out/${file%.img}.qcow2.xz"
    done
}
# Each line names its file and its place, so a test can find it on the disk.
text() { awk -v name="$1" -v len="$2" 'BEGIN { for (; at < len; at += 64) printf "%-51s %011d\n", name, at - at % 1024 }'; }
quietly() { "$@" > /dev/null; }

# Every kind of extent and entry, with small nodes for deep trees.
attach 32M tree.img
quietly mkfs.btrfs -q -L sample -M -n 4096 -d single -m single "${loops[@]}"
mount_all
"$make/tree.py" mnt
for method in zlib lzo zstd; do
    mkdir mnt/$method
    btrfs property set mnt/$method compression $method
    text $method-inline 1500 > mnt/$method/inline
    text $method-whole 300000 > mnt/$method/whole
    text $method-patched 200000 > mnt/$method/patched
    sync -f mnt
    text patch 122880 | dd of=mnt/$method/patched bs=4096 seek=1 conv=notrunc status=none
    cp --reflink=always mnt/$method/whole mnt/$method/cut
    truncate -s 140001 mnt/$method/cut
done
for block in $(seq 0 2 398); do
    text island 64 | dd of=mnt/islands bs=4096 seek="$block" conv=notrunc status=none
done
text plain 100000 > mnt/plain
cp --reflink=always mnt/plain mnt/clone
touch mnt/unchecked && chattr +C mnt/unchecked && text unchecked 20000 >> mnt/unchecked
fallocate -l 65536 mnt/preallocated
text written 4096 | dd of=mnt/preallocated bs=4096 seek=3 conv=notrunc status=none
quietly btrfs subvolume create mnt/home
quietly btrfs subvolume create mnt/home/nested
text before 9000 > mnt/home/file
text inner 100 > mnt/home/nested/file
quietly btrfs subvolume snapshot -r mnt/home mnt/snapshot
text after 9000 > mnt/home/file
btrfs subvolume set-default mnt/home
list tree
# A copy of the mounted volume, with a file that is open but unlinked and one that is only logged.
text unlinked 9000 > mnt/unlinked
exec 3< mnt/unlinked
rm mnt/unlinked
sync -f mnt
text logged 100 | dd of=mnt/logged conv=fsync status=none
cp tree.img in-use.img
exec 3<&-
rm mnt/logged
release
pack tree.img in-use.img

fill() {
    text first 700000 > mnt/first
    text small 100 > mnt/small
    touch mnt/unchecked && chattr +C mnt/unchecked && text unchecked 150000 >> mnt/unchecked
}

# array NAME DEVICES CHECKSUM [SIZE]
array() {
    local files
    mapfile -t files < <(seq -f "$1-%g.img" "$2")
    attach "${4:-96M}" "${files[@]}"
    mkfs.btrfs -q -M -d "$1" -m "$1" --csum "$3" "${loops[@]}" > /dev/null
    mount_all
    fill
    list array
    release
    pack "${files[@]}"
}
array dup 1 xxhash 160M
array raid0 2 sha256
array raid1 2 blake2
array raid1c3 3 crc32c
array raid1c4 4 crc32c
array raid10 4 crc32c
array raid5 3 crc32c
array raid6 5 xxhash

# A mirror that was written to while its second device was away.
cp raid1-1.img ahead-1.img
attach 96M ahead-1.img
mount_all degraded
text changed 150000 | dd of=mnt/unchecked conv=notrunc status=none
list ahead
release
pack ahead-1.img

# The usual layout, given a new UUID.
attach 120M usual.img
quietly mkfs.btrfs -q "${loops[@]}"
mount_all
fill
release
quietly btrfstune -m usual.img
pack usual.img

# A seed, and the device that takes the changes to it.
attach 32M seed.img
quietly mkfs.btrfs -q -M "${loops[@]}"
mount_all
fill
umount mnt
btrfstune -S 1 "${loops[0]}"
mount_all ro
attach 120M sprout.img
quietly btrfs device add "${loops[1]}" mnt
umount mnt
mount -o "device=${loops[0]}" "${loops[1]}" mnt
text sprouted 9000 > mnt/sprouted
list sprout
release
pack seed.img sprout.img

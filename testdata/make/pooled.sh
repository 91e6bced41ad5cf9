#!/usr/bin/env bash
# Makes testdata/pooled: md arrays and LVM groups, written by Linux under QEMU's emulation.
# NAME.xz holds the members end to end. NAME.txt has their sizes, and then the SHA-256 that the
# kernel reads from each assembled device, with its path.
#
# Usage: pooled.sh ROOT, where ROOT has Debian 12's linux-image, busybox-static, mdadm, lvm2 and
# qemu-system-x86 unpacked by `dpkg -x`, with the libraries that the host lacks. Needs cryptsetup.
set -euo pipefail
root=$(realpath "$1")
here=$(cd "$(dirname "$0")" && pwd)
out=$here/../pooled
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work"/guest/{bin,sbin,dev,proc,sys,run,out,etc/lvm}
cd "$work/guest"
export LD_LIBRARY_PATH=$root/usr/lib/x86_64-linux-gnu:$root/lib/x86_64-linux-gnu

cp "$root/bin/busybox" bin
for program in "$root/sbin/mdadm" "$root/sbin/lvm" "$(command -v cryptsetup)"; do
    cp "$program" sbin
    ldd "$program" | grep -o '/[^ ]*' | while read -r library; do
        install -D "$library" "./${library#"$root"}"
    done
done
modules=lib/modules/$(basename "$root"/lib/modules/*)
mkdir -p "$modules"
cp -r "$root/$modules"/kernel/{drivers/md,drivers/virtio,crypto,lib} "$modules"
cp "$root/$modules"/kernel/drivers/block/{loop,virtio_blk}.ko "$modules"
cp "$here/pooled_guest.sh" init
chmod +x init
# Every sector differs, so that none can stand in for another.
for word in old new; do
    seq 0 16383 | awk -v word=$word '{ printf "%-511s\n", word " " $1 }' > $word
done
find . | bin/busybox cpio -o -H newc > ../initrd

cd "$work"
truncate -s 512M out.tar
"$root/usr/bin/qemu-system-x86_64" -L "$root/usr/share/qemu" -L "$root/usr/share/seabios" \
    -m 1024 -nodefaults -nographic -serial stdio -no-reboot -kernel "$root"/boot/vmlinuz-* \
    -initrd initrd -append 'console=ttyS0 quiet panic=-1' -drive file=out.tar,format=raw,if=virtio
tar xf out.tar
for list in out/*.txt; do
    cp "$list" "$out"
    xz -6 < "${list%.txt}" > "$out/$(basename "$list" .txt).xz"
done

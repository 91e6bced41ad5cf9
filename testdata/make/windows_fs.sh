#!/bin/bash
# Makes testdata/windows_fs. Needs root, FUSE, a loop device, and Debian's ntfs-3g, libwim15,
# dosfstools, mtools, exfatprogs and exfat-fuse.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../windows_fs
work=$(mktemp -d)
loop=
trap 'cd /; ! mountpoint -q "$work/mnt" || umount "$work/mnt"; [ -z "$loop" ] || losetup -d "$loop"; rm -rf "$work"' EXIT
cd "$work"
export TZ=UTC LC_ALL=C.UTF-8 MTOOLS_SKIP_CHECK=1

fill() { python3 "$make/windows_fs.py" "$@"; }

# The driver stays in the foreground, so that `wait` knows when it has written everything.
attach() {
    "$@" >/dev/null 2>&1 &
    until mountpoint -q mnt; do kill -0 $!; sleep 0.05; done
}
detach() { umount mnt; wait; }
attach_ntfs() { attach ntfs-3g -o no_detach,compression,streams_interface=windows "$1" mnt; }

new_ntfs() {
    truncate -s "$2" "$1"
    mkntfs -FQq -L Trench "${@:3}" "$1" >/dev/null 2>&1
}

mkdir -p mnt tree doomed "$out"
fill tree tree
fill doomed doomed
python3 "$make/manifest.py" tree >"$out/tree.txt"

new_ntfs ntfs.img 4M -c 4096
# The driver refuses to create a file in $Extend.
ntfscp -q ntfs.img /dev/null '/$Extend/$UsnJrnl'
ntfscp -q -N '$J' ntfs.img /dev/null '/$Extend/$UsnJrnl'
attach_ntfs ntfs.img
cp -r --preserve=timestamps tree/. mnt
for part in ntfs fragmented doomed; do fill $part mnt; done
fill journal 'mnt/$Extend/$UsnJrnl:$J'
rm -r mnt/gone mnt/lost "mnt/Deleted long name.txt"
detach

new_ntfs ntfs-4k-sectors.img 16M -s 4096 -c 131072
attach_ntfs ntfs-4k-sectors.img
cp -r tree/. mnt
detach

new_ntfs ntfs-fragmented-mft.img 5M -c 4096
attach_ntfs ntfs-fragmented-mft.img
fill fragment_mft mnt
detach
ntfsinfo -i 0 ntfs-fragmented-mft.img | grep ATTRIBUTE_LIST >/dev/null

for format in 12:720 16:4200 32:34000; do
    image=fat${format%:*}.img
    mkfs.fat -C -F "${format%:*}" -s 1 -n TRENCH -i 1234abcd "$image" "${format#*:}" >/dev/null
    # A gap that the tree's first large file has to jump over.
    mcopy -i "$image" tree/a/b/c/deep.dat ::gap
    mcopy -i "$image" tree/lower.txt ::wall
    mdel -i "$image" ::gap
    mcopy -smi "$image" tree/* doomed/* ::
    mdeltree -i "$image" ::gone ::lost
    mdel -i "$image" "::Deleted long name.txt"
done

truncate -s 3M exfat.img
mkfs.exfat -c 512 -b 4096 -L Trench exfat.img >/dev/null
loop=$(losetup -f --show exfat.img)
TZ=IST-5:30 attach mount.exfat-fuse -d "$loop" mnt
cp -r --preserve=timestamps tree/. mnt
for part in fragmented doomed; do fill $part mnt; done
# The driver shortens a folder that ends in deleted entries.
touch mnt/wall
rm -r mnt/gone mnt/lost mnt/even "mnt/Deleted long name.txt"
detach

for image in *.img; do xz -9e <"$image" >"$out/$image.xz"; done

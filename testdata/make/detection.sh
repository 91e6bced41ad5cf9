#!/usr/bin/env bash
# Makes testdata/detection: disks that were formatted twice, boot discs, lost partitions, and the
# first bytes of what is only named. Needs fdisk, gdisk, parted, dosfstools, mtools, ntfs-3g,
# e2fsprogs, xorriso, util-linux, f2fs-tools, erofs-utils, jfsutils, reiserfsprogs, makefs,
# wimtools, p7zip, afflib-tools and android-sdk-libsparse-utils.
set -euo pipefail
out=$(cd "$(dirname "$0")/.." && pwd)/detection
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree"
cd "$work"
exec > /dev/null
echo "a find" > tree/find.txt

blank() { truncate -s "$2" "$1.img"; }
table() { sfdisk -q --wipe never --wipe-partitions never "$1.img" 2> /dev/null; }
ext() { mke2fs -qF -d tree -E "offset=$2" "$1.img" "$3"; }
ntfs() { mkntfs -qQF "$1.img" 2> /dev/null && ntfscp "$1.img" tree/find.txt find.txt; }

blank mbr-over-fat 4M && mkfs.fat mbr-over-fat.img && mcopy -i mbr-over-fat.img tree/find.txt ::
table mbr-over-fat <<< 'start=2MiB, size=1MiB, type=da'
blank swap-over-ntfs 2M && ntfs swap-over-ntfs
cp swap-over-ntfs.img mbr-over-ntfs.img && table mbr-over-ntfs <<< 'start=1MiB, size=512KiB, type=da'
mkswap -q swap-over-ntfs.img
blank swap-over-ext 9M && mke2fs -qF -b 1024 -d tree swap-over-ext.img && mkswap -q swap-over-ext.img
# mformat writes a slot that stands for the volume itself.
mformat -C -i own-slot.img -T 4096 -h 2 -s 32 :: && mcopy -i own-slot.img tree/find.txt ::

# The two layouts of grub-mkrescue, with its options, and two that have a partition for the disc.
disc() { xorriso -as mkisofs -quiet -r -o "$1.img" "${@:2}" tree 2> /dev/null; }
mformat -C -f 360 -i tree/efi.img ::
disc boot-bios --protective-msdos-label
efi=(--efi-boot efi.img -efi-boot-part --efi-boot-image --protective-msdos-label)
disc boot-efi "${efi[@]}" -hfsplus -apm-block-size 2048
disc boot-offset -partition_offset 16
rm tree/efi.img
cp boot-bios.img stick.img && blank stick 4M && table stick <<< 'start=1MiB, size=2MiB, type=83'
ext stick 1048576 2M

# One live partition, and in the gaps a volume at sector 63, at a MiB and at a cylinder.
blank lost 20M && table lost <<< 'start=2MiB, size=1MiB, type=83'
for offset in 32256 2097152 4194304 16450560; do ext lost $offset 512K; done
blank hidden 4M && sgdisk -n 1:1M:+1M -n 2:2M:+1M -h 1:2 hidden.img && ext hidden 2097152 1M
dd if=hidden.img of=mbr bs=512 count=1 status=none
sgdisk -d 2 hidden.img && dd if=mbr of=hidden.img conv=notrunc status=none

blank f2fs 64M && mkfs.f2fs -q f2fs.img
mkfs.erofs --quiet erofs.img tree
blank jfs 16M && mkfs.jfs -q jfs.img
blank reiserfs 64M && mkreiserfs -qf reiserfs.img 2> /dev/null
for version in 1 2 3; do blank "minix$version" 1M && mkfs.minix "-$version" "minix$version.img"; done
makefs -t ffs -s 1m ufs1.img tree
makefs -t ffs -s 1m -B be -o version=2 ufs2.img tree
blank journal 8M && mke2fs -qF -O journal_dev -b 4096 journal.img
for label in sun sgi; do blank $label 32M && table $label <<< "label: $label"; done
blank atari 8M && parted -s atari.img mklabel atari mkpart primary 1MiB 3MiB
img2simg minix1.img android.img
cp minix1.img disk.raw && affconvert -q disk.raw
mv disk.aff aff.img
wimcapture tree wim.img
7z a -t7z 7z.img tree
for name in f2fs jfs reiserfs journal sun sgi atari; do truncate -s '<128K' $name.img; done

for image in *.img; do
    xz -9e < "$image" > "$out/$image.xz"
done

#!/usr/bin/env bash
# Makes testdata/windows_fs/ntfs-many-runs.img: two deleted files whose runs fill several records,
# and a stream on the root.
# Needs root, FUSE, ntfs-3g and attr.
set -euo pipefail
out=$(cd "$(dirname "$0")" && pwd)/../windows_fs
work=$(mktemp -d)
trap 'cd /; ! mountpoint -q "$work/mnt" || umount "$work/mnt"; rm -rf "$work"' EXIT
cd "$work"
mkdir mnt
truncate -s 4M ntfs.img
mkntfs -FQq -c 512 ntfs.img > /dev/null 2>&1
ntfs-3g -o no_detach,compression ntfs.img mnt > /dev/null 2>&1 &
until mountpoint -q mnt; do kill -0 $!; sleep 0.05; done

# Every other cluster of the one is a hole, and the end of each compression unit of the other.
for number in {0..699}; do
    printf '%0512d' "$number" | dd of=mnt/sparse bs=512 seek=$((2 * number)) status=none
done
mkdir mnt/packed
setfattr -n system.ntfs_attrib_be -v 0x00000800 mnt/packed
printf '%08192d' {0..699} | dd of=mnt/packed/file bs=8192 iflag=fullblock status=none
setfattr -n user.hidden -v 'on the root' mnt
rm mnt/sparse mnt/packed/file
umount mnt
wait
xz -9e < ntfs.img > "$out/ntfs-many-runs.img.xz"

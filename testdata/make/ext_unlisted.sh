#!/usr/bin/env bash
# Makes testdata/ext/open-*.img: copies of mounted volumes, with files that are unlinked but open.
# Needs root, loop devices, Linux 5.15, e2fsprogs 1.47 and attr.
set -euo pipefail
out=$(cd "$(dirname "$0")" && pwd)/../ext
work=$(mktemp -d)
trap 'exec 3<&- 4<&-; umount -q "$work/mnt" || true; rm -rf "$work"' EXIT
cd "$work"
mkdir mnt

volume() {
    local name=open-$1.img
    shift
    mke2fs -qF -b 1024 -N 256 "$@" mounted.img 4M > /dev/null
    mount -o loop mounted.img mnt
    mkdir -p mnt/top/middle/bottom mnt/small mnt/hashed
    for file in first second twin top/middle/bottom/leaf; do seq 5000 > mnt/$file; done
    # Too long for the inode, so the three share one block.
    setfattr -n user.long -v "$(printf 'v%.0s' {1..600})" mnt/{first,twin,top}
    touch mnt/small/{one,two,three,four,five,six} mnt/hashed/entry-number-{100..199}
    exec 3< mnt/first 4< mnt/second
    rm mnt/first mnt/second
    fsfreeze -f mnt
    cp mounted.img "$name"
    fsfreeze -u mnt
    exec 3<&- 4<&-
    umount mnt
    rm mounted.img
    xz -9e < "$name" > "$out/$name.xz"
}
volume ext2 -t ext2
volume chain -t ext4 -O inline_data,^orphan_file
volume file -t ext4 -O orphan_file,inline_data
volume bigalloc -t ext4 -C 4096 -O orphan_file,bigalloc

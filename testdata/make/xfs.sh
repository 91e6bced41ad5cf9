#!/usr/bin/env bash
# Makes testdata/xfs. Needs root, loop devices, xfsprogs, and Linux 6.10 or later with XFS.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../xfs
work=$(mktemp -d)
trap 'umount -q "$work/mnt" || true; rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree" "$work/mnt"
cd "$work"
# With these three, mkfs.xfs makes volumes of less than 300 MB.
export TEST_DIR=1 TEST_DEV=1 QA_CHECK_FS=1

volume() {
    truncate -s 40M "$1.img"
    mkfs.xfs -q -L sample -d agcount=2 "${@:2}" "$1.img" > /dev/null
}
pack() { xz -6 < "$1" > "$out/$1.xz"; }

"$make/tree.py" tree

# What needs a tree of extents, of hashes or of shared blocks.
fill() {
    cp -a tree/. mnt
    python3 - <<'END'
import os
os.chdir("mnt")
with open("islands", "wb") as file:
    for index in range(300):
        file.seek(index * 8192)
        file.write(b"island %d" % index)
with open("attributes", "wb") as file:
    for index in range(200):
        os.setxattr("attributes", f"user.key-{index:03}", b"%03d" % index * 10)
os.setxattr("attributes", "trusted.huge", b"0123456789" * 2000)
os.setxattr("etc/hosts", "security.label", b"system")
os.symlink("c" * 1000, "link1000")
os.utime("nothing", ns=(-1_500_000_000, 5_000_000_000_123_456_789))
END
    cp --reflink=always mnt/long mnt/clone
    xfs_io -c 'pwrite -q 8192 100' mnt/clone
    xfs_io -f -c 'pwrite -q 0 64k' -c fsync -c 'fzero 0 64k' mnt/unwritten
}

# written NAME: has the kernel fill a volume, delete from it, and list it.
written() {
    mount -o loop,noatime "$1.img" mnt
    fill
    mkdir mnt/short
    touch mnt/short/{kept,moved-up,last-and-gone} mnt/many/gone-{1,2,3} mnt/many/after
    umount mnt && mount -o loop,noatime "$1.img" mnt
    rm mnt/short/last-and-gone mnt/many/gone-{1,2,3} mnt/short/kept
    "$make/manifest.py" mnt | xz > "$out/$1.manifest.xz"
    umount mnt
    xfs_db -r -c 'freesp -s' "$1.img" | sed -n 's/^total free blocks //p' > "$out/$1.free"
    pack "$1.img"
}
volume small-blocks -b size=1024 -n size=4096 -m bigtime=1,rmapbt=1 -i nrext64=1
written small-blocks

# Parent pointers and exchanges are switched on by hand, since mkfs.xfs may be too old for them.
volume parents -s size=4096 -m bigtime=1
xfs_admin -U 01234567-89ab-cdef-0123-456789abcdef parents.img > /dev/null
features=$(xfs_db -r -c sb -c 'print features_incompat' parents.img | cut -d' ' -f3)
xfs_db -x -c sb -c "write -d features_incompat $((features | 0xc0))" parents.img > /dev/null
mount -o loop,noatime parents.img mnt
fill
"$make/manifest.py" mnt | xz > "$out/parents.manifest.xz"
umount mnt
pack parents.img

# A volume in use, with a file that was unlinked while open.
volume in-use
mount -o loop,noatime in-use.img mnt
echo 'still open' > mnt/open
exec 3< mnt/open
rm mnt/open
fsfreeze -f mnt && fsfreeze -u mnt
touch mnt/only-logged && sync mnt/only-logged
cp in-use.img copy.img
exec 3<&-
umount mnt
mv copy.img in-use.img
pack in-use.img

# Linux is seldom built for version 4 any more, so mkfs.xfs fills this one.
{
    printf 'none\n0 0\nd--755 0 0\nHosts ---644 1 2 tree/etc/hosts\nlong ---644 0 0 tree/long\n'
    printf 'link l--777 0 0 %s\n' "$(printf 'd%.0s' {1..300})"
    printf 'hidden d--755 0 0\ninner ---644 0 0 tree/noise\n$\nmany d--755 0 0\n'
    printf 'Entry-%03d ---644 0 0 tree/nothing\n' {0..399}
    printf '$\n$\n'
} > prototype
volume version4 -m crc=0 -n version=ci,ftype=0 -p prototype
pack version4.img

#!/usr/bin/env bash
# Makes testdata/ext and testdata/sample.E01. Needs root, loop devices, e2fsprogs, gdisk and ewf-tools.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../ext
work=$(mktemp -d)
trap 'umount -q "$work/mnt" || true; rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree" "$work/mnt"
cd "$work"

"$make/tree.py" tree
"$make/manifest.py" tree | xz -9 > "$out/tree.manifest.xz"

pack() { xz -9e < "$1" > "$out/$1.xz"; }
edit() { debugfs -w -f - "$1" > /dev/null 2>&1; }

# volume NAME SIZE HASH MKE2FS-OPTION...: e2fsck then builds the hash indexes.
volume() {
    local name=$1.img size=$2 hash=$3
    shift 3
    mke2fs -qF -N 512 -L sample -d tree "$@" "$name" "$size" > /dev/null 2>&1
    printf 'ssv def_hash_version %s\nssv flags %s\n' "${hash%:*}" "${hash#*:}" | edit "$name"
    e2fsck -fyD "$name" > /dev/null 2>&1 || [ $? = 1 ]
}
volume ext2 9M legacy:1 -t ext2 -b 1024 -I 128
volume ext3 8M tea:2 -t ext3 -b 2048
volume ext4 10M half_md4:1 -t ext4 -b 1024 -O 64bit,metadata_csum
volume meta-bg 8M tea:1 -t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode,^has_journal,^metadata_csum,uninit_bg
volume bigalloc 8M half_md4:2 -t ext4 -b 1024 -C 4096 -O bigalloc,^has_journal
volume big-blocks 16M half_md4:1 -t ext4 -b 65536 -O ^has_journal
edit ext4.img <<'END'
sif /noise mtime 0x604068bf
sif /noise mtime_extra 0x1d6f3454
sif /nothing mtime 0xf0000000
sif /nothing mtime_extra 0
sif /nothing atime 0xf0000000
sif /nothing atime_extra 1
END
for name in ext2 ext3 ext4 meta-bg bigalloc big-blocks; do
    pack $name.img
    dumpe2fs $name.img 2> /dev/null | sed -n 's/^  Free blocks: \(.\)/\1/p' | tr -d ' ' | tr , '\n' > "$out/$name.free"
done

# What only the kernel writes: inline data, unwritten extents, and a volume that is in use.
mke2fs -qF -t ext4 -b 1024 -N 512 -O inline_data,ea_inode kernel.img 8M > /dev/null
mount -o loop kernel.img mnt
cp -a tree/. mnt
python3 -c 'import os; os.setxattr("mnt/nothing", "user.huge", b"h" * 20000)'
yes stale | head -c 65536 > mnt/old || true
sync -f mnt && rm mnt/old && sync -f mnt
fallocate -l 65536 mnt/unwritten
sync -f mnt && fsfreeze -f mnt && fsfreeze -u mnt
cp kernel.img in-use.img
umount mnt
pack kernel.img
pack in-use.img

# debugfs deletes as ext2 did: the block maps stay.
cp ext2.img deleted.img
edit deleted.img <<'END'
rm /long
rm /deep/er/still/hundred
rmdir /deep/er/still
rm /sparse
unlink /noise
END
{
    echo "setb $(debugfs -R 'bmap /sparse 128' ext2.img 2> /dev/null)"
    noise=$(debugfs -R 'stat /noise' ext2.img 2> /dev/null | awk 'NR == 1 { print $2 }')
    echo "sif <$noise> links_count 0"
    echo "kill_file <$noise>"
    # Its name is overwritten, which makes it an orphan.
    echo "zap_block -f / -o $(python3 - <<'END'
import subprocess
print(subprocess.run(["debugfs", "-R", "cat /", "deleted.img"], capture_output=True).stdout.index(b"noise") - 8)
END
) -l 16 0"
} | edit deleted.img
pack deleted.img

mke2fs -qF marked-root.img 256K
debugfs -wR 'ea_set / user.mark here' marked-root.img
pack marked-root.img

# The image that the README lists.
mkdir -p demo/{etc,home/analyst/notes,var/log}
printf '127.0.0.1 localhost\n' > demo/etc/hosts
printf 'workstation\n' > demo/etc/hostname
printf 'A sondage is a narrow trench through every layer of a site.\n' > demo/home/analyst/notes/trench.txt
seq -f 'line %g of the log' 2000 > demo/var/log/messages
ln -s notes/trench.txt demo/home/analyst/latest
truncate -s 12M sample.raw
sgdisk -n 1:2048:+8M -c 1:root -n 2:0:+2M -t 2:8200 -c 2:swap sample.raw > /dev/null
mke2fs -qF -t ext4 -L root -d demo -E offset=1048576 sample.raw 8M
ewfacquire -uq -f encase6 -c best -d sha1 -C 2026-001 -E 1 -D "Sample disk" -t sample sample.raw > /dev/null
cp sample.E01 "$make/../sample.E01"
"$make/manifest.py" demo > "$make/../sample.manifest"
sha256sum < sample.raw | cut -c1-64 > "$make/../sample.sha256"

#!/usr/bin/env bash
# Makes testdata/journals: ext volumes with pending journals, each with the tree that Linux shows once
# it has replayed that. Needs root, loop devices and e2fsprogs.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../journals
work=$(mktemp -d)
trap 'umount -q "$work/mnt" || true; rm -rf "$work"' EXIT
mkdir -p "$out" "$work/mnt"
cd "$work"

keep() {
    xz -9e < "$1.img" > "$out/$1.img.xz"
    mount -o loop "$1.img" mnt
    "$make/manifest.py" mnt | xz -9 > "$out/$1.manifest.xz"
    umount mnt
}

# Each change is synced on its own, and the volume is copied while it is mounted.
changes() {
    mkdir mnt/new && seq 3000 > mnt/new/numbers && sync mnt/new/numbers
    for number in $(seq 40); do echo "$number" > "mnt/old/a rather long name $number"; done
    sync mnt/old/a*
    for block in $(seq 0 2 20); do
        dd if=mnt/new/numbers of=mnt/holes bs=1k count=1 seek="$block" conv=notrunc status=none
    done
    sync mnt/holes
    seq 500 >> mnt/old/grown && sync mnt/old/grown
    fallocate -p -o 1024 -l 2048 mnt/old/punched && sync mnt/old/punched
    truncate -s 10 mnt/old/shrunk && sync mnt/old/shrunk
    ln mnt/old/grown mnt/new/link && rm mnt/old/gone && mv mnt/old/moved mnt/old/replaced
    echo last > mnt/last && sync mnt/last
}

# pending NAME MKE2FS-OPTIONS...
pending() {
    truncate -s 8M live.img
    mke2fs -qF -b 1024 -E lazy_itable_init=0,lazy_journal_init=0 "${@:2}" live.img
    mount -o loop,commit=600,journal_checksum live.img mnt
    mkdir mnt/old
    for name in grown punched shrunk gone moved replaced; do seq -f "$name %g" 600 > "mnt/old/$name"; done
    umount mnt
    mount -o loop,commit=600,journal_checksum live.img mnt
    # The first change after a mount is never a fast commit.
    echo first > mnt/first && sync mnt/first
    changes
    cp live.img "$1.img"
    umount mnt
    rm live.img
    keep "$1"
}
pending full -t ext4
pending fast -t ext4 -O fast_commit
pending summed -t ext4 -O ^metadata_csum
pending fast-plain -t ext4 -O fast_commit,^metadata_csum,^64bit

# debugfs logs the first block of `file` twice, and that of `other` once before it revokes it.
for options in "^64bit,^metadata_csum:" "^64bit:-c -v 2" "64bit:-c -v 2" "^64bit:-c -v 3"; do
    name=logged-$(tr -cd '^a-z0-9' <<< "$options" | tr '^' n)
    rm -rf tree && mkdir tree && seq 1000 > tree/file && seq 1000 > tree/other
    mke2fs -qF -t ext4 -b 1024 -O "${options%:*}" -d tree "$name.img" 3M > /dev/null
    read -r file other < <(for it in file other; do debugfs -R "bmap $it 0" "$name.img" 2> /dev/null; done | xargs)
    { printf '\xc0\x3b\x39\x98'; seq 5000 6000; } > escaped
    debugfs -w "$name.img" > /dev/null 2>&1 <<END
jo ${options#*:}
jw -b $other,$file tree/file
jw -r $other
jw -b $file escaped
jw -b $file -c tree/other
jc
END
    keep "$name"
done

# Fast commits of a file without extents, and of two that got their blocks before their names, of which
# one takes over an inode. Linux does not replay all of that, so the tree is the one before the copy.
mke2fs -qF -t ext4 -b 1024 -O fast_commit live.img 4M > /dev/null
mount -o loop,commit=600 live.img mnt
touch mnt/mapped && chattr -e mnt/mapped && seq 500 | tee mnt/gone >> mnt/mapped && sync -f mnt
echo first > mnt/first && sync mnt/first
seq 5000 >> mnt/mapped && sync mnt/mapped
rm mnt/gone
python3 - <<'END'
import os
folder = os.open("mnt", os.O_RDONLY)
for name in ["heir", "fresh"]:
    file = os.open("mnt", os.O_TMPFILE | os.O_WRONLY)
    os.pwrite(file, name.encode() * 1000, 1024)
    os.link(f"/proc/self/fd/{file}", name, dst_dir_fd=folder)
    os.fsync(file)
END
xz -9e < live.img > "$out/fast-unusual.img.xz"
"$make/manifest.py" mnt | xz -9 > "$out/fast-unusual.manifest.xz"
umount mnt

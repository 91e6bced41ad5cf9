#!/bin/bash
# Writes a tree of small files to NTFS, FAT32 and exFAT with other software, extracts it with
# sondage, and compares. Then does so again after deleting and rewriting a part of it.
#
#   benches/roundtrip-windows.sh BINARY [FILES]
#
# Needs root, FUSE, a loop device, and Debian's ntfs-3g, dosfstools, mtools, exfatprogs and exfat-fuse.
set -euo pipefail
sondage=$(realpath "${1:?usage: $0 BINARY [FILES]}")
files=${2:-40000}
work=$(mktemp -d)
loop=
trap 'cd /; ! mountpoint -q "$work/mnt" || umount "$work/mnt"; [ -z "$loop" ] || losetup -d "$loop"; rm -rf "$work"' EXIT
cd "$work"
export TZ=UTC LC_ALL=C.UTF-8 MTOOLS_SKIP_CHECK=1

# `new` is the first tree. Ageing deletes the paths in `doomed` and writes `later`, which gives `aged`.
python3 - "$files" <<'PYTHON'
import os
import random
import sys
from pathlib import Path

rng = random.Random(4)
WORDS: list[str] = ["report", "Photo", "NOTES", "résumé", "данные", "写真", "a long name with spaces", "x.y"]


def write(roots: list[str], path: str, scale: int) -> None:
    first = Path(roots[0], path)
    first.parent.mkdir(parents=True, exist_ok=True)
    first.write_bytes(rng.randbytes(min(int(rng.lognormvariate(6.5, 1.6)) * scale, 1 << 20) * (rng.random() > 0.02)))
    os.utime(first, (1e9, 1e9 + 2 * rng.randrange(10**8)))
    for root in roots[1:]:
        Path(root, path).parent.mkdir(parents=True, exist_ok=True)
        os.link(first, Path(root, path))


count = int(sys.argv[1])
folders = [""]
for number in range(count // 60):
    folders.append(f"{rng.choice(folders)}{rng.choice(WORDS)} {number}/")
doomed = []
for number in range(count):
    path = f"{rng.choice(folders)}{rng.choice(WORDS)}{number}{rng.choice(['.txt', '.JPG', '.tar.gz', ''])}"
    is_doomed = rng.random() < 0.25
    write(["new"] if is_doomed else ["new", "aged"], path, 1)
    if is_doomed:
        doomed.append(path)
        write(["later", "aged"], rng.choice([path, f"{path}.new"]), 3)
Path("doomed").write_text("".join(f"{path}\n" for path in doomed))
PYTHON

# The driver stays in the foreground, so that `wait` knows when it has written everything.
attach() {
    case $1 in
        ntfs) ntfs-3g -o no_detach,big_writes ntfs.img mnt ;;
        exfat) mount.exfat-fuse -d "$loop" mnt ;;
    esac >/dev/null 2>&1 &
    until mountpoint -q mnt; do kill -0 $!; sleep 0.05; done
}

# Deletes the paths on standard input from a volume, and copies a tree into it.
change() {
    if [ "$1" = fat ]; then
        sed 's|^|::|' | xargs -r -d '\n' mdel -i fat.img
        mcopy -smi fat.img -D o "$2"/* ::
    else
        attach "$1"
        (cd mnt && xargs -r -d '\n' rm --)
        cp -r --preserve=timestamps "$2"/. mnt
        umount mnt
        wait
    fi
}

file_times() { (cd "$1" && find . -type f ! -path './$*' -printf '%P %Ts\n' | sort); }

status=0
compare() {
    if "$sondage" extract "$1.img" -o out >/dev/null && diff -r -x '$*' "$2" out &&
        cmp <(file_times "$2") <(file_times out); then
        echo "$1, $2: $(find "$2" -type f | wc -l) files are equal in name, contents and time"
    else
        echo "$1, $2: DIFFERENT"
        status=1
    fi
    rm -rf out
}

mkdir mnt
for format in ntfs fat exfat; do
    truncate -s $((files / 100 + 300))M $format.img
    case $format in
        ntfs) mkntfs -FQq ntfs.img ;;
        fat) mkfs.fat -F 32 -s 2 fat.img ;;
        exfat) mkfs.exfat -c 4096 exfat.img && loop=$(losetup -f --show exfat.img) ;;
    esac >/dev/null 2>&1
    change $format new </dev/null
    compare $format new
    change $format later <doomed
    compare $format aged
    rm $format.img
done
exit $status

#!/bin/sh
# Makes testdata/apple_fs. Needs hfsutils, xorriso, apfsprogs, xz, and `pip install lzfse`.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
out=$here/../apple_fs
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"
export HOME="$work" TZ=UTC LC_ALL=C.UTF-8
pack() { xz -9e <"$1" >"$out/$1.xz"; }
lines() { seq -f "$1 %g" "$2"; }

# HFS, with a catalog of several levels. `fragmented` fills the holes that deleted files leave.
truncate -s 1440K hfs.img
hformat -l Trench hfs.img
mkdir -p hfs/many hfs/Folder/Inner
hmkdir :many :Folder :Folder:Inner
copy() { hcopy -r "hfs/$1" ":$(printf %s "$1" | tr /: :/ | iconv -t MACINTOSH)"; }
for number in $(seq 300); do
    echo "$number" >"hfs/many/file $number"
    copy "many/file $number"
done
for name in "Café" "Ärger" "apple" "Zebra" "_under" '`grave' "either:or" "™ mark" Folder/Inner/deep; do
    lines "$name" 40 >"hfs/$name"
    copy "$name"
done
hattrib -t TEXT -c ttxt :apple
head -c 1024 /dev/zero >gap
for number in $(seq 60); do hcopy -r gap ":gap$number"; done
head -c "$(($(hvol | sed -n 's/.* \([0-9]*\) bytes free/\1/p') - 4096))" /dev/zero >filler
hcopy -r filler :filler
for number in $(seq 1 2 60); do hdel ":gap$number"; done
lines fragment 2000 >hfs/fragmented
copy fragmented
hdel :filler
python3 - <<'PYTHON'
import binascii, struct
header = struct.pack(">xB63s4s4s10xII31x2B", 6, b"forked", b"APPL", b"TEST", 4, 8, 129, 129)
header += struct.pack(">H2x", binascii.crc_hqx(header, 0))
open("forked.bin", "wb").write(header + b"data".ljust(128, b"\0") + b"resource".ljust(128, b"\0"))
PYTHON
hcopy -m forked.bin :
humount
python3 "$here/manifest.py" hfs >hfs.manifest
pack hfs.img
pack hfs.manifest

# HFS+ in an Apple partition map, on a disc that is also ISO 9660. Names are stored decomposed.
mkdir -p plus/many plus/Folder/Inner
for number in $(seq 400); do echo "$number" >"plus/many/file $number"; done
for name in "$(printf 'Cafe\314\201')" apple Zebra _under Книга Ωmega Folder/Inner/deep; do
    lines "$name" 400 >"plus/$name"
done
: >plus/empty
ln -s Folder/Inner/deep plus/link
find plus -exec touch -h -d 2001-02-03T04:05:06Z {} +
xorriso -as mkisofs -quiet -r -hfsplus -V Trench -o hybrid.iso plus \
    -hfsplus-file-creator-type ttxt TEXT /apple
python3 "$here/manifest.py" plus >hybrid.manifest
pack hybrid.iso
pack hybrid.manifest

truncate -s 128M apfs.img
mkapfs -L Trench -U 11111111-2222-3333-4444-555555555555 apfs.img
# Nothing lies in the rest.
python3 -c 'import os; os.truncate("apfs.img", len(open("apfs.img", "rb").read().rstrip(b"\0")) + 4095 & ~4095)'
pack apfs.img

# Streams of Apple's reference encoder, which writes short input as LZVN.
python3 - "$out" <<'PYTHON'
import lzfse, sys
text = "".join(f"{number * number % 9973} squared {'=' * (number % 71)}\n" for number in range(3000)).encode()
for name, part in ("first", text[:65536]), ("second", text[65536:100000]), ("short", text[:3000]):
    open(f"{sys.argv[1]}/{name}.lzfse", "wb").write(lzfse.compress(part))
PYTHON

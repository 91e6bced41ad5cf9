#!/usr/bin/env bash
# Makes testdata/udf: empty volumes from mkudffs, and a bridge disc from genisoimage, whose UDF side
# 7-Zip must read as the tree that went in.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../udf
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work"/tree/{deep/er,many}

empty() {
    mkudffs --utf8 --new-file "${@:3}" --label="Étiquette Ω" --uid=70000 --gid=80000 --mode=0751 \
        "$work/$1" "$2" > /dev/null
    xz -9 < "$work/$1" > "$out/$1.img.xz"
}
empty 102-512 1200 -m hd -r 1.02 -b 512 --ad=short --bootarea=erase
empty 150-1024-table 1000 -m hd -r 1.50 -b 1024 --ad=long --space=unalloctable --bootarea=erase
empty 201-4096-mbr 600 -m hd -r 2.01 -b 4096 --bootarea=mbr
empty 200-chained 800 -m mo -r 2.00 -b 2048 --strategy=4096 --space=freedbitmap
empty 150-sparable 2400 -m cdrw -r 1.50
empty 201-sparable 2400 -m cdrw -r 2.01
empty 150-virtual 800 -m cdr -r 1.50
empty 201-virtual-closed 800 -m dvdr -r 2.01 --closed
empty 260-virtual 800 -m bdr -r 2.60
empty 201-session 2000 -m dvd -r 2.01 -b 2048 --startblock=1024

cd "$work/tree"
echo "both sides" > readme.txt
echo "wide" > "deep/er/日本語.txt"
echo "narrow" > "café"
: > nothing
seq 5000 > long
ln long twin
for index in $(seq 60); do : > "many/a-name-that-helps-to-fill-a-block-$index"; done
find . -exec touch -d @1614834367 {} +
TZ=Etc/GMT+5 genisoimage -quiet -input-charset utf-8 -udf -V BRIDGE -hide long -o ../bridge .
7z x -tudf -o../read ../bridge > /dev/null
diff -r . ../read
"$make/manifest.py" . | xz -9 > "$out/bridge.manifest.xz"
xz -9 < ../bridge > "$out/bridge.iso.xz"

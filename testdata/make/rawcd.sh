#!/usr/bin/env bash
# Makes testdata/rawcd: a Video CD by vcdimager, and what bchunk makes of its first track.
set -euo pipefail
out=$(cd "$(dirname "$0")/.." && pwd)/rawcd
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"

# Eight packs of MPEG-1, each of 2324 bytes: a pack's header, a packet's, and filler.
for number in 0 1 2 3 4 5 6 7; do
    printf '\0\0\1\xba\x21\0\1\0\1\x80\x1b\x91\0\0\1\xe0\x09\x02\x0f'
    printf '\0\0\1\xb3\x16\x01\x20\x13\x02\xcf\x60\xa4%-2293s' "pack $number"
done > clip.mpg
seq 5000 > notes.txt

vcdimager --quiet --type vcd11 --cue-file disc.cue --bin-file disc.bin --add-file notes.txt,NOTES.TXT clip.mpg
bchunk disc.bin disc.cue track > /dev/null
cp disc.cue "$out"
for file in disc.bin clip.mpg track01.iso; do xz -9 < $file > "$out/$file.xz"; done

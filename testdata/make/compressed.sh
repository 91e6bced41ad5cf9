#!/usr/bin/env bash
# Makes testdata/compressed with gzip, bgzip, xz, zstd, pzstd, bzip2 and pbzip2.
set -euo pipefail
out=$(cd "$(dirname "$0")/.." && pwd)/compressed
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"

# Each number up to 299, a thousand times on a line of its own.
awk 'BEGIN { for (n = 0; n < 300000; n++) print int(n / 1000) }' > lines
touch -d @1614834367 lines
split -b 300000 lines piece.

gzip -9 -c lines > "$out/one.gz"
{ gzip -nc piece.*; head -c 700 /dev/zero; } > "$out/members.gz"
bgzip -c lines > "$out/bgzip.gz"
xz -T1 -c lines > "$out/one.xz"
xz --block-size=200000 --check=sha256 -c lines > "$out/blocks.xz"
for piece in piece.*; do xz --x86 --lzma2 --check=crc32 -c "$piece"; head -c 8 /dev/zero; done > "$out/streams.xz"
zstd --long=31 -c < lines > "$out/wide.zst"
zstd -c piece.* > "$out/frames.zst"
pzstd -1 -p2 -c lines > "$out/pzstd.zst"
bzip2 -1 -c lines > "$out/blocks.bz2"
pbzip2 -b3 -c lines > "$out/streams.bz2"

#!/usr/bin/env bash
# Makes testdata/squashfs with mksquashfs. Needs root, for the tree's device and owners.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../squashfs
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree"

"$make/tree.py" "$work/tree"
cp -a "$work/tree/noise" "$work/tree/twin"
python3 -c 'import os, sys; os.setxattr(sys.argv[1], "trusted.own", b"twin")' "$work/tree/twin"
"$make/manifest.py" "$work/tree" | xz -9 > "$out/tree.manifest.xz"

image() {
    mksquashfs "$work/tree" "$work/image" -noappend -quiet -no-progress -mkfs-time 1614834367 "${@:2}"
    xz -9 < "$work/image" > "$out/$1.sqfs.xz"
}
image gzip -comp gzip -Xcompression-level 6
image lzma -comp lzma -no-fragments
image lzo -comp lzo -b 4K -always-use-fragments
image xz -comp xz -Xbcj x86,arm -b 1M
image lz4 -comp lz4 -no-exports
image zstd -comp zstd -b 16K -always-use-fragments
image plain -noI -noD -noF -noX -b 4K

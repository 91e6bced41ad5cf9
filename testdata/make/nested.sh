#!/usr/bin/env bash
# Makes testdata/ext/nested.img, a volume that holds images. Run it after ext.sh and ewf.sh.
set -euo pipefail
data=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/tree/images"
cp "$data/sample.E01" "$data"/ewf/set.E0?.xz "$work/tree/images"
xz -d "$work"/tree/images/*.xz
mke2fs -qF -t ext4 -O ^has_journal -d "$work/tree" "$work/nested.img" 6M > /dev/null
xz -9e < "$work/nested.img" > "$data/ext/nested.img.xz"

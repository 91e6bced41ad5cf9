#!/usr/bin/env bash
# Makes testdata/ewf. Needs ewf-tools.
set -euo pipefail
out=$(cd "$(dirname "$0")/.." && pwd)/ewf
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"

# Every 4 KiB says where it lies. Chunk 2 is empty, and the last chunk is short.
python3 - <<'END'
def disk(blocks: int) -> bytes:
    return b"".join(bytes(4096) if 16 <= block < 24 else b"%07d\n" % block * 512 for block in range(blocks))

open("small.raw", "wb").write(disk(43))
open("large.raw", "wb").write(disk(900))
END

acquire() {
    local target=$1 source=$2
    shift 2
    ewfacquire -uq -C case-7 -E item-3 -e examiner -D "a disk" -N "some notes" -t "$target" "$@" "$source" > /dev/null
}
for layout in encase2 encase3 encase4 encase5 encase6 linen5 linen6 ftk smart ewf ewfx; do
    acquire "$layout" small.raw -f "$layout" -c best -d sha1
done
acquire plain small.raw -f encase6 -c none
acquire sectors4k small.raw -f encase6 -c fast -P 4096 -b 16
acquire set large.raw -f encase6 -c none -S 1MiB
cat > disc.cue <<'END'
FILE "small.raw" BINARY
REM SESSION 01
  TRACK 01 MODE1/2048
    INDEX 01 00:00:00
REM SESSION 02
  TRACK 02 MODE1/2048
    INDEX 01 00:00:50
END
acquire disc small.raw -f encase6 -c fast -m optical -P 2048 -T disc.cue
ewfinfo disc.E01 | sed -n 's/.*at sector(s): \([0-9]*\) - \([0-9]*\).*/\1 \2/p' > "$out/disc.sessions"

for file in *.raw *.[Ees]0?; do
    xz -9e < "$file" > "$out/$file.xz"
done

#!/bin/sh
# Makes testdata/apple_images. Needs cargo, xz, and `pip install lzfse`.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/apple_images
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"

# One chunk in each codec for which the tests have no encoder.
seq -f 'sherd %g' 2000 | head -c 8192 >"$out/chunk"
xz --check=none <"$out/chunk" >"$out/chunk.xz-stream"
python3 -c 'import lzfse, sys; sys.stdout.buffer.write(lzfse.compress(sys.stdin.buffer.read()))' \
    <"$out/chunk" >"$out/chunk.lzfse"

# A whole image from the apple-dmg crate, of two partitions that repeat that chunk.
cargo init --quiet --vcs none --name writer
cargo add --quiet apple-dmg@0.5.0
cat >src/main.rs <<'RUST'
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let chunk = std::fs::read("chunk")?;
    let mut writer = apple_dmg::DmgWriter::create("crate.dmg".as_ref())?;
    writer.add_partition("first", &chunk)?;
    writer.add_partition("second", &chunk.repeat(130))?;
    Ok(writer.finish()?)
}
RUST
cp "$out/chunk" .
cargo run --quiet
xz -9e <crate.dmg >"$out/crate.dmg.xz"

#!/bin/sh
# Makes testdata/ewf2 with the writer of the ewf-image crate. The tests know what went in.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/ewf2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir src made

cat >Cargo.toml <<'TOML'
[package]
name = "make-samples"
edition = "2024"

[dependencies]
ewf-image = { version = "=0.6.1", default-features = false }

[profile.dev]
debug = false
TOML

cat >src/main.rs <<'RUST'
use ewf_image::WriteCompression::{self, Bzip2, Zlib};
use ewf_image::WriteFormat::{Ewf1Logical, Ewf2Logical, Ewf2Physical};
use ewf_image::{EwfWriter, LogicalEntryMetadata, LogicalWriter, WriteOptions};

fn text(lines: usize) -> Vec<u8> {
    (0..lines).flat_map(|line| format!("{:07} ", line / 64).into_bytes()).collect()
}

fn main() -> ewf_image::Result<()> {
    let options = |format, compression, maximum_segment_size| {
        let mut options = WriteOptions { format, compression, maximum_segment_size, ..Default::default() };
        options.metadata.examiner = Some("examiner é".into());
        options.metadata.case_number = Some("case 1".into());
        options
    };
    let disk = [text(12288), vec![0; 65536], b"pattern!".repeat(4096), text(320)].concat();
    let plain = WriteCompression::None;
    let disks = [("zlib", Zlib, None), ("bzip2", Bzip2, None), ("split", plain, Some(80_000))];
    for (name, compression, most) in disks {
        let mut writer = EwfWriter::create(format!("made/{name}.Ex01"), options(Ewf2Physical, compression, most))?;
        writer.write_all(&disk)?;
        writer.finish()?;
    }
    let trees = [
        ("files.L01", Ewf1Logical, Zlib, None),
        ("split.L01", Ewf1Logical, plain, Some(80_000)),
        ("files.Lx01", Ewf2Logical, Zlib, None),
        ("split.Lx01", Ewf2Logical, plain, Some(80_000)),
    ];
    for (name, format, compression, most) in trees {
        let mut writer = LogicalWriter::create(format!("made/{name}"), options(format, compression, most))?;
        let named = |name: &str| LogicalEntryMetadata { name: name.into(), ..Default::default() };
        let folder = writer.add_directory(1, named("folder"))?;
        for (folder, name, lines) in [(folder, "first", 100), (folder, "long", 20000), (1, "empty", 0), (1, "läst", 7)] {
            writer.add_file(folder, named(name), 8 * lines as u64, &mut &text(lines)[..])?;
        }
        writer.finish()?;
    }
    Ok(())
}
RUST

cargo run --quiet --ignore-rust-version
rm -rf "$out" && mkdir "$out"
cd made
for name in *.[EL]*[0-9]; do xz <"$name" >"$out/$name.xz"; done

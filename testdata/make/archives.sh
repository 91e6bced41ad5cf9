#!/bin/sh
# Makes testdata/archives. Needs macutils, cargo (for HSSP's own writer, the hssp2 crate), xz,
# dosfstools and mtools.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/archives
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/src"
cd "$work"

python3 - <<'PYTHON'
import pathlib, random, struct

data = b"\x90" * 7 + b"trench" * 40 + b"\0" * 700 + b"+\x90" + random.Random(1).randbytes(900)
resources = b"\xff" * 300 + random.Random(2).randbytes(200)
pathlib.Path("data").write_bytes(data)
pathlib.Path("rsrc").write_bytes(resources)


def mac_binary(name: str, data: bytes, resources: bytes) -> bytes:
    header = struct.pack(">x64p4s4sB9xII", name.encode("mac_roman"), b"TEXT", b"ttxt", 0x20, len(data), len(resources))
    return b"".join(part + b"\0" * (-len(part) % 128) for part in (header, data, resources))


pathlib.Path("first.bin").write_bytes(mac_binary("Résumé", data, resources))
pathlib.Path("second.bin").write_bytes(mac_binary("second", b"sherd", b""))
PYTHON
binhex first.bin second.bin > "$out/two.hqx"
cp data rsrc "$out"
xz -c --format=lzma data > "$out/data.lzma"

cat > Cargo.toml <<'TOML'
[package]
name = "samples"
edition = "2021"

[dependencies]
dh = "0.8"
hssp2 = "=1.0.0"
TOML
cat > src/main.rs <<'RUST'
use hssp2::{create, write_hash, File, FileWithSource};

fn main() {
    let data = std::fs::read("data").unwrap();
    for (version, password) in [(1, None), (2, Some("pässword")), (3, None)] {
        let entry = |path: &str, directory, length| File { path: path.into(), directory, offset: 0, length };
        let files = [entry("finds", true, 0), entry("finds/data", false, data.len() as u64), entry("é.txt", false, 5)];
        let mut readers = [&b""[..], &data, b"sherd"].map(dh::data::read_ref);
        let sources = files.iter().zip(&mut readers).map(|(file, reader)| FileWithSource(file, reader)).collect();
        let mut target = dh::data::rw_empty();
        let written = create(version, sources, password.map(|it| (it, &[7; 16])), Some(2), &mut target, 1024).unwrap();
        write_hash(&mut target, written).unwrap();
        std::fs::write(format!("version{version}.hssp"), dh::data::close(target)).unwrap();
    }
}
RUST
cargo run --quiet
cp version?.hssp "$out"

# The backup is of a file named "a" that holds "sherd", since no tool but WinHex writes one.
python3 - <<'PYTHON'
import pathlib, struct

header = struct.pack("<16s256sHxbq", b"WHX Backup v1.0", b"a", 0, 0, 5)
pathlib.Path("000.whx").write_bytes(header.ljust(0x15A, b"\0") + b"sherd")
PYTHON
mkfs.fat -C disk.img 160 > /dev/null
mcopy -i disk.img "$out/two.hqx" version3.hssp 000.whx ::
xz -c disk.img > "$out/disk.img.xz"

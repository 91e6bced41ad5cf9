#!/usr/bin/env bash
# Makes testdata/zip. Needs zip, 7zip, libarchive-tools, zstd, Python and xz.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../zip
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree" "$work/made"
made=$work/made
export LC_ALL=C.UTF-8 TZ=UTC
cd "$work/tree"

mkdir etc empty
echo '127.0.0.1 localhost' > etc/hosts
printf 'café' > café
: > nothing
python3 - <<'PYTHON'
import pathlib, random

pathlib.Path("long").write_bytes(b"".join(b"%07d\n" % (number // 128) for number in range(40_000)))
pathlib.Path("noise").write_bytes(random.Random(1).randbytes(1000))
PYTHON
ln -s ../noise etc/link
chmod 4755 long
find . -exec touch -h -d 2021-03-04T05:06:07.25Z {} +
"$make/manifest.py" . > "$made/tree.manifest"
cp long "$made"

zip -qry "$made/infozip.zip" .
zip -qry -fz "$made/zip64.zip" .
zip -qry -0 ../stored.zip .
zip -q -s 128k ../stored.zip --out "$made/split.zip"
zip -qr -0 -s 128k -fz "$made/split64.zip" . -x etc/link
# This one marks its offset as too large, and has no zip64 end record.
zip -q -s 128k -fz ../stored.zip --out "$made/half64.zip"
# zip streams no link, so that is added afterwards.
zip -qr -fd "$made/streamed.zip" . -x etc/link
zip -qy "$made/streamed.zip" etc/link
zip -qry -P sésame "$made/infozip-locked.zip" .
echo 'Box 12' | zip -qz "$made/infozip.zip"
zip -q - - < <(cat long) | cat > "$made/piped.zip"
7zz a -bso0 -snl -mtc=on -mta=on "$made/7zip.zip" .
bsdtar -cf "$made/bsdtar.zip" --format zip ./*
bsdtar -cf "$made/bsdtar64.zip" --format zip --options zip:zip64 ./*
bsdtar -cf "$made/bsdtar-aes.zip" --format zip --options zip:encryption=aes256 --passphrase sésame ./*

# Every method with every cipher, as METHOD-CIPHER. What is only stored is cut to 20,000 bytes.
mkdir ../methods && cd ../methods
for method in Copy Deflate Deflate64 BZip2 LZMA XZ PPMd; do
    for cipher in None ZipCrypto AES128 AES192 AES256; do
        [ $method = Copy ] && size=20000 || size=320000
        [ $method = Copy ] && [ $cipher != ZipCrypto ] && size=2000
        [ $method = PPMd ] && [ $cipher != None ] && continue
        [ $cipher = None ] && lock=() || lock=(-psesame "-mem=$cipher")
        head -c $size ../tree/long > $method-$cipher
        7zz a -bso0 -mm=$method "${lock[@]}" "$made/methods.zip" $method-$cipher
    done
done
7zz a -bso0 -mm=LZMA:eos=off "$made/unmarked-lzma.zip" ../tree/long

# The noise repeats at a distance that only Deflate64 reaches.
python3 - <<'PYTHON'
import pathlib, random

noise = random.Random(2).randbytes(1000)
pathlib.Path("far").write_bytes(b"".join(noise + b"%07d\n" % number * 5000 for number in range(40)))
PYTHON
7zz a -bso0 -mm=Deflate64 "$made/deflate64.zip" far
cp far "$made"

python3 - "$made" <<'PYTHON'
import pathlib, subprocess, sys, zipfile, zlib

made = pathlib.Path(sys.argv[1])
long = (made / "long").read_bytes()
with zipfile.ZipFile(made / "python.zip", "w") as archive:
    for name, method in ("bzip2", zipfile.ZIP_BZIP2), ("lzma", zipfile.ZIP_LZMA):
        archive.writestr(zipfile.ZipInfo(name), long, method)
    archive.writestr(zipfile.ZipInfo("zstd"), subprocess.check_output(["zstd", "-c"], input=long))
    packed = archive.getinfo("zstd")
    packed.compress_type, packed.CRC, packed.file_size = 93, zlib.crc32(long), len(long)
    # Not every Python writes zstd, so the stored frame is relabelled in both headers.
    assert archive.fp
    end = archive.fp.tell()
    archive.fp.seek(packed.header_offset)
    archive.fp.write(packed.FileHeader())
    archive.fp.seek(end)
PYTHON

for file in "$made"/*; do xz -9 < "$file" > "$out/${file##*/}.xz"; done

#!/usr/bin/env bash
# Makes testdata/tar. Needs GNU tar, libarchive-tools, 7zip, qemu-utils, dosfstools, mtools, Python
# and xz; and root, for the tree's device and owners.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$make/../tar
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree" "$work/made"
made=$work/made
export LC_ALL=C.UTF-8 TZ=UTC
cd "$work/tree"

"$make/tree.py" .
rm many/*-[0-9][0-9][1-9]-*
# Only the prefix field holds this path, and the old dialects not at all.
deep=deep/$(printf 'folder%.0s' {1..15})
mkdir "$deep" && echo prefixed > "$deep/$(printf 'name%.0s' {1..20})"
"$make/manifest.py" . > "$made/short.manifest"
tar -cf "$made/ustar.tar" --format ustar .
bsdtar -cf "$made/bsdtar-ustar.tar" --format ustar . 2> /dev/null

echo long > "$(printf 'long%.0s' {1..60})"
ln long?* "$(printf 'twin%.0s' {1..60})"
ln -s "$(printf 'target/%.0s' {1..40})" far
truncate -s 1M hollow
python3 -c '
with open("islands", "wb") as file:
    for index in range(70):
        file.seek(index << 13)
        file.write(b"island")'
touch -d 1969-12-31T23:59:58.25Z nothing
chown 3000000:4000000 nothing
"$make/manifest.py" . > "$made/tree.manifest"
tar -cf "$made/gnu.tar" --format gnu --sparse --label 'Box 12' .
tar -cf "$made/oldgnu.tar" --format oldgnu .
tar -cf "$made/incremental.tar" --listed-incremental ../snapshot --sparse .
for version in 0.0 0.1 1.0; do
    tar -cf "$made/pax-$version.tar" --format pax --sparse-version $version --xattrs .
done
bsdtar -cf "$made/bsdtar-pax.tar" --format pax . 2> /dev/null
bsdtar -cf "$made/bsdtar-gnu.tar" --format gnutar . 2> /dev/null
python3 - "$made" <<'PYTHON'
import sys, tarfile

with tarfile.open(sys.argv[1] + "/python.tar", "w", pax_headers={"comment": "Box 12"}) as archive:
    archive.add(".")
PYTHON

tar -cf "$made/v7.tar" --format v7 etc hard absolute
7zz a -bso0 "$made/7zip.tar" etc long?*
tar -cM -L 200 -f "$made/volume1.tar" -f "$made/volume2.tar" long etc

mkdir ../more && cd ../more
echo first > a && ln a b
tar -cf "$made/appended.tar" a b
rm a && echo second > a
tar -rf "$made/appended.tar" a

mkfs.fat -C disk.img 160 > /dev/null
mcopy -i disk.img a ::
qemu-img convert -O vmdk -o subformat=streamOptimized disk.img disk.vmdk
echo '<Envelope/>' > vm.ovf
tar -cf "$made/vm.ova" --format ustar vm.ovf disk.vmdk

for file in "$made"/*; do xz -9 < "$file" > "$out/${file##*/}.xz"; done

#!/usr/bin/env bash
# Makes testdata/locked: a small ext2 and a text, and those encrypted in several ways. Needs root,
# cryptsetup, Python and e2fsprogs, but no device-mapper.
set -euo pipefail
make=$(cd "$(dirname "$0")" && pwd)
out=$(dirname "$make")/locked
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/tree/etc"
cd "$work"

echo laptop > tree/etc/hostname
mke2fs -qF -t ext2 -b 1024 -N 16 -O ^resize_inode -d tree ext2.img 64k > /dev/null
truncate -s 64k ext2.img
seq 10000 | head -c 12k > text.img || true
printf 'trowel' > password
printf 'pässwörd' > second
printf 'two\nlines\0and more\n' > "$out/luks.key"
# Volume keys are the bytes 0, 1, 2...
volume_key() { python3 -c 'import sys; sys.stdout.buffer.write(bytes(range(int(sys.argv[1]) // 8)))' "$1" > volume-key; }

pbkdf2=(--pbkdf pbkdf2 --pbkdf-force-iterations 1000)
argon2=(--pbkdf-force-iterations 4 --pbkdf-memory 64)

# encrypt NAME PLAIN BITS OPTION...: encrypts a copy of PLAIN in place, with its header in NAME.header.
encrypt() {
    local name=$1 plain=$2 bits=$3
    shift 3
    volume_key "$bits"
    cp "$plain" "$name.data"
    cryptsetup reencrypt -q --encrypt --type luks2 --header "$name.header" --key-file password \
        --key-size "$bits" --volume-key-file volume-key --force-offline-reencrypt "$@" "$name.data"
}

# luks NAME TYPE PLAIN BITS OPTION...: a header with the same key, and then the data.
luks() {
    local name=$1 type=$2 plain=$3 bits=$4
    shift 4
    encrypt "$name" "$plain" "$bits" "$@"
    truncate -s 2M "$name.img"
    cat "$name.data" >> "$name.img"
    cryptsetup luksFormat -q --type "$type" --offset 4096 --key-file password --key-size "$bits" \
        --volume-key-file volume-key "$@" "$name.img"
}

luks luks1-essiv luks1 ext2.img 128 "${pbkdf2[@]}" --cipher aes-cbc-essiv:sha256 --hash sha1 \
    --sector-size 512 --key-slot 3
luks luks2-ecb luks2 text.img 128 "${pbkdf2[@]}" --cipher aes-ecb --hash sha512 --sector-size 512 \
    --luks2-metadata-size 128k
luks luks2-xts luks2 text.img 256 --pbkdf argon2id "${argon2[@]}" --pbkdf-parallel 2 \
    --sector-size 4096 --label vault --uuid 11111111-2222-3333-4444-555555555555

encrypt detached text.img 128 --pbkdf argon2i "${argon2[@]}" --cipher aes-cbc-plain \
    --sector-size 2048 --luks2-keyslots-size 1M
mv detached.header detached-header.img
mv detached.data detached.img
add_key() { cryptsetup luksAddKey -q "${pbkdf2[@]}" detached-header.img "$@"; }
add_key "$out/luks.key" --key-file password --new-key-slot 11 --keyslot-cipher aes-xts-plain64 \
    --keyslot-key-size 512
add_key second --unbound --key-size 128

cp luks2-ecb.img reencrypting.img
cryptsetup reencrypt -q --init-only --force-offline-reencrypt --key-file password "${pbkdf2[@]}" \
    --cipher aes-xts-plain64 --key-size 256 reencrypting.img

# cryptsetup fills the room for key slots with noise, which would not compress.
python3 - luks*.img detached-header.img reencrypting.img <<'END'
import json
import struct
import sys

for name in sys.argv[1:]:
    with open(name, "r+b") as file:
        image = file.read()
        if image[7] == 1:
            slots = [struct.unpack_from(">I36xII", image, 208 + 48 * index) for index in range(8)]
            key_size = int.from_bytes(image[108:112], "big")
            room = range(4096, 2 << 20)
            used = [(512 * at, key_size * count) for state, at, count in slots if state == 0xAC71F3]
        else:
            size = int.from_bytes(image[8:16], "big")
            header = json.loads(image[4096:size].rstrip(b"\0"))
            room = range(2 * size, 2 * size + int(header["config"]["keyslots_size"]))
            slots = [] if name == "reencrypting.img" else list(header["keyslots"].values())
            used = [(int(it["area"]["offset"]), it["key_size"] * 4000) for it in slots]
        file.seek(room.start)
        file.write(bytes(len(room)))
        for start, length in used:
            file.seek(start)
            file.write(image[start : start + length])
END

for image in luks*.img detached-header.img; do
    cryptsetup open --test-passphrase --key-file password "$image"
done
for image in *.img; do
    xz -9e < "$image" > "$out/$image.xz"
done

"""Encrypts small volumes as BitLocker does, since no tool outside Windows writes it.

Keys and salts come from their names, so that the tests can know them.
"""

import hashlib
import struct
import uuid
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

METHODS = {
    "diffuser-128": 0x8000,
    "diffuser-256": 0x8001,
    "cbc-128": 0x8002,
    "cbc-256": 0x8003,
    "xts-128": 0x8004,
    "xts-256": 0x8005,
}
AREA = 64 << 10
VISTA_AREA = 16 << 10
MOVED = 8192
CHUNK = 4096
# Two lists, and for each of two regions its bitmaps and its log.
REGIONS_SPACE = 6 * CHUNK
TIME = 133_600_000_000_000_000
WHOLE_VOLUME = uuid.UUID("4967d63b-2e29-4ad8-8399-f6a339e3d001").bytes_le
USED_SPACE_ONLY = uuid.UUID("92a84d3b-dd80-4d0e-9e4e-b1e3284eaed8").bytes_le
VOLUME_KEY = hashlib.sha512(b"volume key").digest()


def named(name: str, size: int = 32) -> bytes:
    return hashlib.sha256(name.encode()).digest()[:size]


MASTER_KEY = named("master key")


def entry(role: int, kind: int, value: bytes) -> bytes:
    return struct.pack("<4H", 8 + len(value), role, kind, 1) + value


def key_entry(method: int, key: bytes) -> bytes:
    return entry(0, 1, struct.pack("<I", method) + key)


def text_entry(role: int, text: str) -> bytes:
    return entry(role, 2, f"{text}\0".encode("utf-16-le"))


def wrapped(role: int, wrapping_key: bytes, method: int, key: bytes) -> bytes:
    nonce = struct.pack("<QI", TIME, zlib.crc32(wrapping_key + key))
    sealed = AESCCM(wrapping_key).encrypt(nonce, key_entry(method, key), None)
    return entry(role, 5, nonce + sealed[-16:] + sealed[:-16])


def entry_set(name: str, method: int, entries: bytes) -> bytes:
    size = 48 + len(entries)
    return struct.pack("<4I16sIIQ", size, 1, 48, size, named(name, 16), 9, method, TIME) + entries


def protector(name: str, kind: int, entries: bytes) -> bytes:
    return entry(2, 8, struct.pack("<16sQHH", named(name, 16), TIME, 0, kind) + entries)


def master_key_under(key: bytes) -> bytes:
    return wrapped(0, key, 0x2003, MASTER_KEY)


@cache
def stretched(name: str, kind: int, method: int, secret: bytes) -> bytes:
    salt, key = named(f"salt of {name}", 16), bytes(32)
    first = hashlib.sha256(secret).digest()
    for count in range(1 << 20):
        key = hashlib.sha256(key + first + salt + struct.pack("<Q", count)).digest()
    own = struct.pack("<I", method) + salt + wrapped(0, MASTER_KEY, method, secret)
    return protector(name, kind, entry(0, 3, own) + master_key_under(key))


def password(text: str) -> bytes:
    return stretched("password", 0x2000, 0x1001, hashlib.sha256(text.encode("utf-16-le")).digest())


def recovery_password(text: str) -> bytes:
    secret = struct.pack("<8H", *(int(group) // 11 for group in text.split("-")))
    return stretched(text, 0x800, 0x1000, secret)


def clear_key() -> bytes:
    key = named("clear key")
    return protector("clear", 0, key_entry(0x2000, key) + master_key_under(key))


def tpm() -> bytes:
    return protector("tpm", 0x100, entry(0, 6, bytes(4) + named("sealed")))


def startup_key() -> bytes:
    key = named("startup key")
    use = entry(0, 4, struct.pack("<I", 0x2002) + wrapped(0, MASTER_KEY, 0x2002, key))
    return protector("startup", 0x200, text_entry(0, "ExternalKey") + use + master_key_under(key))


def startup_key_file() -> bytes:
    inner = text_entry(0, "ExternalKey") + key_entry(0x2002, named("startup key"))
    head = struct.pack("<16sQ", named("startup", 16), TIME)
    return entry_set("startup", 0, entry(6, 9, head + inner))


def aes(key: bytes, mode: modes.CBC | modes.ECB | modes.XTS, data: bytes) -> bytes:
    return bytes(Cipher(algorithms.AES(key), mode).encryptor().update(data))


def diffuse(sector: bytes) -> bytes:
    count = len(sector) // 4
    words = list(struct.unpack(f"<{count}I", sector))
    for cycles, side, turns in [(5, -1, [9, 0, 13, 0]), (3, 1, [0, 10, 0, 25])]:
        for step in reversed(range(cycles * count)):
            near, far = (words[(step + side * distance) % count] for distance in (2, 5))
            turned = far << turns[step % 4] | far >> (32 - turns[step % 4])
            words[step % count] = (words[step % count] - (near ^ turned)) % (1 << 32)
    return struct.pack(f"<{count}I", *words)


def with_crc(record: bytes, field: int, size: int) -> bytes:
    record = record.ljust(size, b"\0")
    return record[:field] + struct.pack("<I", zlib.crc32(record)) + record[field + 4 :]


@dataclass
class Volume:
    """`space` is where the file system has left room: for three areas, then the moved sectors,
    and then the bitmaps if `encrypts` chooses chunks."""

    plain: bytes
    space: int
    protectors: Sequence[bytes]
    method: str = "xts-128"
    sector: int = 512
    style: str = "usual"
    description: str = "TRENCH E: 5/12/2024"
    encrypted_size: int | None = None
    encrypts: Callable[[int], bool] | None = None

    def key(self) -> bytes:
        mode, bits = self.method.split("-")
        return VOLUME_KEY[: {"diffuser": 64, "cbc": int(bits) // 8, "xts": int(bits) // 4}[mode]]

    def encrypt_sector(self, offset: int, data: bytes) -> bytes:
        mode, bits = self.method.split("-")
        if mode == "xts":
            return aes(self.key(), modes.XTS((offset // self.sector).to_bytes(16, "little")), data)
        key, place = VOLUME_KEY[: int(bits) // 8], offset.to_bytes(16, "little")
        if mode == "diffuser":
            mask = aes(VOLUME_KEY[32:][: len(key)], modes.ECB(), place + place[:15] + b"\x80")
            data = diffuse(bytes(byte ^ mask[at % 32] for at, byte in enumerate(data)))
        return aes(key, modes.CBC(aes(key, modes.ECB(), place)), data)

    def is_encrypted(self, offset: int) -> bool:
        if self.encrypts:
            return 0 <= offset - self.store() < MOVED or self.encrypts(offset - offset % CHUNK)
        return self.encrypted_size is None or offset < self.encrypted_size

    def area(self) -> int:
        return VISTA_AREA if self.style == "vista" else AREA

    def copies(self) -> list[int]:
        return [self.space + index * self.area() for index in range(3)]

    def store(self) -> int:
        return self.space + 3 * self.area()

    def metadata(self) -> bytes:
        method, is_vista = METHODS[self.method], self.style == "vista"
        entries = text_entry(7, self.description) + b"".join(self.protectors)
        entries += wrapped(3, MASTER_KEY, method, self.key())
        if not is_vista:
            entries += entry(15, 15, struct.pack("<QQ", self.store(), MOVED))
        body = entry_set("volume", method, entries)
        body += bytes(-len(body) % 16)
        size, state = 64 + len(body), 4 if self.encrypted_size is None else 3
        if is_vista:
            head = struct.pack("<4HQII3Q", size, 1, 4, 4, 0, 0, 0, *self.copies())
            head += self.plain[56:64]
        else:
            head = struct.pack(
                "<4HQ", size // 16, 2, state, 4, self.encrypted_size or len(self.plain)
            )
            head += struct.pack("<II4Q", 0, MOVED // self.sector, *self.copies(), self.store())
        block = b"-FVE-FS-" + head + body
        check = struct.pack("<HHI", self.area() - size, 1 if is_vista else 2, zlib.crc32(block))
        seal = wrapped(0, MASTER_KEY, 0x2005, hashlib.sha256(block).digest())
        return (block + check + seal).ljust(self.area(), b"\0")

    def boot_sector(self) -> bytes:
        if self.style == "vista":
            cluster = struct.pack("<Q", self.space // (self.sector * self.plain[13]))
            return self.plain[:3] + b"-FVE-FS-" + self.plain[11:56] + cluster + self.plain[64:MOVED]
        name, at = (b"MSWIN4.1", 424) if self.style == "to-go" else (b"-FVE-FS-", 160)
        sectors = len(self.plain) // self.sector
        boot = b"\xeb\x58\x90" + name + struct.pack("<HB7xB10xI", self.sector, 8, 0xF8, sectors)
        pointers = struct.pack("<3Q", *self.copies())
        if self.encrypts:
            pointers = USED_SPACE_ONLY + pointers + struct.pack("<2Q", *self.lists())
        else:
            pointers = WHOLE_VOLUME + pointers
        return ((boot.ljust(at, b"\0") + pointers).ljust(510, b"\0") + b"\x55\xaa").ljust(
            MOVED, b"\0"
        )

    def lists(self) -> list[int]:
        return [self.store() + MOVED + index * CHUNK for index in range(2)]

    def regions(self) -> bytes:
        bounds = [(MOVED, self.store()), (self.store(), len(self.plain))]
        places = [self.lists()[1] + (1 + 2 * index) * CHUNK for index in range(2)]
        fields = (56, 72, self.sector, self.sector, CHUNK, CHUNK, 0, 2, 0, *self.lists(), *places)
        listed = with_crc(b"FVE-EOW\0" + struct.pack("<HH7I4Q", *fields), 36, 72)
        parts = [listed, listed]
        for index, ((start, end), place) in enumerate(zip(bounds, places, strict=True)):
            chunks = range(start, end, CHUNK)
            bits = sum(self.is_encrypted(at) << bit for bit, at in enumerate(chunks))
            head = (60, 1536, index, start, end - start, place + CHUNK, 512, 1024, 512, 0)
            region = with_crc(b"FVE-EOWBM\0" + struct.pack("<HII3Q4I", *head), 56, 512)
            # The older bitmap is blank, and comes first in one region and last in the other.
            for sequence in (1 + index, 2 - index):
                record = b"FVE-EOWBR\0" + struct.pack(
                    "<HIIQII", 36, 512, len(chunks), sequence, 2, 0
                )
                region += with_crc(
                    record + (bits * (sequence - 1)).to_bytes(476, "little"), 32, 512
                )
            parts += [region, b""]
        return b"".join(part.ljust(CHUNK, b"\0") for part in parts)

    def encrypted(self) -> bytes:
        disk = bytearray(self.plain)
        if self.style != "vista":
            disk[self.store() : self.store() + MOVED] = self.plain[:MOVED]
        for at in range(MOVED, len(disk), self.sector):
            if self.is_encrypted(at) and not self.space <= at < self.store():
                disk[at : at + self.sector] = self.encrypt_sector(
                    at, bytes(disk[at : at + self.sector])
                )
        disk[:MOVED] = self.boot_sector()
        disk[self.space : self.store()] = 3 * self.metadata()
        if self.encrypts:
            disk[self.lists()[0] : self.lists()[0] + REGIONS_SPACE] = self.regions()
        return bytes(disk)

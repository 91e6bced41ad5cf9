#!/usr/bin/env python3
"""Makes testdata/codecs: one seeded text, and its compressed form for each codec.

Needs Debian's libwim15 and mscompress, and `pip install lzfse lznt1`. The codecs that no public
tool writes have a greedy encoder here.
"""

import ctypes
import itertools
import random
import struct
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import lzfse
import lznt1

PLAIN_LEN = 16384


def plain_text() -> bytes:
    """Words, with runs and with the bytes that LZX (0xe8) and BinHex (0x90) treat specially."""
    rng = random.Random(1)
    words = [bytes(rng.choices(b"etaoinshrdlucmfw", k=rng.randint(2, 9))) for _ in range(300)]
    text = b""
    while len(text) < PLAIN_LEN:
        text += b" ".join(rng.choices(words, [1 / rank for rank in range(1, 301)], k=12))
        rule, call = b"-" * rng.randint(3, 300), b"\xe8" + struct.pack("<i", rng.randint(-999, 999))
        text += rng.choices([b".", rule, call, b"\x90" * rng.randint(1, 5)], [12, 1, 2, 1])[0] + b"\n"
    return text[:PLAIN_LEN]


def tokens(data: bytes, window: int, longest: int) -> Iterator[bytes | tuple[int, int]]:
    """Runs of literals, and matches of at least three bytes as distance and length."""
    at = pending = 0
    while at < len(data):
        length, start = 2, 0
        while length < min(longest, len(data) - at):
            found = data.rfind(data[at : at + length + 1], max(0, at - window), at + length)
            if found < 0:
                break
            length, start = length + 1, found
        if length == 2:
            at += 1
            continue
        if pending < at:
            yield data[pending:at]
        yield at - start, length
        at = pending = at + length
    if pending < at:
        yield data[pending:]


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def wimlib(codec: int, data: bytes) -> bytes:
    library, compressor = ctypes.CDLL("libwim.so.15"), ctypes.c_void_p()
    assert library.wimlib_create_compressor(codec, 32768, 0, ctypes.byref(compressor)) == 0
    out = ctypes.create_string_buffer(len(data))
    size = library.wimlib_compress(data, len(data), out, len(data), compressor)
    return out.raw[:size]


def lzvn(data: bytes) -> bytes:
    """Apple's encoder writes LZVN only below 4 KiB, so pieces are joined without their end marks."""
    end_mark, blocks = b"\x06" + bytes(7), [lzfse.compress(piece) for piece in pieces(data, 3500)]
    assert all(block.startswith(b"bvxn") and block.endswith(end_mark + b"bvx$") for block in blocks)
    return b"".join(block[12:-12] for block in blocks) + end_mark


def lzss_ring(data: bytes) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain").write_bytes(data)
        subprocess.run(["mscompress", "plain"], cwd=folder, check=True)
        return Path(folder, "plain_").read_bytes()[14:]


def lzss_help(data: bytes) -> bytes:
    items: list[bytes] = []
    for token in tokens(data, 4096, 18):
        if isinstance(token, bytes):
            items += pieces(token, 1)
        else:
            items.append(struct.pack("<H", token[0] - 1 | token[1] - 3 << 12))
    out = b""
    for at in range(0, len(items), 8):
        group = items[at : at + 8]
        out += bytes([sum(len(item) - 1 << bit for bit, item in enumerate(group))]) + b"".join(group)
    return out


def adc(data: bytes) -> bytes:
    out, at = b"", 0
    for token in tokens(data, 65536, 67):
        if isinstance(token, bytes):
            out += b"".join(bytes([0x7F + len(run)]) + run for run in pieces(token, 128))
            at += len(token)
            continue
        distance, length = token
        if distance <= 1024 and length <= 18:
            out += struct.pack(">H", length - 3 << 10 | distance - 1)
        elif length >= 4:
            out += struct.pack(">BH", 0x40 + length - 4, distance - 1)
        else:
            out += b"\x82" + data[at : at + 3]
        at += length
    return out


def lzh(data: bytes) -> bytes:
    """All five codes are of fixed width, and their lengths are stored in each of the four forms."""
    bits = "".join(f"{form:04b}" for form in (0, 1, 2, 3, 1, 0))
    bits += "0100" + "0" * 15 + "0101" + "01" * 31 + "0110" * 64 + "1000" + "0" * 255
    for token in tokens(data, 4095, 17):
        if isinstance(token, bytes):
            for run in pieces(token, 32):
                bits += f"0000{len(run) - 1:05b}" + "".join(f"{byte:08b}" for byte in run)
        else:
            bits += f"{token[1] - 2:04b}{token[0]:012b}"
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def doublespace(data: bytes) -> bytes:
    fields: list[tuple[int, int]] = []
    for token in tokens(data, 4414, 512):
        if isinstance(token, bytes):
            fields += [((byte & 0x7F) << 2 | (1 if byte & 0x80 else 2), 9) for byte in token]
            continue
        distance, length = token
        if distance < 64:
            fields.append((distance << 2, 8))
        elif distance < 320:
            fields.append((distance - 64 << 3 | 3, 11))
        else:
            fields.append((distance - 320 << 3 | 7, 15))
        zeros = (length - 1).bit_length() - 1
        fields += [(1 << zeros, zeros + 1), (length - 1 - (1 << zeros), zeros)]
    stream = count = 0
    for value, width in [*fields, (0, 8)]:
        stream, count = stream | value << count, count + width
    return stream.to_bytes((count + 7) // 8, "little")


def runs(data: bytes, longest: int) -> Iterator[bytes]:
    for _, run in itertools.groupby(data):
        yield from pieces(bytes(run), longest)


def rle90(data: bytes) -> bytes:
    out = b""
    for run in runs(data, 255):
        byte = run[:1].replace(b"\x90", b"\x90\x00")
        out += byte * len(run) if len(run) < 3 else byte + bytes([0x90, len(run)])
    return out


def run_length(data: bytes) -> bytes:
    out = b""
    for is_long, group in itertools.groupby(runs(data, 127), lambda run: len(run) > 2):
        if is_long:
            out += b"".join(bytes([len(run), run[0]]) for run in group)
        else:
            out += b"".join(bytes([0x80 | len(it)]) + it for it in pieces(b"".join(group), 127))
    return out


def bitmap_rle(data: bytes, pixels_per_byte: int) -> bytes:
    """Rows of 64 bytes. A stretch of literals has at least three pixels."""
    out = b""
    for row in pieces(data, 64):
        for is_long, group in itertools.groupby(runs(row, 64), lambda run: len(run) > 2):
            parts = list(group)
            literals = b"".join(parts)
            if is_long or len(literals) < 3:
                out += b"".join(bytes([len(run) * pixels_per_byte, run[0]]) for run in parts)
            else:
                padding = bytes(len(literals) % 2)
                out += bytes([0, len(literals) * pixels_per_byte]) + literals + padding
        out += b"\0\0"
    return out + b"\0\1"


ENCODERS: dict[str, Callable[[bytes], bytes]] = {
    "adc": adc,
    "bitmap-rle4": lambda data: bitmap_rle(data, 2),
    "bitmap-rle8": lambda data: bitmap_rle(data, 1),
    "doublespace": doublespace,
    "lzfse": lzfse.compress,
    "lzh": lzh,
    "lznt1": lznt1.compress,
    "lzss-help": lzss_help,
    "lzss-ring": lzss_ring,
    "lzvn": lzvn,
    "lzx": lambda data: wimlib(2, data),
    "rle90": rle90,
    "run-length": run_length,
    "xpress": lambda data: wimlib(1, data),
}

if __name__ == "__main__":
    folder, plain = Path(__file__).parent.parent / "codecs", plain_text()
    folder.mkdir(exist_ok=True)
    (folder / "plain").write_bytes(plain)
    for name, encode in ENCODERS.items():
        (folder / f"{name}.packed").write_bytes(encode(plain))

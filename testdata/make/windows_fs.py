#!/usr/bin/env python3
"""Fills a folder or a mounted volume for windows_fs.sh: `windows_fs.py WHAT FOLDER`."""
import ctypes
import os
import random
import struct
import sys
from pathlib import Path

# Method number, wimlib's codec number, chunk size.
WOF_METHODS: dict[str, tuple[int, int, int]] = {
    "xpress4k": (0, 1, 4096),
    "lzx": (1, 2, 32768),
    "xpress8k": (2, 1, 8192),
    "xpress16k": (3, 1, 16384),
}


def text(word: str, size: int) -> bytes:
    """What the tests' function of this name gives."""
    lines = (f"{word} {number:<56}\n" for number in range(size // 58 + 1))
    return "".join(lines).encode()[:size]


def write(folder: Path, name: str, size: int) -> Path:
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text(path.name, size))
    return path


def tree(root: Path) -> None:
    sizes = {"empty": 0, "UPPER.TXT": 1, "lower.txt": 512, "Mixed Case.txt": 4097, "exactly13.txt": 300}
    sizes |= {"a/b/c/deep.dat": 70000, "Grüße 日本語.txt": 900, "long " * 33 + "name": 20}
    sizes |= {f"many/entry number {number}": number for number in range(90)}
    for name, size in sizes.items():
        os.utime(write(root, name, size), (1e9, 1234567890))
    (root / "hollow").mkdir()


def fragmented(root: Path) -> None:
    with open(root / "odd", "wb", 0) as odd, open(root / "even", "wb", 0) as even:
        for start in range(0, 40960, 4096):
            for name, file in (("odd", odd), ("even", even)):
                file.write(text(name, 40960)[start : start + 4096])
                os.fsync(file.fileno())


def doomed(root: Path) -> None:
    for name in ("Deleted long name.txt", "gone/inner.txt", "gone/below/deepest.txt", "lost/orphan.txt"):
        write(root, name, 5000)


def program() -> bytes:
    """Calls, records at multiples of 8 for LZX's aligned blocks, long runs and noise."""
    rng = random.Random(1)
    calls = b"".join(b"\x90\xe8" + struct.pack("<i", 5000 - 6 * number) for number in range(1500))
    words = [rng.randbytes(8) for _ in range(64)]
    table = b"".join(rng.choices(words, k=3500))
    return calls + table + bytes(9000) + rng.randbytes(8200) + text("program", 21000)


def wof_stream(data: bytes, codec: int, chunk_size: int) -> bytes:
    wimlib, compressor = ctypes.CDLL("libwim.so.15"), ctypes.c_void_p()
    assert wimlib.wimlib_create_compressor(codec, chunk_size, 0, ctypes.byref(compressor)) == 0
    table, chunks = b"", b""
    for start in range(0, len(data), chunk_size):
        chunk, out = data[start : start + chunk_size], ctypes.create_string_buffer(chunk_size)
        size = wimlib.wimlib_compress(chunk, len(chunk), out, len(chunk) - 1, compressor)
        table += struct.pack("<I", len(chunks)) if start else b""
        chunks += out.raw[:size] or chunk
    return table + chunks


def reparse(path: Path, tag: int, data: bytes) -> None:
    os.setxattr(path, "system.ntfs_reparse_data", struct.pack("<IHH", tag, len(data), 0) + data)


def link_data(followed: str, shown: str, flags: bytes) -> bytes:
    first, second = followed.encode("utf-16-le"), shown.encode("utf-16-le")
    return struct.pack("<4H", 0, len(first), len(first), len(second)) + flags + first + second


def hole(path: Path, size: int) -> Path:
    path.touch()
    os.truncate(path, size)
    return path


def ntfs(root: Path) -> None:
    (root / "program").write_bytes(program())
    for name, (method, codec, chunk_size) in WOF_METHODS.items():
        path = hole(root / name, len(program()))
        Path(f"{path}:WofCompressedData").write_bytes(wof_stream(program(), codec, chunk_size))
        reparse(path, 0x80000017, struct.pack("<4I", 1, 2, 1, method))
    (root / "packed").mkdir()
    os.setxattr(root / "packed", "system.ntfs_attrib", struct.pack("<I", 0x800))
    (root / "packed/program").write_bytes(program() + bytes(150000) + program())
    with open(hole(root / "sparse", 1 << 20), "r+b") as sparse:
        sparse.seek(300000)
        sparse.write(text("sparse", 5000))

    rich = write(root, "Rich in attributes.txt", 6000)
    os.setxattr(rich, "system.ntfs_dos_name", b"RICHIN~1.TXT")
    os.setxattr(rich, "system.ntfs_object_id", bytes(range(16)))
    os.setxattr(rich, "system.ntfs_ea", struct.pack("<IBBH", 20, 0, 6, 5) + b"COLOUR\0ochre")
    owner, group = (struct.pack("<BB5xB2I", 1, 2, 5, 32, last) for last in (544, 545))
    header = struct.pack("<BBH4I", 1, 0, 0x8004, 28, 44, 0, 20)
    os.setxattr(rich, "system.ntfs_acl", header + struct.pack("<BBHHH", 2, 0, 8, 0, 0) + owner + group)
    for number in range(12):
        Path(f"{rich}:stream{number}").write_bytes(text(f"stream{number}", 150 * number))
    os.link(rich, root / "a/second name")
    for name in ("case", "CASE", "line\nbreak"):
        write(root, name, 10)

    reparse(hole(root / "symlink", 0), 0xA000000C, link_data("a\\b", "shown", b"\1\0\0\0"))
    (root / "junction").mkdir()
    reparse(root / "junction", 0xA0000003, link_data("\\??\\C:\\Users", "C:\\Users", b""))
    reparse(hole(root / "wsl", 0), 0xA000001D, b"\2\0\0\0/etc/hosts")
    (root / "interix").symlink_to("../up")
    reparse(hole(root / "deduplicated", 100000), 0x80000013, bytes(16))
    reparse(write(root, "cloud", 3000), 0x9000601A, bytes(16))


def fragment_mft(root: Path) -> None:
    """Fills the volume, and then frees scattered clusters just as the MFT needs them."""

    def is_full() -> bool:
        return os.statvfs(root).f_bfree < 8

    (root / "filler").mkdir()
    count = 0
    while not is_full():
        (root / f"filler/{count}").write_bytes(b"x" * 4096)
        count += 1
    fillers = random.Random(1).sample(range(count), count)
    for number in range(1200):
        while is_full():
            os.truncate(root / f"filler/{fillers.pop()}", 0)
        write(root, f"late/{number}", 8)


def journal(path: Path) -> None:
    """A sparse start, and then 100 records of version 2 that fill their pages as Windows does."""
    data = b""
    for number in range(100):
        name = f"file {number}".encode("utf-16-le")
        size = (60 + len(name) + 7) // 8 * 8
        data += bytes(-len(data) % 4096 if -len(data) % 4096 < size else 0)
        file, usn, time = 3 << 48 | 100 + number, (1 << 30) + len(data), (11644473600 + number) * 10**7
        fields = (size, 2, 0, file, 5 << 48 | 5, usn, time, 0x80000100, 0, 0, 0x20, len(name), 60)
        data += (struct.pack("<IHH4Q4IHH", *fields) + name).ljust(size, b"\0")
    with open(path, "r+b") as stream:
        stream.seek(1 << 30)
        stream.write(data)


globals()[sys.argv[1]](Path(sys.argv[2]))

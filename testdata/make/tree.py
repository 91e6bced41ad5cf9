#!/usr/bin/env python3
"""Fills a folder with the awkward files that the ext samples hold."""
import os
import random
import sys

# 2021-03-04T05:06:07Z
TIME = 1_614_834_367


def write(path: bytes, *parts: tuple[int, bytes], size: int | None = None) -> None:
    with open(path, "wb") as file:
        for offset, data in parts:
            file.seek(offset)
            file.write(data)
        file.truncate(size)


def lines(count: int) -> bytes:
    return b"".join(b"%07d\n" % (number // 128) for number in range(count))


os.chdir(sys.argv[1])
os.makedirs(b"etc")
os.makedirs(b"deep/er/still")
os.makedirs(b"many")
os.makedirs(b"empty")
write(b"etc/hosts", (0, b"127.0.0.1 localhost\n"))
write(b"deep/er/still/hundred", (0, b"0123456789" * 10))
write(b"nothing")
write(b"noise", (0, random.Random(1).randbytes(3000)))
write(b"long", (0, lines(40_000)))
write(b"sparse", *((index << 17, b"island %d" % index) for index in range(1, 12)), size=2 << 20)
for name in ("café".encode(), b"bad\xff", b"new\nline", b"back\\slash", b"bar|%41", b"\x1b[31mred"):
    write(name, (0, name))
for index in range(300):
    write(b"many/" + f"entry-é-{index:03}-".encode() + b"x" * (index % 60))
os.link(b"etc/hosts", b"hard")
os.symlink(b"/etc/passwd", b"absolute")
os.symlink(b"a" * 59, b"link59")
os.symlink(b"b" * 60, b"link60")
os.mkfifo(b"pipe")
os.mknod(b"device", 0o060660, os.makedev(259, 300))
os.chmod(b"long", 0o4755)
os.chown(b"noise", 70_000, 80_000)
os.setxattr(b"noise", b"user.short", b"value")
os.setxattr(b"noise", b"user.long", b"v" * 600)
for folder, folders, files in os.walk(b".", topdown=False):
    for name in files + folders:
        os.utime(os.path.join(folder, name), (TIME, TIME), follow_symlinks=False)

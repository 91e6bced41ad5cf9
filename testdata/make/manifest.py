#!/usr/bin/env python3
"""Lists a folder as the tests expect to find it again: kind, SHA-256 or link target, printed path."""
import hashlib
import os
import stat
import sys

KINDS: dict[int, str] = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFCHR: "char-device",
    stat.S_IFBLK: "block-device",
    stat.S_IFIFO: "fifo",
    stat.S_IFSOCK: "socket",
}


def printed(path: bytes) -> str:
    def escape(character: str) -> str:
        code = ord(character)
        if code < 0x20 or 0x7F <= code < 0xA0 or 0xDC80 <= code <= 0xDCFF:
            return "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogateescape"))
        return "\\\\" if character == "\\" else character

    return "".join(map(escape, path.decode(errors="surrogateescape")))


def list_folder(root: bytes, below: bytes) -> None:
    for name in sorted(os.listdir(root + below)):
        path = below + b"/" + name
        kind, value = KINDS[stat.S_IFMT(os.lstat(root + path).st_mode)], "-"
        if kind == "file":
            with open(root + path, "rb") as file:
                value = hashlib.file_digest(file, "sha256").hexdigest()
        elif kind == "symlink":
            value = printed(os.readlink(root + path))
        print(kind, value, printed(path), sep="\t")
        if kind == "directory":
            list_folder(root, path)


list_folder(os.fsencode(sys.argv[1]), b"")

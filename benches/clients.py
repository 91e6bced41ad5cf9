#!/usr/bin/env python3
"""The jobs of compare.py that run in Python: ours, the peer's, and ours on slow storage."""
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

DELAY = 0.02


def tell(path: str, size: int, digest: str | None) -> None:
    print(digest or size, path, sep="  ")


def with_pytsk3(job: str, image: str) -> None:
    import pyewf
    import pytsk3

    disk = pyewf.handle()
    disk.open(pyewf.glob(image))

    class Image(pytsk3.Img_Info):  # type: ignore[misc]
        def read(self, offset: int, size: int) -> Any:
            return disk.read_buffer_at_offset(size, offset)

        def get_size(self) -> Any:
            return disk.get_media_size()

    def files(folder: Any, path: str) -> Iterator[tuple[str, Any]]:
        for entry in folder:
            name, meta = os.fsdecode(entry.info.name.name), entry.info.meta
            if meta and name not in (".", "..", "$OrphanFiles"):
                if meta.type == pytsk3.TSK_FS_META_TYPE_DIR:
                    yield from files(entry.as_directory(), f"{path}/{name}")
                else:
                    yield f"{path}/{name}", entry

    volume = pytsk3.FS_Info(Image(url="", type=pytsk3.TSK_IMG_TYPE_EXTERNAL))
    for path, entry in files(volume.open_dir("/"), ""):
        size, digest = entry.info.meta.size, hashlib.md5()
        for offset in range(0, size if job == "hash" else 0, 1 << 20):
            digest.update(entry.read_random(offset, min(1 << 20, size - offset)))
        tell(path, size, digest.hexdigest() if job == "hash" else None)


def with_sondage(job: str, image: str) -> None:
    import sondage

    evidence = sondage.open(image)
    if job == "verify":
        for check in evidence.verify()["checks"]:
            print(check["verdict"], check["format"], check["subject"])
        return
    for entry in evidence.walk().hash(["md5"] if job == "hash" else []):
        if entry.type == "file":
            tell(entry.path, entry.size, entry.digests.get("md5"))


def on_slow_storage(job: str, image: str) -> None:
    """Every request waits first. The last line is how many there were, and their bytes."""
    import fsspec

    sizes: list[int] = []

    class Slow(fsspec.AbstractFileSystem):  # type: ignore[misc]
        protocol, root_marker = "slow", "/"

        def ls(self, path: str, **_: object) -> list[dict[str, object]]:
            time.sleep(DELAY)
            return [{"name": it.path, "type": "file", "size": it.stat().st_size} for it in os.scandir(path)]

        def cat_file(self, path: str, start: int, end: int) -> bytes:
            time.sleep(DELAY)
            sizes.append(end - start)
            with open(path, "rb", buffering=0) as file:
                return os.pread(file.fileno(), end - start, start)

    fsspec.register_implementation("slow", Slow)
    with_sondage(job, f"slow://{os.path.abspath(image)}")
    print(len(sizes), sum(sizes))


{"sondage": with_sondage, "pytsk3": with_pytsk3, "slow": on_slow_storage}[sys.argv[1]](*sys.argv[2:])

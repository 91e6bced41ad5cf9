"""Builds the images that compare.py times: the same ordinary files in ext4 and in NTFS."""
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

SMALL_FILE = 64 << 10
LARGEST_FILE = 64 << 20
SOURCES = ("/usr/share", "/usr/include", "/usr/lib", "/usr/bin", "/usr/local", "/opt")


def run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True, stdout=subprocess.DEVNULL)


def host_files() -> Iterator[tuple[Path, int]]:
    """Programs, libraries, headers and documents: a mix like that of a real system disk."""
    for source in SOURCES:
        for folder, folders, names in os.walk(source):
            folders.sort()
            for path in (Path(folder, name) for name in sorted(names)):
                if path.is_file() and not path.is_symlink() and ":" not in str(path):
                    yield path, path.stat().st_size


def fill_tree(tree: Path, files: int, size: int) -> None:
    """Small files make up the count and larger ones the size. A small host is copied again."""
    small_left, bytes_left, candidates, copy = files - files // 30, size, list(host_files()), 0

    def take(path: Path) -> None:
        target = tree / f"copy{copy}" / path.relative_to("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)

    while small_left > 0:
        for path, length in [item for item in candidates if item[1] <= SMALL_FILE][:small_left]:
            take(path)
            small_left, bytes_left = small_left - 1, bytes_left - length
        copy += 1
    large = [item for item in candidates if SMALL_FILE < item[1] <= LARGEST_FILE]
    while bytes_left > 0:
        step = max(1, sum(length for _, length in large) // bytes_left)
        for path, length in large[copy % step :: step]:
            if bytes_left > 0:
                take(path)
                bytes_left -= length
        copy += 1


def acquire(raw: Path) -> None:
    run("ewfacquire", "-uq", "-f", "encase6", "-c", "fast", "-d", "sha1", "-t", raw.with_suffix(""), raw)


def build(folder: Path, files: int, size: int, virtual_disks: bool = True) -> None:
    if (folder / "complete").exists():
        return
    shutil.rmtree(folder, ignore_errors=True)
    tree, mount, ext4, ntfs = (folder / name for name in ("tree", "mount", "ext4.raw", "ntfs.raw"))
    mount.mkdir(parents=True)
    fill_tree(tree, files, size)
    mebibytes = (size * 13 // 10 + files * 6000 >> 20) + 64

    run("mke2fs", "-qF", "-t", "ext4", "-b", 4096, "-N", files * 2, "-d", tree, ext4, f"{mebibytes}M")
    run("truncate", "-s", f"{mebibytes}M", ntfs)
    subprocess.run(["mkntfs", "-qFQ", ntfs], check=True, capture_output=True)
    driver = subprocess.Popen(["ntfs-3g", "-o", "no_detach,big_writes", ntfs, mount], stderr=subprocess.DEVNULL)
    try:
        while driver.poll() is None and not mount.is_mount():
            run("sleep", 0.1)
        run("cp", "-r", f"{tree}/.", mount)
    finally:
        run("umount", mount)
        driver.wait()

    acquire(ext4)
    acquire(ntfs)
    if virtual_disks:
        convert = ("qemu-img", "convert", "-f", "raw")
        run(*convert, "-O", "qcow2", "-c", ext4, folder / "disk.qcow2")
        run(*convert, "-O", "vmdk", "-o", "subformat=streamOptimized", ext4, folder / "disk.vmdk")
        run(*convert, "-O", "vhdx", ext4, folder / "disk.vhdx")
    (folder / "complete").touch()

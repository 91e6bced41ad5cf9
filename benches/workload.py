"""Builds the images that compare.py times: the same ordinary files in each file system."""
import os
import shutil
import subprocess
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

FILES = 48_000
BYTES = 1_300_000_000
WIDE_FOLDER = 500_000
MANY_MEMBERS = 1_000_000
SMALL_FILE = 64 << 10
LARGEST_FILE = 64 << 20
PASSWORD = "trowel"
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


def convert(folder: Path) -> None:
    """The ext4 volume as virtual disks."""
    command = ("qemu-img", "convert", "-f", "raw", folder / "ext4.raw")
    run(*command, "-O", "qcow2", "-c", folder / "disk.qcow2")
    run(*command, "-O", "qcow2", "-c", "-o", "compression_type=zstd", folder / "zstd.qcow2")
    run(*command, "-O", "vmdk", "-o", "subformat=streamOptimized", folder / "disk.vmdk")
    run(*command, "-O", "vhdx", folder / "disk.vhdx")


def make_volume(raw: Path, files: int, size: int, tree: Path | None = None) -> None:
    """An ext4 or NTFS volume, by the name of `raw`, with room for so many files and bytes."""
    run("truncate", "-s", f"{(size * 13 // 10 + files * 6000 >> 20) + 64}M", raw)
    if raw.stem == "ext4":
        run("mke2fs", "-qF", "-t", "ext4", "-b", 4096, "-N", files * 2, *(["-d", tree] if tree else []), raw)
        return
    subprocess.run(["mkntfs", "-qFQ", raw], check=True, capture_output=True)
    if tree:
        with mounted(raw) as root:
            run("cp", "-r", f"{tree}/.", root)


@contextmanager
def mounted(raw: Path, options: str = "loop") -> Iterator[Path]:
    root = raw.with_name("mount")
    root.mkdir(exist_ok=True)
    command = ["ntfs-3g", "-o", "no_detach,big_writes"] if raw.stem == "ntfs" else ["mount", "-o", options]
    with subprocess.Popen([*command, raw, root], stderr=subprocess.DEVNULL) as driver:
        while not root.is_mount():
            if driver.poll():
                raise RuntimeError(f"cannot mount {raw}")
            time.sleep(0.1)
        try:
            yield root
        finally:
            run("umount", root)


def once(folder: Path, build: Callable[[], None]) -> Path:
    if not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        build()
        (folder / "complete").touch()
    return folder


def volumes(folder: Path) -> list[Path]:
    return [folder / "ext4.raw", folder / "ntfs.raw"]


def base(work: Path) -> Path:
    folder = work / "base"

    def build() -> None:
        fill_tree(folder / "tree", FILES, BYTES)
        for raw in volumes(folder):
            make_volume(raw, FILES, BYTES, folder / "tree")
            acquire(raw)
        convert(folder)

    return once(folder, build)


def stack(volume: Path, stacked: Path) -> None:
    """`volume` as the volume ext4 of LVM in LUKS2, made without the device mapper."""
    mebibytes = volume.stat().st_size >> 20
    run("truncate", "-s", f"{mebibytes + 64}M", stacked)
    losetup = ["losetup", "--find", "--show", "--sizelimit", f"{mebibytes + 16}M", str(stacked)]
    loop = subprocess.check_output(losetup, text=True).strip()
    try:
        alone = ("--driverloaded", "n", "--devices", loop, "--autobackup", "n")
        run("vgcreate", *alone, "--dataalignment", "1M", "group", loop)
        run("lvcreate", *alone, "-an", "-Zn", "-L", f"{mebibytes}M", "-n", "ext4", "group")
    finally:
        run("losetup", "--detach", loop)
    run("dd", f"if={volume}", f"of={stacked}", "bs=1M", "seek=1", "conv=notrunc", "status=none")
    key = stacked.with_name("key")
    key.write_text(PASSWORD)
    run("cryptsetup", "reencrypt", "-q", "--encrypt", "--type", "luks2", "--reduce-device-size", "32M",
        "--pbkdf", "pbkdf2", "--pbkdf-force-iterations", 1000, "--key-file", key, stacked)


def further(work: Path) -> Path:
    """The files behind encryption, and in XFS, Btrfs and SquashFS. Deriving a key takes next to no time."""
    folder = work / "further"
    tree, ext4 = folder / "tree", folder / "ext4.raw"

    def build() -> None:
        fill_tree(tree, FILES, BYTES)
        make_volume(ext4, FILES, BYTES, tree)
        stack(ext4, folder / "stacked.raw")
        run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", "--object", f"secret,id=key,data={PASSWORD}",
            "-o", "encrypt.format=luks,encrypt.key-secret=key,encrypt.iter-time=10", ext4, folder / "luks.qcow2")
        for name, options in (("xfs", "loop"), ("btrfs", "loop"), ("btrfs-zstd", "loop,compress=zstd")):
            raw = folder / f"{name}.raw"
            run("truncate", "-s", "3G", raw)
            run(f"mkfs.{name.split('-')[0]}", "-q", raw)
            with mounted(raw, options) as root:
                run("cp", "-r", f"{tree}/.", root)
        for codec in ("gzip", "zstd"):
            run("mksquashfs", tree, folder / f"{codec}.sqfs", "-comp", codec, "-Xcompression-level", 3, "-quiet")

    return once(folder, build)


def archives(work: Path, copies: int) -> Path:
    """So many copies of the files in a ZIP and in a gzipped ext4, and a ZIP of very many members."""
    folder = work / f"archives-{copies}"
    tree, ext4 = folder / "tree", folder / "ext4.raw"

    def build() -> None:
        fill_tree(tree / "tree0", FILES, BYTES)
        for copy in range(1, copies):
            run("cp", "-rl", tree / "tree0", tree / f"tree{copy}")
        make_volume(ext4, FILES * copies, BYTES * copies)
        with mounted(ext4) as root:
            run("cp", "-r", f"{tree}/.", root)
        # At the usual level, ten copies would take a quarter of an hour.
        run("pigz", "-6" if copies == 1 else "-1", ext4)
        run("7zz", "a", "-mx=5" if copies == 1 else "-mx=1", folder / "files.zip", f"{tree}/.")
        with zipfile.ZipFile(folder / "many.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for number in range(MANY_MEMBERS):
                archive.writestr(f"folder-{number // 1000}/file-{number}.txt", f"{number}\n" * 20)

    return once(folder, build)


def tenfold(work: Path) -> Path:
    """Ten copies of the base tree in each file system."""
    folder, tree = work / "tenfold", base(work) / "tree"

    def build() -> None:
        for raw in volumes(folder):
            make_volume(raw, FILES * 10, BYTES * 10)
            with mounted(raw) as root:
                for copy in range(10):
                    run("cp", "-r", tree, root / f"tree{copy}")
            acquire(raw)
        convert(folder)

    return once(folder, build)


def extremes(work: Path) -> Path:
    """One very large folder in each file system, and an E01 of 100 GiB that is nearly empty."""
    folder = work / "extremes"

    def build() -> None:
        for raw in volumes(folder):
            make_volume(raw, WIDE_FOLDER // 2 + 1000, 0)
            with mounted(raw) as root:
                (root / "wide").mkdir()
                for number in range(WIDE_FOLDER):
                    os.close(os.open(root / "wide" / f"file-{number}.txt", os.O_CREAT))
            acquire(raw)
        huge = folder / "huge.raw"
        with open(huge, "wb") as disk:
            disk.seek((100 << 30) - 4)
            disk.write(b"last")
        acquire(huge)
        huge.unlink()

    return once(folder, build)

#!/usr/bin/env python3
"""Times sondage beside its peers, after checking that its output is right.

Needs root on Debian, FUSE and loop devices. The workload takes 10 GB, and --growth 70 GB more.
"""
import argparse
import hashlib
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import workload

PACKAGES = {
    "ewfverify": "ewf-tools",
    "fls": "sleuthkit",
    "mactime": "sleuthkit",
    "7zz": "7zip",
    "pigz": "pigz",
    "qemu-img": "qemu-utils",
    "mkntfs": "ntfs-3g",
    "mke2fs": "e2fsprogs",
    "mkfs.xfs": "xfsprogs",
    "btrfs": "btrfs-progs",
    "unsquashfs": "squashfs-tools",
    "cryptsetup": "cryptsetup-bin",
    "lvcreate": "lvm2",
    "/usr/bin/time": "time",
}
MEMORY_BOUND_MIB = 192
# The fetched blocks, and what the allocator keeps for many threads.
REMOTE_BOUND_MIB = 448
PROJECT = Path(__file__).resolve().parent.parent
CLIENTS = PROJECT / "benches/clients.py"
SCRATCH = Path(tempfile.mkdtemp(prefix="sondage-", dir="/dev/shm"))
OUTPUT, PRINTED = SCRATCH / "output", SCRATCH / "printed"


@dataclass
class Job:
    """A command of ours and a peer's, as words that are run in the workload's folder."""

    name: str
    ours: str
    peer: str
    most: float
    is_right: Callable[[Path], bool]
    is_discarded: bool = False
    most_mib: int = MEMORY_BOUND_MIB
    script: str = ""
    """What is given our command to run, if it is not run itself."""


def same(*words: object) -> bool:
    return subprocess.call([str(word) for word in words], stdout=subprocess.DEVNULL) == 0


def files_of(folder: Path) -> dict[str, Path]:
    tree = folder / "tree"
    return {f"/{path.relative_to(tree)}": path for path in tree.rglob("*") if path.is_file()}


def lines() -> list[str]:
    return PRINTED.read_text(errors="surrogateescape").splitlines()


def is_listed(folder: Path) -> bool:
    sizes = {words[6]: int(words[4]) for words in (line.split(None, 6) for line in lines())}
    return all(sizes.get(name.replace("\\", "\\\\")) == path.stat().st_size for name, path in files_of(folder).items())


def is_hashed(folder: Path) -> bool:
    digests = {name: digest for digest, name in (line.split(None, 1) for line in lines())}
    expected = {name: hashlib.md5(path.read_bytes()).hexdigest() for name, path in files_of(folder).items()}
    return all(digests.get(name.replace("\\", "\\\\")) == digest for name, digest in expected.items())


def is_timeline(folder: Path) -> bool:
    rows = subprocess.check_output(["mactime", "-d", "-b", PRINTED], text=True, errors="surrogateescape")
    shown = {row.split(",", 7)[7].strip('"') for row in rows.splitlines()[1:]}
    return all(name in shown for name in files_of(folder) if not set(name) & set('\\|%"'))


def is_extracted(folder: Path) -> bool:
    return all(same("diff", "-r", part, OUTPUT / part.name) for part in (folder / "tree").iterdir())


def is_verified(_: Path) -> bool:
    return sum(line.split()[:3:2] in (["passed", "md5"], ["passed", "sha1"]) for line in lines()) == 2


def jobs() -> list[Job]:
    def is_exported(folder: Path) -> bool:
        return same("cmp", OUTPUT, folder / "ext4.raw")

    def is_printed(folder: Path) -> bool:
        return same("cmp", PRINTED, folder / "ext4.raw")

    def is_archived(folder: Path) -> bool:
        with tarfile.open(OUTPUT) as archive:
            found = {it.name[1:]: hashlib.md5(file.read()).digest() for it in archive if (file := archive.extractfile(it))}
        return found == {name: hashlib.md5(path.read_bytes()).digest() for name, path in files_of(folder).items()}

    convert, mounting = "qemu-img convert -O raw", str(PROJECT / "benches/tar-of-mount")
    to_null = "qemu-img convert -n -W -m 16 zstd.qcow2 --target-image-opts driver=null-co,size=1T"
    listed = [
        Job("verify E01", "verify ext4.E01", "ewfverify -q -d sha1 ext4.E01", 0.5, is_verified),
        Job("cat E01", "cat ext4.E01", "img_cat ext4.E01", 0.4, is_printed),
        Job("export QCOW2", f"export disk.qcow2 -o {OUTPUT}", f"{convert} -W -m 16 disk.qcow2 {OUTPUT}", 0.6, is_exported),
        Job("export VMDK", f"export disk.vmdk -o {OUTPUT}", f"{convert} -W -m 16 disk.vmdk {OUTPUT}", 0.4, is_exported),
        Job("export VHDX", f"export disk.vhdx -o {OUTPUT}", f"{convert} disk.vhdx {OUTPUT}", 1.0, is_exported),
        Job("cat zstd QCOW2", "cat zstd.qcow2", to_null, 0.8, is_printed, is_discarded=True),
        Job("tar of mount", f"ext4.E01 {OUTPUT}", f"{mounting} ewfmount ext4.E01 {OUTPUT}", 0.8, is_archived, script=mounting),
    ]
    for name, most in (("ext4", 0.33), ("ntfs", 0.25)):
        listed += [
            Job(f"timeline {name}", f"timeline {name}.E01", f"fls -r -m / {name}.E01", most, is_timeline),
            Job(f"ls -r -l {name}", f"ls -r -l {name}.raw", f"7zz l {name}.raw", 0.5, is_listed),
            Job(f"ls --hash {name}", f"ls -r --hash md5 {name}.E01", f"fls -r -m / -h {name}.E01", 0.45, is_hashed),
            Job(f"extract {name}", f"extract {name}.E01 -o {OUTPUT}", f"tsk_recover -a {name}.E01 {OUTPUT}", most, is_extracted),
        ]
    return listed


def volume_jobs(binary: str) -> list[Job]:
    """Where no other program is the measure, our own time on ext4 is."""

    def extract(image: str, peer: str, most: float) -> Job:
        name = f"extract {image.split()[0]} beside {'ext4' if peer.startswith(binary) else peer.split()[0]}"
        return Job(name, f"extract {image} -o {OUTPUT}", peer, most, is_extracted)

    def is_decrypted(folder: Path) -> bool:
        return same("cmp", PRINTED, folder / "ext4.raw")

    on_ext4, password = f"{binary} extract ext4.raw -o {OUTPUT}", f"--password {workload.PASSWORD}"
    to_null = (
        f"qemu-img convert -n -W -m 16 --object secret,id=key,data={workload.PASSWORD} --target-image-opts"
        " --image-opts driver=qcow2,file.filename=luks.qcow2,encrypt.key-secret=key driver=null-co,size=1T"
    )
    listed = [
        Job("cat luks.qcow2", f"cat luks.qcow2 {password}", to_null, 0.4, is_decrypted, is_discarded=True),
        extract(f"stacked.raw /ext4 {password}", on_ext4, 1.3),
    ]
    for image in ("xfs.raw", "btrfs.raw"):
        listing = Job(f"ls -r -l {image}", f"ls -r -l {image}", f"{binary} ls -r -l ext4.raw", 1.5, is_listed)
        listed += [listing, extract(image, on_ext4, 1.5)]
    listed += [extract(it, f"btrfs restore {it} {OUTPUT}", 0.7) for it in ("btrfs.raw", "btrfs-zstd.raw")]
    return listed + [extract(it, f"unsquashfs -q -n -d {OUTPUT} {it}", 1.0) for it in ("gzip.sqfs", "zstd.sqfs")]


def archive_jobs() -> list[Job]:
    def has_all_members(_: Path) -> bool:
        last = workload.MANY_MEMBERS - 1
        is_right = (OUTPUT / f"folder-{last // 1000}/file-{last}.txt").read_text() == f"{last}\n" * 20
        return is_right and sum(len(names) for _, _, names in os.walk(OUTPUT)) == workload.MANY_MEMBERS

    return [
        Job("extract files.zip", f"extract files.zip -o {OUTPUT}", f"7zz x files.zip -o{OUTPUT}", 0.5, is_extracted),
        Job("extract many.zip", f"extract many.zip -o {OUTPUT}", f"7zz x many.zip -o{OUTPUT}", 0.5, has_all_members),
        Job("ls -r -l ext4.raw.gz", "ls -r -l ext4.raw.gz", "pigz -dc ext4.raw.gz", 1.3, is_listed, is_discarded=True),
    ]


def python_jobs(python: str) -> list[Job]:
    """On slow storage, the measure is the same program on the local file."""

    def has_sizes(folder: Path) -> bool:
        sizes = {name: int(size) for size, name in (line.split(None, 1) for line in lines())}
        return all(sizes.get(name.replace("\\", "\\\\")) == path.stat().st_size for name, path in files_of(folder).items())

    def slow(job: str, image: str, is_right: Callable[[Path], bool]) -> Job:
        def fetches_little(folder: Path) -> bool:
            requests, fetched = map(int, lines()[-1].split())
            share = fetched / sum(it.stat().st_size for it in folder.glob(image.replace("01", "??")))
            row(f"{job} {image}, slow", f"{requests} requests", f"{share:.2f} of its size")
            return is_right(folder) and share <= 1.3

        local = f"{python} {CLIENTS} sondage {job} {image}"
        return Job(f"{job} {image}, slow", f"slow {job} {image}", local, 2.0, fetches_little, most_mib=REMOTE_BOUND_MIB)

    peer = f"{python} {CLIENTS} pytsk3"
    return [
        Job("walk in Python", "sondage walk ntfs.E01", f"{peer} walk ntfs.E01", 0.33, has_sizes),
        Job("hash in Python", "sondage hash ntfs.E01", f"{peer} hash ntfs.E01", 0.2, is_hashed),
        slow("verify", "ext4.E01", is_verified),
        slow("hash", "ext4.E01", is_hashed),
        slow("hash", "ntfs.E01", is_hashed),
    ]


def python_with_package(work: Path) -> str:
    workload.run(sys.executable, "-m", "venv", work / "python")
    workload.run(work / "python/bin/pip", "install", PROJECT, "fsspec", "libewf-python", "pytsk3")
    return str(work / "python/bin/python")


def measure(command: str, folder: Path, printed: Path = PRINTED) -> tuple[float, float]:
    """The wall time in seconds and the peak memory in MiB."""
    subprocess.run(["rm", "-rf", OUTPUT, PRINTED], check=True)
    if command.startswith("btrfs restore"):
        OUTPUT.mkdir()
    words = ["/usr/bin/time", "-f", "%M", "-o", str(SCRATCH / "memory"), *command.split()]
    with open(printed, "wb") as out:
        start = time.perf_counter()
        subprocess.run(words, cwd=folder, stdout=out, stderr=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - start
    return seconds, int((SCRATCH / "memory").read_text()) / 1024


def warm(command: str, folder: Path) -> None:
    """Reads the command's input into the page cache."""
    names = [word.replace(".E01", ".E??") for word in command.split()[1:] if "/" not in word]
    workload.run("cat", *(path for name in names for path in folder.glob(name)))


def evict(work: Path) -> None:
    """Drops every image from the page cache, or the kernel may keep those and drop the input."""
    for path in work.glob("*/*.*"):
        with open(path, "rb") as image:
            os.posix_fadvise(image.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def in_turn(runs: int, *commands: Callable[[], tuple[float, float]]) -> list[tuple[float, float]]:
    """For each, the median time and the highest peak."""
    rounds = [[command() for command in commands] for _ in range(runs)]
    return [(statistics.median(it[0] for it in own), max(it[1] for it in own)) for own in zip(*rounds)]


def row(*cells: object) -> None:
    print("|", " | ".join(str(cell) for cell in cells), "|", flush=True)


def compare(binary: str, chosen: list[Job], folder: Path, runs: int) -> bool:
    row("job", "sondage", "peer", "ratio", "at most", "memory")
    holds = True
    for job in chosen:
        warm(job.ours, folder)
        command = f"{job.script} {binary} {job.ours}"
        measure(command, folder)
        if not job.is_right(folder):
            sys.exit(f"{job.name}: the output is wrong")
        printed = Path(os.devnull) if job.is_discarded else PRINTED
        commands = (partial(measure, it, folder, printed) for it in (command, job.peer))
        (ours, memory), (peer, _) = in_turn(runs, *commands)
        row(job.name, f"{ours:.3f} s", f"{peer:.3f} s", f"{ours / peer:.2f}", job.most, f"{memory:.0f} MiB")
        holds &= ours / peer <= job.most and memory <= job.most_mib
    return holds


def limits(binary: str, folder: Path, runs: int) -> None:
    """What no tuning can beat: one MD5 pass, and inflation spread evenly over the cores."""
    commands = (
        "md5sum ext4.raw",
        "openssl md5 ext4.raw",
        f"{binary} verify ext4.E01",
        f"{binary} cat ext4.E01 --threads 1",
        f"{binary} cat ext4.E01",
    )
    row("output discarded", "time")
    warm("cat ext4.raw ext4.E01", folder)
    timed = in_turn(runs, *(partial(measure, it, folder, Path(os.devnull)) for it in commands))
    for command, (seconds, _) in zip(commands, timed):
        row(command.replace(binary, "sondage"), f"{seconds:.3f} s")


def growth(binary: str, chosen: list[Job], work: Path, runs: int) -> bool:
    row("job", "base", "tenfold", "growth", "memory")
    holds, folders = True, (workload.base(work), workload.tenfold(work))
    for job in (it for it in chosen if not it.script):
        # Filling most of the memory slows any writer, which would hide how the decoding grows.
        command = f"cat {job.ours.split()[1]}" if job.name.startswith("export") else job.ours
        printed = Path(os.devnull) if command.startswith("cat") else PRINTED
        timed = []
        for folder in folders:
            subprocess.run(["rm", "-rf", OUTPUT], check=True)
            evict(work)
            if ".raw" in command:
                # The larger volume does not fit in the page cache, but what a listing reads does.
                measure(f"{binary} {command}", folder)
            else:
                warm(command, folder)
            timed += in_turn(runs, partial(measure, f"{binary} {command}", folder, printed))
        (small, _), (large, memory) = timed
        row(command.replace(f" -o {OUTPUT}", ""), f"{small:.3f} s", f"{large:.3f} s", f"{large / small:.1f}", f"{memory:.0f} MiB")
        holds &= large / small <= 12 and memory <= MEMORY_BOUND_MIB
    return holds


def extremes(binary: str, folder: Path, runs: int) -> None:
    row("command", "time", "memory")
    commands = ["cat huge.E01 --length 4096", f"cat huge.E01 --offset {(100 << 30) - 4}"]
    for name in ("ext4.E01", "ntfs.E01"):
        commands += [f"ls -l {name} /wide", f"timeline {name}", f"cat {name} /wide/file-499999.txt"]
    for command in commands:
        warm(command, folder)
        [(seconds, memory)] = in_turn(runs, partial(measure, f"{binary} {command}", folder))
        if "/wide" in command.split() and len(lines()) != workload.WIDE_FOLDER:
            sys.exit(f"{command}: the output is wrong")
        row(command, f"{seconds:.3f} s", f"{memory:.0f} MiB")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="only the jobs whose names hold one of these words")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir(), "sondage-bench"))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--binary", help="by default, a release build is made")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--limits", action="store_true", help="time the bounds of hashing and inflation")
    mode.add_argument("--growth", action="store_true", help="time ten times the files and the bytes")
    mode.add_argument("--extremes", action="store_true", help="time a huge folder and a huge image")
    mode.add_argument("--volumes", action="store_true", help="time encryption and further file systems")
    mode.add_argument("--archives", type=int, metavar="COPIES", help="time ZIP and gzip, on so many copies of the files")
    mode.add_argument("--python", nargs="?", const="", help="time Python and slow storage; by default, in a new environment")
    options = parser.parse_args()

    if missing := {package for tool, package in PACKAGES.items() if not shutil.which(tool)}:
        workload.run("apt-get", "update")
        workload.run("apt-get", "install", "-y", *missing)
    if not options.binary:
        workload.run("cargo", "build", "--release", "--manifest-path", PROJECT / "Cargo.toml")
    binary = str(Path(options.binary or PROJECT / "target/release/sondage").resolve())
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    offered = volume_jobs(binary) if options.volumes else archive_jobs() if options.archives else jobs()
    if options.python is not None:
        python = options.python or python_with_package(options.work)
        offered, binary = python_jobs(python), f"{python} {CLIENTS}"
    chosen = [job for job in offered if not options.jobs or any(word in job.name for word in options.jobs)]
    if options.limits:
        limits(binary, workload.base(options.work), options.runs)
    elif options.extremes:
        extremes(binary, workload.extremes(options.work), options.runs)
    elif options.growth:
        return 0 if growth(binary, chosen, options.work, options.runs) else 1
    elif options.archives:
        return 0 if compare(binary, chosen, workload.archives(options.work, options.archives), options.runs) else 1
    else:
        folder = workload.further(options.work) if options.volumes else workload.base(options.work)
        return 0 if compare(binary, chosen, folder, options.runs) else 1
    return 0


try:
    sys.exit(main())
finally:
    shutil.rmtree(SCRATCH)

#!/usr/bin/env python3
"""Runs every command on damaged copies of real files, under a cap on memory and on time.

A sample is a file or a bundle. Its whole folder is copied, so that its siblings are damaged too.
An exit status other than 0 or 1 is a fault, and the copy that caused it is kept.
"""
import argparse
import os
import random
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ADDRESS_SPACE = 2 << 30
SECONDS = 20
LINE = 32
COMMANDS = (
    "info",
    "ls -r --deleted --nested --json --hash md5",
    "timeline",
    "verify",
    "extract --salvage --deleted --streams -o OUT",
    "export --salvage -o OUT",
)
VALUES = (b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\0" * 4, b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f")


def structure_of(path: Path) -> list[int]:
    """Offsets of lines that mix zeros with other bytes, as records do and text or noise does not."""
    offsets: list[int] = []
    with open(path, "rb") as file:
        while block := file.read(1 << 16):
            if block.count(0) < len(block):
                start = file.tell() - len(block)
                offsets += (start + at for at in range(0, len(block), LINE) if 1 < block.count(0, at, at + LINE) < LINE)
    return offsets or list(range(0, path.stat().st_size, LINE))


def damage(path: Path, offsets: list[int], rng: random.Random) -> None:
    def place() -> int:
        # Headers and trailers steer the most.
        near_end = int(len(offsets) * rng.random() ** 6)
        line = rng.choice((offsets[near_end], offsets[near_end], offsets[-1 - near_end], rng.choice(offsets)))
        return min(line + rng.randrange(LINE), path.stat().st_size - 1)

    with open(path, "r+b") as file:
        if rng.random() < 0.15:
            file.truncate(place())
            return
        for _ in range(1 << rng.randrange(7)):
            file.seek(place())
            file.write(rng.choice((rng.choice(VALUES), rng.randbytes(1))))


def fault_of(words: list[str]) -> str | None:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))

    quiet = subprocess.DEVNULL
    try:
        status = subprocess.call(words, stdin=quiet, stdout=quiet, stderr=quiet, timeout=SECONDS, preexec_fn=cap)
    except subprocess.TimeoutExpired:
        return f"ran for {SECONDS} s"
    return None if status in (0, 1) else f"exit status {status}"


def try_sample(sample: Path, options: argparse.Namespace) -> int:
    files = [path for path in sorted(sample.parent.rglob("*")) if path.is_file() and path.suffix != ".json"]
    structures = {path: offsets for path in files if (offsets := structure_of(path))}
    password = ["--password", options.password] if options.password else []
    faults = 0
    for seed in range(options.first_seed, options.first_seed + options.copies):
        rng, work = random.Random(f"{sample.name} {seed}"), Path(tempfile.mkdtemp(prefix="damaged-"))
        subprocess.run(["cp", "-r", "--sparse=always", "--no-preserve=mode", sample.parent, work / "copy"], check=True)
        victim = rng.choice(list(structures))
        damage(work / "copy" / victim.relative_to(sample.parent), structures[victim], rng)
        faults_before = faults
        for command in COMMANDS:
            words = [options.binary, *command.replace("OUT", str(work / "out")).split(), str(work / "copy" / sample.name)]
            if fault := fault_of(words + password):
                print(f"{fault}: {' '.join(words)}", flush=True)
                faults += 1
            subprocess.run(["rm", "-rf", work / "out"], check=True)
        if faults == faults_before:
            shutil.rmtree(work)
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=os.path.abspath)
    parser.add_argument("samples", nargs="+", type=lambda path: Path(path).absolute())
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--password")
    options = parser.parse_args()
    return 1 if sum(try_sample(sample, options) for sample in options.samples) else 0


sys.exit(main())

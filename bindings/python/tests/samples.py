"""The project's samples, and what the command says of them."""

import json
import lzma
import subprocess
import sys
from pathlib import Path

TESTDATA = Path(__file__).parents[3] / "testdata"
SAMPLE, LAPTOP = TESTDATA / "sample.E01", TESTDATA / "laptop.E01"
COMMAND = Path(sys.executable).with_name("sondage")


def unpacked(name):
    return lzma.decompress((TESTDATA / f"{name}.xz").read_bytes())


def digests_in(manifest):
    rows = (line.split("\t") for line in (TESTDATA / manifest).read_text().splitlines())
    return {path: digest for kind, digest, path in rows if kind == "file"}


def printed(*words):
    return subprocess.run([COMMAND, *words], capture_output=True, text=True, check=False).stdout


def objects(*words):
    return [json.loads(line) for line in printed(*words, "--json").splitlines()]


def make_ext4(tree, image, size):
    image.unlink(missing_ok=True)
    subprocess.run(["mkfs.ext4", "-q", "-d", tree, image, size], check=True, capture_output=True)
    return image

import hashlib
import os
import random
import subprocess
from types import SimpleNamespace

import pytest
import sondage
from samples import SAMPLE, make_ext4

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture
def sample():
    return sondage.open(SAMPLE)


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    """A tree of 24 MB, as a raw ext4 and as an E01 in several segments."""
    folder, noise = tmp_path_factory.mktemp("case"), random.Random(1)
    files = {f"/d{it % 7}/e{it % 3}/f{it}": noise.randbytes(it * 3331) for it in range(120)}
    files |= {"/finds.csv": b"layer,sherds\n1,4\n2,38\n", "/a[1].txt": b"bracket", "/a1.txt": b"plain"}
    for path, contents in files.items():
        (folder / f"tree{path}").parent.mkdir(parents=True, exist_ok=True)
        (folder / f"tree{path}").write_bytes(contents)
    os.utime(folder / "tree/finds.csv", (86_400, 86_400))
    raw, served = make_ext4(folder / "tree", folder / "disk.raw", "48M"), folder / "served"
    (served / "bucket").mkdir(parents=True)
    acquire = ["ewfacquire", "-uq", "-c", "fast", "-S", "8MiB", "-t", served / "bucket/disk", raw]
    subprocess.run(acquire, check=True, capture_output=True)
    md5 = {path: hashlib.md5(contents).hexdigest() for path, contents in files.items()}
    return SimpleNamespace(files=files, md5=md5, raw=raw, served=served, e01=served / "bucket/disk.E01")


@pytest.fixture
def damaged(case, tmp_path):
    """The raw volume with a block of one folder overwritten, and cut off within the files."""
    [block] = sondage.open(case.raw).entry("/d1").describe()["extents"]
    with open(tmp_path / "damaged.raw", "wb") as image:
        image.write(case.raw.read_bytes()[: 26 << 20])
        image.seek(block["offset"])
        image.write(b"\xff" * block["size"])
    return tmp_path / "damaged.raw"

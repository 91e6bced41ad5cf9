"""Many images on a local cluster of processes."""

import json

import dask
import pytest
import sondage.dask
from distributed import Client, LocalCluster
from samples import LAPTOP, SAMPLE, objects, unpacked

# Storage whose reader dies, once, in the midst of a run.
FATAL = """
import os, signal, fsspec

class Fatal(fsspec.AbstractFileSystem):
    protocol, root_marker = "fatal", "/"

    def info(self, path):
        return {"name": path, "type": "file", "size": os.path.getsize(path)}

    def cat_file(self, path, start, end):
        if end - start > 128 << 10 and start > 20 << 20:
            try:
                os.remove(self.storage_options["fuse"])
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        with open(path, "rb") as file:
            return os.pread(file.fileno(), end - start, start)

fsspec.register_implementation("fatal", Fatal, clobber=True)
"""


@pytest.fixture(scope="module")
def cluster():
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "preload": [FATAL]}
    with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster, Client(cluster):
        yield


def unordered(rows):
    return sorted(json.dumps(it, sort_keys=True) for it in rows)


def listed(source, *words):
    return [it | {"source": str(source)} for it in objects("ls", "-r", "--hash", "md5", source, *words)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, []),
        ({"deleted": True, "nested": True}, ["--deleted", "--nested"]),
        ({"include": "p1/etc"}, ["--include", "p1/etc"]),
    ],
)
def test_the_shares_hold_each_row_of_the_command_once(case, damaged, tmp_path, options, words):
    (tmp_path / "lvm").write_bytes(unpacked("pooled/lvm-plain"))
    sources = [SAMPLE, LAPTOP, case.e01, damaged, tmp_path / "lvm"]
    with dask.config.set(scheduler="synchronous"):
        rows = sondage.dask.entries(sources, "md5", run_size=4 << 20, **options).compute()
    assert [it["source"] for it in rows if "finding" in it] == [str(damaged)]
    rows = [it for it in rows if "finding" not in it]
    assert unordered(rows) == unordered(row for it in sources for row in listed(it, *words))


def test_a_large_volume_is_divided_along_the_disk(case):
    with dask.config.set(scheduler="synchronous"):
        bag = sondage.dask.entries([case.e01], ["md5"], run_size=12 << 20)
        sizes = bag.map_partitions(lambda rows: [sum(it["size"] for it in rows if "md5" in it)]).compute()
    assert len(sizes) == 4 and max(sizes) < 13 << 20


def test_a_bad_image_is_a_row_with_its_error(cluster, tmp_path):
    (tmp_path / "cut.E01").write_bytes(SAMPLE.read_bytes()[:200])
    sources = [str(it) for it in (tmp_path / "absent", SAMPLE, tmp_path / "cut.E01")]
    results = sondage.dask.verify(sources).compute()
    assert [(it["source"], it["passed"], "error" in it) for it in results] == [
        (sources[0], False, True),
        (sources[1], True, False),
        (sources[2], False, True),
    ]
    rows = [it for it in sondage.dask.entries(sources).compute() if it["source"] != sources[1] and "finding" not in it]
    assert [(it["source"], it["error"]) for it in rows] == [(it["source"], it["error"]) for it in results[::2]]


def test_no_row_is_lost_or_doubled_when_a_worker_is_killed(cluster, case, tmp_path):
    source, fuse = f"fatal://{case.raw}", tmp_path / "fuse"
    bag = sondage.dask.entries([source], ["md5"], run_size=8 << 20, storage_options={"fuse": str(fuse)})
    fuse.touch()
    rows = bag.compute()
    assert not fuse.exists()
    assert unordered(rows) == unordered(it | {"source": source} for it in listed(case.raw))

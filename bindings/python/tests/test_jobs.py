"""Choosing, the jobs, their progress, and Ctrl-C."""

import hashlib
import io
import json
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest
import sondage
from samples import COMMAND, SAMPLE, printed


def test_choosing(case, tmp_path):
    def chosen(**options):
        return {it.path for it in sondage.open(case.raw).walk(**options) if it.type == "file"}

    (tmp_path / "globs").write_text("*.TXT\n")
    (tmp_path / "digests").write_text(case.md5["/a1.txt"])
    assert chosen(include_from=tmp_path / "globs", exclude="a1*") == {"/a[1].txt"}
    assert chosen(before=datetime(1971, 1, 1, tzinfo=UTC)) == {"/finds.csv"}
    assert chosen(after=datetime(1971, 1, 1, tzinfo=UTC), min_size=6, max_size=30) == {"/a[1].txt"}
    assert chosen(only_hashes={case.md5["/a1.txt"]}) == {"/a1.txt"}
    assert chosen(include=["*.txt"], skip_hashes=tmp_path / "digests") == {"/a[1].txt"}
    assert chosen(recursive=False) == {"/a1.txt", "/a[1].txt", "/finds.csv"}
    for options in ({"only_hashes": []}, {"include": []}):
        with pytest.raises(ValueError, match="choose nothing"):
            chosen(**options)
    with pytest.raises(TypeError, match="includes"):
        chosen(includes="*")


def test_extract_writes_the_files_and_a_manifest(case, tmp_path):
    walk, told = sondage.open(case.e01).walk(), []
    done = walk.extract(tmp_path / "out", manifest=tmp_path / "manifest", progress=lambda *it: told.append(it))
    assert all((tmp_path / f"out{path}").read_bytes() == contents for path, contents in case.files.items())
    lines = [json.loads(line) for line in (tmp_path / "manifest").read_text().splitlines()]
    assert (done.written, done.notices) == (len(lines) - 1, [])
    assert told[-1] == (sum(map(len, case.files.values())), None)
    with pytest.warns(sondage.UnreadWarning):
        again = walk.extract(tmp_path / "out")
    assert {(it.kind, type(it.error)) for it in again.notices} == {("failed", FileExistsError)}


def test_export_hash_and_verify_tell_their_progress(case, tmp_path):
    evidence, disk = sondage.open(case.e01), case.raw.read_bytes()
    jobs = [
        (lambda **it: evidence.media().export(tmp_path / "disk", **it), []),
        (lambda **it: evidence.media().hash("sha1", **it), {"sha1": hashlib.sha1(disk).hexdigest()}),
        (lambda **it: evidence.verify(**it)["passed"], True),
    ]
    told = []
    for job, expected in jobs:
        told.clear()
        assert job(progress=lambda *it: told.append(it), threads=2) == expected
        assert told[-1] == (len(disk), len(disk))
    assert (tmp_path / "disk").read_bytes() == disk
    with pytest.raises(FileExistsError):
        evidence.media().export(tmp_path / "disk")


def test_a_salvage_tells_what_it_left_as_zeros(damaged, tmp_path):
    entry = next(it for it in sondage.open(damaged).walk(on_error=id).hash("md5") if it.type == "file" and it.error)
    [lost] = entry.open().export(tmp_path / "file", salvage=True)
    assert lost["offset"] + lost["size"] == entry.size == (tmp_path / "file").stat().st_size


def test_the_file_behind_a_file_object_is_never_replaced(tmp_path):
    (tmp_path / "image").write_bytes(SAMPLE.read_bytes())
    with open(tmp_path / "image", "rb") as file, pytest.raises(ValueError, match="never written to"):
        sondage.open(file).media().export(tmp_path / "image", overwrite=True)


def test_the_timeline_is_that_of_the_command(sample):
    assert "".join(sample.walk().timeline()) == printed("timeline", SAMPLE) != ""


class Endless(io.RawIOBase):
    def seek(self, *_):
        return 0

    def tell(self):
        return 1 << 50

    def read(self, size):
        return b"\1" * size


def test_an_exception_from_progress_stops_the_job(tmp_path):
    with pytest.raises(ZeroDivisionError):
        sondage.open(Endless()).media().hash("md5", progress=lambda *_: 1 / 0)


def test_ctrl_c_stops_a_job_and_leaves_the_evidence_usable(tmp_path):
    with open(tmp_path / "disk", "wb") as disk:
        disk.truncate(1 << 42)
    script = """
import sondage, sys
disk = sondage.open(sys.argv[1]).media()
try:
    disk.hash("md5", progress=lambda *_: print(flush=True))
except KeyboardInterrupt:
    sys.exit(7 + len(disk.read(3)))
"""
    for words, status in ([sys.executable, "-c", script], 10), ([COMMAND, "cat"], -signal.SIGINT):
        heeding = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        with subprocess.Popen([*words, tmp_path / "disk"], stdout=subprocess.PIPE, **heeding) as child:
            child.stdout.read(1)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == status


def test_a_forked_child_reads_on_where_threads_were_decoding_ahead(case):
    script = """
import os, sondage, sys
disk = sondage.open(sys.argv[1]).media()
disk.read(12 << 20)
if os.fork() == 0:
    os._exit(disk.read() != open(sys.argv[2], "rb").read()[12 << 20 :])
sys.exit(os.wait()[1] != 0)
"""
    subprocess.run([sys.executable, "-c", script, case.e01, case.raw], check=True, timeout=100)

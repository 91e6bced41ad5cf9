"""Opening, entries, file objects, and the programs that take those."""

import hashlib
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pyfsntfs
import pytest
import pytsk3
import sondage
from samples import COMMAND, LAPTOP, SAMPLE, TESTDATA, digests_in, objects, unpacked


def sha256(data):
    return hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("source", [SAMPLE, str(SAMPLE), SAMPLE.as_uri(), io.BytesIO(SAMPLE.read_bytes())])
def test_every_kind_of_source_gives_the_files(source):
    found = {it.path.removeprefix("/p1"): sha256(it.read()) for it in sondage.open(source).walk() if it.type == "file"}
    assert found == digests_in("sample.manifest")


def test_the_keys_are_those_of_the_command(sample):
    assert [it.summary() for it in sample.walk().hash("md5")] == objects("ls", SAMPLE, "-r", "--hash", "md5")
    assert [sample.describe(), sample.verify()] == objects("info", SAMPLE) + objects("verify", SAMPLE)
    assert [sample.entry("/p1/etc/hosts").describe()] == objects("info", SAMPLE, "/p1/etc/hosts")


def test_times_are_aware_only_where_the_zone_is_known(case):
    entry = sondage.open(case.raw).entry("/finds.csv")
    assert (entry.modified, entry.modified_ns) == (datetime(1970, 1, 2, tzinfo=UTC), 86_400 * 10**9)
    on_fat = sondage.open(io.BytesIO(unpacked("windows_fs/fat16.img"))).entry("/UPPER.TXT")
    assert on_fat.modified.tzinfo is None and on_fat.changed is None and on_fat.changed_ns is None
    assert on_fat.modified.isoformat() == on_fat.summary()["modified"]


def test_streams_links_and_deleted_entries():
    ntfs = sondage.open(io.BytesIO(unpacked("windows_fs/ntfs.img")))
    rich = ntfs.entry("/Rich in attributes.txt")
    assert rich.streams() == {f"stream{it}": 150 * it for it in range(12)}
    assert len(rich.open("stream3").read()) == 450
    assert ntfs.entry("/wsl").link_target() == "/etc/hosts"
    deleted = [it for it in ntfs.walk(deleted=True) if it.deleted]
    assert deleted and not any(it.deleted for it in ntfs.walk())
    assert ntfs.entry(deleted[0].path, deleted=True).deleted


def test_options_reach_the_library(tmp_path):
    assert sondage.open(SAMPLE, format="raw").media().size == SAMPLE.stat().st_size
    for name in ("detached", "detached-header"):
        (tmp_path / name).write_bytes(unpacked(f"locked/{name}.img"))
    keys = {"key_file": TESTDATA / "locked/luks.key", "password": "spade"}
    locked = sondage.open(tmp_path / "detached", disks=tmp_path / "detached-header", **keys)
    assert locked.data("/").read(4096) == unpacked("locked/text.img")[:4096]
    with pytest.raises(sondage.LimitError):
        sondage.open(SAMPLE, limits={"block-size": 512})
    with pytest.raises(ValueError, match="no limit"):
        sondage.open(SAMPLE, limits={"depth": 1})


def test_exceptions_fit_those_of_python(sample, tmp_path):
    with pytest.raises(FileNotFoundError) as absent:
        sample.entry("/p1/absent")
    assert absent.value.path == "/p1/absent"
    with pytest.raises(FileNotFoundError):
        sondage.open(tmp_path / "absent")
    with pytest.raises(IsADirectoryError):
        sample.entry("/p1/etc").open()
    with pytest.raises(sondage.UnsupportedError):
        sample.entry("/p2/a")
    with pytest.raises(sondage.PasswordError):
        sondage.open(LAPTOP).entry("/p2/Users")
    with pytest.raises(sondage.WrongPasswordError):
        sondage.open(LAPTOP, password="spade").entry("/p2/Users")
    with pytest.raises(sondage.PasswordError):
        sondage.open(io.BytesIO(unpacked("locked/luks2-xts.img"))).walk()
    with sample:
        pass
    with pytest.raises(ValueError, match="closed"):
        sample.media()


def test_an_error_spoils_one_entry_and_is_never_unseen(damaged, case):
    evidence, errors = sondage.open(damaged), []
    for _ in range(2):
        with pytest.warns(sondage.UnreadWarning) as warned:
            paths = [it.path for it in evidence.walk()]
        assert "/d1" in [it.message.args[0].path for it in warned] and paths[-1] == "/lost+found"
        assert warned[0].filename == __file__
    hashed = {it.path: it for it in evidence.walk(on_error=errors.append).hash("md5") if it.type == "file"}
    assert all(isinstance(it, sondage.DamageError) for it in errors)
    spoiled = {path for path, it in hashed.items() if it.error}
    assert spoiled and spoiled <= {it.path for it in errors}
    assert all(it.digests == ({} if it.error else {"md5": case.md5[path]}) for path, it in hashed.items())
    assert any(it["damage"] for it in evidence.findings())


def test_a_read_that_touches_damage_raises_and_is_never_short(damaged):
    entry = next(it for it in sondage.open(damaged).walk(on_error=id).hash("md5") if it.type == "file" and it.error)
    with entry.open() as file, pytest.raises(sondage.DamageError):
        file.read()


class Failing(io.BytesIO):
    failure = None

    def read(self, size=-1):
        if self.failure:
            raise self.failure
        return super().read(size)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("failure", [KeyError("own"), OSError(5, "own"), FileNotFoundError("own")])
def test_an_exception_of_the_file_object_comes_back_as_itself_and_is_no_damage(case, tmp_path, failure, remote):
    file = Failing(case.raw.read_bytes())
    evidence = sondage.open(file, remote=remote)
    file.failure = failure
    jobs = [
        evidence.verify,
        evidence.media().read,
        lambda: list(evidence.walk(on_error=pytest.fail).hash("md5")),
        lambda: evidence.media().export(tmp_path / "disk", salvage=True),
    ]
    for job in jobs:
        with pytest.raises(type(failure)) as raised:
            job()
        assert raised.value is failure
    file.failure = None
    assert evidence.findings() == [] and evidence.verify()["passed"]


def test_an_outage_leaves_no_description_or_walk_that_looks_whole():
    file = Failing(SAMPLE.read_bytes())
    evidence = sondage.open(file)
    walk, file.failure = evidence.walk(), KeyError("own")
    for call in (evidence.describe, lambda: list(walk)):
        with pytest.raises(KeyError):
            call()
    file.failure = None
    with pytest.raises(RuntimeError, match="broken off"):
        list(walk)


def test_a_process_can_end_while_requests_are_in_flight():
    script = """
import io, os, sondage, time
class Slow(io.BytesIO):
    def read(self, size):
        time.sleep(0.002)
        return super().read(size)
slow = sondage.open(Slow(b"1" * (64 << 20)), remote=True).media()
"""
    subprocess.run([sys.executable, "-c", script + "slow.read(20 << 20)"], check=True, timeout=100)


def test_a_file_behaves_as_one_in_memory_does(case):
    ours, theirs = sondage.open(case.e01).media(), io.BytesIO(case.raw.read_bytes())
    buffer = bytearray(70_000)
    steps = [
        lambda it: it.read(1),
        lambda it: it.seek(9 << 20),
        lambda it: (it.readline(), it.readline(3), it.readline(0), it.tell()),
        lambda it: (it.readinto(buffer), bytes(buffer)),
        lambda it: (it.seek(-5, io.SEEK_CUR), it.read(5 << 20)),
        lambda it: (it.seek(-10, io.SEEK_END), it.read(), it.read(1)),
        lambda it: (it.seek(1 << 40), it.read(), it.readline(), it.tell()),
    ]
    assert all(step(ours) == step(theirs) for step in steps)
    with pytest.raises(OSError):
        ours.seek(-1)
    with pytest.raises(io.UnsupportedOperation):
        ours.write(b"x")
    with ThreadPoolExecutor(4) as pool:
        pieces = pool.map(lambda offset: ours.read_at(offset, 1 << 20), range(0, ours.size, 1 << 20))
    assert b"".join(pieces) == theirs.getvalue()


def test_the_standard_library_takes_our_files(sample):
    hosts = sample.entry("/p1/etc/hosts")
    assert list(io.TextIOWrapper(hosts.open())) == ["127.0.0.1 localhost\n"]
    assert hashlib.file_digest(sample.media(), "sha256").hexdigest() == (TESTDATA / "sample.sha256").read_text().strip()


def test_pytsk3_reads_our_disk(sample):
    disk = sample.media()

    class Image(pytsk3.Img_Info):
        def read(self, offset, size):
            return disk.read_at(offset, size)

        def get_size(self):
            return disk.size

    volume = pytsk3.FS_Info(Image(url="", type=pytsk3.TSK_IMG_TYPE_EXTERNAL), offset=1 << 20)
    assert volume.open("/etc/hosts").read_random(0, 20) == b"127.0.0.1 localhost\n"


def test_libyal_reads_our_decrypted_volume():
    laptop, volume = sondage.open(LAPTOP, password="trowel"), pyfsntfs.volume()
    volume.open_file_object(laptop.enter("/p2").media())
    theirs = volume.get_file_entry_by_path("\\Users\\zoe\\guest.vhdx").read()
    assert theirs.startswith(b"vhdxfile") and theirs == laptop.entry("/p2/Users/zoe/guest.vhdx").read()


def test_the_wheel_gives_the_command_with_its_statuses():
    def run(*words):
        return subprocess.run(words, capture_output=True, check=False)

    assert run(COMMAND, "cat", SAMPLE, "/p1/etc/hosts").stdout == b"127.0.0.1 localhost\n"
    assert [run(COMMAND, "cat", SAMPLE, "/p1/absent").returncode, run(COMMAND, "dig").returncode] == [1, 2]
    assert run(sys.executable, "-m", "sondage", "--version").stdout.split() == [b"sondage", sondage.__version__.encode()]

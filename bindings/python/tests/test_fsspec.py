"""Evidence as a file system of fsspec, and in one."""

import pickle
import shutil

import fsspec
import pandas
import pytest
import sondage
from fsspec.tests.abstract import AbstractFixtures, AbstractGetTests
from samples import LAPTOP, make_ext4, unpacked
from sondage.fsspec import SondageFileSystem


class Staged(SondageFileSystem):
    """The scenarios write, so those writes go to a folder that is then made into an image."""

    def __init__(self, folder):
        self.tree, self.image = folder / "tree", folder / "image"
        self.tree.mkdir()
        super().__init__(make_ext4(self.tree, self.image, "2M"))

    def pipe(self, path, value=None):
        staged = self.tree / path[1:]
        (staged if value is None else staged.parent).mkdir(parents=True, exist_ok=True)
        if value is not None:
            staged.write_bytes(value)
        self.evidence = sondage.open(make_ext4(self.tree, self.image, "2M"))

    mkdir = makedirs = pipe

    def touch(self, path):
        self.pipe(path, b"")

    def rm(self, path, recursive):
        shutil.rmtree(self.tree / path[1:])


class TestGet(AbstractFixtures, AbstractGetTests):
    @pytest.fixture
    def fs(self, tmp_path_factory):
        return Staged(tmp_path_factory.mktemp("staged"))

    @pytest.fixture
    def fs_path(self):
        return "/"


def test_pandas_reads_a_file_in_a_set_of_segments(case):
    assert pandas.read_csv(f"sondage://finds.csv::{case.e01}")["sherds"].sum() == 42


def test_options_go_through_a_url_and_through_pickle():
    path = "p2/Users/zoe/guest.vhdx/p1/etc/hosts"
    with fsspec.open(f"sondage://{path}::file://{LAPTOP}", sondage={"password": "trowel"}) as file:
        hosts = file.read()
    copy = pickle.loads(pickle.dumps(fsspec.filesystem("sondage", fo=str(LAPTOP), password="trowel")))
    assert b"localhost" in hosts and copy.cat(path) == hosts
    assert copy.ls("p2/Users/zoe/guest.vhdx/", detail=False) == ["/p2/Users/zoe/guest.vhdx/p1"]


def test_a_name_with_brackets_is_that_file(case):
    files = SondageFileSystem(case.raw)
    assert files.cat("a[1].txt") == b"bracket" and files.glob("a[0-9].txt") == ["/a1.txt"]
    assert files.find("") == sorted(case.files)
    assert files.cat_file("finds.csv", -5, -1) == b"2,38"
    with pytest.raises(OSError, match="never written"):
        files.open("new", "wb")


def test_what_cannot_be_read_does_not_pass_for_absent(damaged):
    with pytest.warns(sondage.UnreadWarning) as warned:
        SondageFileSystem(damaged).find("")
    assert "/d1" in [it.message.args[0].path for it in warned]
    with pytest.raises(sondage.PasswordError):
        SondageFileSystem(LAPTOP).exists("p2/Users")


def test_a_parent_comes_through_the_same_storage_but_not_from_another_folder():
    memory, child = fsspec.filesystem("memory"), unpacked("virtual_disks/on-raw.qcow2")
    climbing = child.replace(b"original.raw", b"../else/base")
    memory.pipe({"/lab/case/child": child, "/lab/case/climbing": climbing})
    memory.pipe(dict.fromkeys(["/lab/case/original.raw", "/lab/else/base"], unpacked("virtual_disks/original.raw")))
    disk = sondage.open("memory://lab/case/child").media().read()
    assert disk == unpacked("virtual_disks/changed.raw")
    with pytest.raises(PermissionError, match="outside"):
        sondage.open("memory://lab/case/climbing").media().read()
    assert sondage.open("memory://lab/case/climbing", search_dirs="memory://lab/else").media().read() == disk

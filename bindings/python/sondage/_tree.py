"""Evidence and its entries."""

import errno
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import Any, Self, Unpack

from . import _native
from ._arguments import Progress, several
from ._errors import message_of
from ._file import File
from ._walk import Walk, WalkOptions

_EPOCH = datetime(1970, 1, 1)


class Evidence:
    """An opened file or volume, and the tree in it. Any number of threads can read it at once.

    A path starts at "/". Partitions are "p1", "p2" and so on, and a path that goes on past a file
    goes inside that file.
    """

    def __init__(self, inner: _native.Evidence) -> None:
        self._opened: _native.Evidence | None = inner

    @property
    def _inner(self) -> _native.Evidence:
        if self._opened is None:
            raise ValueError("the evidence is closed")
        return self._opened

    @property
    def format(self) -> str:
        """The name of the outermost format, such as "ewf"."""
        return self._inner.format

    def entry(self, path: str, *, deleted: bool = False) -> "Entry":
        """The entry at `path`. With `deleted`, a deleted one stands in where no live one is."""
        return Entry(self._inner.entry(path, deleted), self._inner)

    def walk(self, **options: Unpack[WalkOptions]) -> Walk:
        """Every entry, through all volumes. `Walk` describes the options."""
        return self.entry("/", deleted=options.get("deleted", False)).walk(**options)

    def volumes(self) -> list["Entry"]:
        """The partitions of a disk, or the volumes of a container."""
        return [Entry(it, self._inner) for it in self._inner.volumes()]

    def enter(self, path: str) -> "Evidence":
        """The inside of the volume or the file at `path`."""
        return Evidence(self._inner.enter(path))

    def media(self) -> File:
        """The decoded disk, or for a volume its decrypted or assembled bytes."""
        return self.data("")

    def data(self, path: str) -> File:
        """The bytes at `path`, as `sondage cat` gives them. "/" decrypts a volume that fills the disk."""
        return File(self._inner.data(path))

    def unallocated(self) -> File:
        """The free space of the file system, or the gaps of the partition table, end to end."""
        return File(self._inner.unallocated())

    def describe(self) -> dict[str, Any]:
        """The layers with their properties, and the same of each volume: `sondage info --json`."""
        return self._inner.describe()

    def findings(self) -> list[dict[str, Any]]:
        """What was odd but readable so far: each `format`, `message`, `damage`, and any `path`."""
        return self._inner.findings()

    def verify(
        self, hash: str | Iterable[str] = (), *, threads: int | None = None, progress: Progress | None = None
    ) -> dict[str, Any]:
        """Checks all that the format stores, and also computes `hash`: `sondage verify --json`.

        Damage is no exception: `passed` is then false, and `checked` says whether anything was
        there to check.
        """
        return _native.Job(threads, progress).verify(self._inner, several(hash))

    def close(self) -> None:
        """Lets go of the files, once the entries and file objects from it are gone too."""
        self._opened = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<sondage.Evidence {'closed' if self._opened is None else self.format}>"


class Entry:
    """A file, folder, link or volume.

    A time is None where it is not stored, and a `datetime` also outside the years 1 to 9999. One
    whose zone is unknown, as on FAT, is naive, and its nanoseconds count as if it were UTC.
    """

    __slots__ = ("_inner", "_source", "digests", "error")

    digests: dict[str, str]
    """After `Walk.hash`, those of a file by algorithm."""
    error: Exception | None
    """In a walk, why a file has no digests, or why nothing is listed in a volume of unknown kind."""

    def __init__(self, inner: _native.Entry, source: _native.Evidence) -> None:
        self._inner, self._source, self.digests, self.error = inner, source, {}, None

    @property
    def path(self) -> str:
        """The printed path from the outermost evidence, which opens a live entry again."""
        return self._inner.path

    @property
    def name(self) -> str:
        """The printed name, with escapes for what is not text."""
        return self._inner.name

    @property
    def type(self) -> str:
        """One of "file", "directory", "symlink", "volume" and the other types of `ls --json`."""
        return self._inner.kind

    @property
    def size(self) -> int:
        """The size of the contents in bytes."""
        return self._inner.size

    @property
    def id(self) -> int:
        """The number in its file system, such as the inode."""
        return self._inner.id

    @property
    def deleted(self) -> bool:
        """Whether it is deleted. `describe` says how far its contents can be trusted."""
        return self._inner.deleted

    @property
    def mode(self) -> int | None:
        """The permission bits, where they are stored."""
        return self._inner.access[0]

    @property
    def uid(self) -> int | None:
        """The owner, where one is stored."""
        return self._inner.access[1]

    @property
    def gid(self) -> int | None:
        """The group, where one is stored."""
        return self._inner.access[2]

    @property
    def modified(self) -> datetime | None:
        """When the contents were last written."""
        return _as_datetime(self._inner.time(0))

    @property
    def modified_ns(self) -> int | None:
        """The same, in nanoseconds since 1970."""
        return _as_nanoseconds(self._inner.time(0))

    @property
    def accessed(self) -> datetime | None:
        """When the contents were last read."""
        return _as_datetime(self._inner.time(1))

    @property
    def accessed_ns(self) -> int | None:
        """The same, in nanoseconds since 1970."""
        return _as_nanoseconds(self._inner.time(1))

    @property
    def changed(self) -> datetime | None:
        """When the metadata was last changed."""
        return _as_datetime(self._inner.time(2))

    @property
    def changed_ns(self) -> int | None:
        """The same, in nanoseconds since 1970."""
        return _as_nanoseconds(self._inner.time(2))

    @property
    def created(self) -> datetime | None:
        """When it was made."""
        return _as_datetime(self._inner.time(3))

    @property
    def created_ns(self) -> int | None:
        """The same, in nanoseconds since 1970."""
        return _as_nanoseconds(self._inner.time(3))

    def open(self, stream: str | None = None, *, stored: bool = False) -> File:
        """The contents, or a named stream or extended attribute.

        With `stored`, what lies past the valid data length is given in place of zeros.
        """
        if stream is None and self.type == "directory":
            raise IsADirectoryError(errno.EISDIR, "a folder has no contents", self.path)
        return File(self._inner.data(stream, stored))

    def read(self) -> bytes:
        """All of the contents."""
        return self.open().read()

    def slack(self) -> File:
        """What lies between the end of the contents and the end of their last cluster."""
        return File(self._inner.slack())

    def link_target(self) -> str:
        """Where a symbolic link points. Links are never followed."""
        return self._inner.link_target()

    def streams(self) -> dict[str, int]:
        """The size of each named stream and fork, by name."""
        return {name: size for name, size, is_xattr in self._inner.streams() if not is_xattr}

    def xattrs(self) -> dict[str, int]:
        """The size of each extended attribute, by name."""
        return {name: size for name, size, is_xattr in self._inner.streams() if is_xattr}

    def enter(self) -> Evidence:
        """The inside of a volume, or of a file that is an image or a container."""
        return Evidence(self._inner.enter())

    def walk(self, **options: Unpack[WalkOptions]) -> Walk:
        """All in and below a folder or a volume, or any other entry alone."""
        return Walk(self._inner, self._source, options)

    def summary(self) -> dict[str, Any]:
        """The object of `sondage ls --json`, with `error` if something could not be read."""
        summary = self._inner.describe(False) | self.digests
        return summary if self.error is None else summary | {"error": message_of(self.error)}

    def describe(self) -> dict[str, Any]:
        """The summary with what is special to the format, and the runs: `sondage info --json`."""
        return self._inner.describe(True)

    def __repr__(self) -> str:
        return f"<sondage.Entry {self.type} {self.path!r}>"


def _as_nanoseconds(time: tuple[int, int | None] | None) -> int | None:
    return None if time is None else time[0]


def _as_datetime(time: tuple[int, int | None] | None) -> datetime | None:
    if time is None:
        return None
    nanoseconds, minutes = time
    # A stored offset can be one that no zone has.
    offset = timedelta(minutes=minutes if minutes and abs(minutes) < 24 * 60 else 0)
    try:
        clock = _EPOCH + timedelta(microseconds=nanoseconds // 1000) + offset
    except OverflowError:
        return None
    return clock if minutes is None else clock.replace(tzinfo=timezone(offset))

"""Walks, and the jobs on them."""

import os
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict

from . import _native
from ._arguments import Progress, StrPath, several
from ._errors import warn

if TYPE_CHECKING:
    from ._tree import Entry


class WalkOptions(TypedDict, total=False):
    recursive: bool
    deleted: bool
    nested: bool
    roots: bool
    include: str | Iterable[str] | None
    exclude: str | Iterable[str] | None
    include_from: StrPath | None
    exclude_from: StrPath | None
    after: datetime | None
    before: datetime | None
    min_size: int | None
    max_size: int | None
    skip_hashes: StrPath | Iterable[str] | None
    only_hashes: StrPath | Iterable[str] | None
    on_error: Callable[[Exception], object] | None


class Share(NamedTuple):
    """One task's part of a walk: in a volume, but not in some below it, and between two positions."""

    inside: str
    outside: list[str]
    first: int = 0
    last: int = (1 << 64) - 1


class Notice(NamedTuple):
    """Something that an extraction did not write exactly as it is."""

    kind: str
    """One of "failed", "salvaged", "renamed", "skipped" and "doubtful"."""
    path: str
    message: str
    error: Exception | None


class Extraction(NamedTuple):
    """How many entries were written, and what there is to say of single ones."""

    written: int
    notices: list[Notice]


class Walk:
    """An iterator over entries: each folder's by name, and a folder before what it holds.

    An error spoils one entry or one part of a folder, and the walk goes on. It goes to `on_error`,
    which may raise, or else becomes an `UnreadWarning`. An outage of the storage is always raised.
    Each job makes the walk anew.

    Options:
        recursive: Whether to go into folders and volumes, as by default.
        deleted: Whether to add deleted entries.
        nested: Whether to go into files that are images or containers.
        roots: Whether to add the root folder of each file system.
        include, exclude: Globs, in any letter case. With no slash, one matches at any depth.
        include_from, exclude_from: A file of globs, one a line.
        after, before: Bounds on the time of modification. A naive one counts as UTC.
        min_size, max_size: Bounds on the size of files.
        skip_hashes, only_hashes: MD5, SHA-1 or SHA-256 digests, or the path of a list of them.
    """

    def __init__(self, start: _native.Entry, source: _native.Evidence, options: WalkOptions) -> None:
        if unknown := options.keys() - WalkOptions.__optional_keys__:
            raise TypeError(f"walk() got an unexpected keyword argument {min(unknown)!r}")
        reach = {"recursive": True, "deleted": False, "nested": False, "roots": False} | options
        choosing = dict.fromkeys(WalkOptions.__optional_keys__) | options
        choosing.update(include=_globs(options.get("include")), exclude=several(options.get("exclude")))
        choosing.update(after=_nanoseconds(options.get("after")), before=_nanoseconds(options.get("before")))
        choosing.update(skip_hashes=_list(options.get("skip_hashes")), only_hashes=_list(options.get("only_hashes")))
        self._plan, self._source = _native.Plan(start, reach, choosing), source
        self._on_error = options.get("on_error") or warn
        self._rest: Iterator[Entry] | None = None
        self._is_broken_off = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> "Entry":
        if self._is_broken_off:
            raise RuntimeError("the walk was broken off; make a new one")
        self._rest = self._rest or self.hash(())
        try:
            return next(self._rest)
        except BaseException as error:
            self._is_broken_off = not isinstance(error, StopIteration)
            raise

    def hash(
        self, algorithms: str | Iterable[str], *, threads: int | None = None, progress: Progress | None = None
    ) -> Iterator["Entry"]:
        """The entries, each file with its `digests` by "md5", "sha1" or "sha256"."""
        return self._entries(_native.Job(threads, progress), several(algorithms), None)

    def timeline(self, *, threads: int | None = None, progress: Progress | None = None) -> Iterator[str]:
        """The lines of a bodyfile, always with deleted entries and roots. Progress counts entries."""
        for lines in _without_errors(self._plan.timeline(_native.Job(threads, progress)), self._on_error):
            yield from (line + "\n" for line in lines.split("\n")[:-1])

    def extract(
        self,
        folder: StrPath,
        *,
        streams: bool = False,
        xattrs: bool = False,
        manifest: StrPath | None = None,
        overwrite: bool = False,
        salvage: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Extraction:
        """Writes the entries into `folder`, as `sondage extract` does.

        The errors among the notices also go to `on_error`, at the end.
        """
        job = _native.Job(threads, progress, salvage, overwrite)
        with_source = (manifest, self._source) if manifest else None
        written, told = self._plan.extract(job, folder, streams, xattrs, with_source)
        notices = [Notice(*it) for it in told]
        for error in (it.error for it in notices if it.error):
            self._on_error(error)
        return Extraction(written, notices)

    def _entries(self, job: _native.Job, algorithms: list[str], share: Share | None) -> Iterator["Entry"]:
        return _wrapped(self._plan.entries(job, algorithms, share), self._source, self._on_error)


def _wrapped(
    items: _native.Items, source: _native.Evidence, on_error: Callable[[Exception], object]
) -> Iterator["Entry"]:
    from ._tree import Entry

    for inner, digests, error in _without_errors(items, on_error):
        entry = Entry(inner, source)
        entry.digests, entry.error = digests, error
        if error and entry.type != "volume":
            on_error(error)
        yield entry


def _without_errors(items: _native.Items, on_error: Callable[[Exception], object]) -> Iterator[Any]:
    while taken := items.take():
        for item in taken:
            if isinstance(item, Exception):
                on_error(item)
            else:
                yield item


def _globs(given: str | Iterable[str] | None) -> list[str]:
    globs = several(given)
    if given is not None and not globs:
        raise ValueError("the list is empty, and would choose nothing")
    return globs


def _list(given: StrPath | Iterable[str] | None) -> StrPath | list[str] | None:
    return given if given is None or isinstance(given, str | os.PathLike) else list(given)


def _nanoseconds(time: datetime | None) -> int | None:
    if time is None:
        return None
    since = time.replace(tzinfo=time.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since // timedelta(microseconds=1) * 1000

"""Many images on Dask. Each task opens its image anew, and can be run again if its worker dies."""

import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import dask
import dask.bag

from . import _native
from ._arguments import StrPath, several
from ._errors import Error, message_of
from ._opening import open as open_evidence
from ._tree import Evidence
from ._walk import Share, WalkOptions

Row = dict[str, Any]
_OPENING = inspect.signature(open_evidence).parameters.keys() - {"source"}
_WALKING = WalkOptions.__optional_keys__ - {"on_error", "roots", "recursive"}
# Each run walks its whole volume, and a hostile table can state any size.
_MOST_RUNS = 256


def entries(
    sources: StrPath | Iterable[StrPath],
    hash: str | Iterable[str] = (),
    *,
    run_size: int = 64 << 30,
    threads: int | None = None,
    **options: Any,
) -> dask.bag.Bag:
    """A bag of dictionaries with the keys of `sondage ls -r --json`, and `source`.

    There is a task for each volume, and with `hash` one for each `run_size` bytes along it. To find
    them, each image is opened at once, by the scheduler that is set. What cannot be read is a row
    with an `error`. `threads` is for each task, and the options are those of `open` and `walk`.
    """
    opening, walking = _divided(options, _WALKING)
    names, algorithms = _names(sources), several(hash)
    if run_size < 1:
        raise ValueError("run_size is a positive number of bytes")
    # A choice by digest would hash each file again in every run.
    has_runs = algorithms and not walking.keys() & {"skip_hashes", "only_hashes"}
    plans = dask.compute(*(dask.delayed(_plan)(it, opening, run_size if has_runs else None) for it in names))
    tasks = [(name, share) for name, plan in zip(names, plans, strict=True) for share in plan]
    bag = dask.bag.from_sequence(tasks, partition_size=1)
    return bag.map_partitions(_rows, opening, walking, algorithms, threads)


def verify(
    sources: StrPath | Iterable[StrPath], hash: str | Iterable[str] = (), *, threads: int | None = None, **options: Any
) -> dask.bag.Bag:
    """A bag with one dictionary for each image: the keys of `sondage verify --json`, and `source`.

    One that could not be verified has an `error`, and neither `passed` nor `checked` is true.
    """
    opening, _ = _divided(options, frozenset())
    return dask.bag.from_sequence(_names(sources), partition_size=1).map(_verified, opening, several(hash), threads)


def _names(sources: StrPath | Iterable[StrPath]) -> list[str]:
    return [os.fspath(it) for it in several(sources)]


def _divided(options: Mapping[str, Any], walking: frozenset[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    if unknown := options.keys() - _OPENING - walking:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    # Every task needs all of what an iterator holds.
    whole = {key: list(it) if isinstance(it, Iterator) else it for key, it in options.items()}
    return {key: whole[key] for key in whole.keys() & _OPENING}, {key: whole[key] for key in whole.keys() & walking}


def _plan(source: str, opening: dict[str, Any], run_size: int | None) -> list[Share]:
    try:
        return list(_shares(open_evidence(source, **opening), "", None, run_size))
    except Exception:  # noqa: BLE001
        # The one task tries again, and makes a row of the error.
        return [Share("", [])]


def _shares(evidence: Evidence | None, path: str, size: int | None, run_size: int | None) -> Iterator[Share]:
    volumes = evidence.volumes() if evidence else []
    if volumes:
        yield Share(path, [it.path for it in volumes])
    for volume in volumes:
        try:
            inside = volume.enter()
        except OSError:
            inside = None
        yield from _shares(inside, volume.path, volume.size, run_size)
    if not volumes:
        if size is None and evidence and run_size:
            size = evidence.describe().get("size")
        runs = min(_MOST_RUNS, -(-size // run_size)) if size and run_size else 1
        starts = [(size or 0) * run // runs for run in range(runs)]
        yield from (Share(path, [], start, end - 1) for start, end in pairwise([*starts, 1 << 64]))


def _rows(
    tasks: Iterable[tuple[str, Share]],
    opening: dict[str, Any],
    walking: dict[str, Any],
    algorithms: list[str],
    threads: int | None,
) -> list[Row]:
    return [
        {"source": source} | row
        for source, share in tasks
        for row in _rows_of(source, Share(*share), opening, walking, algorithms, threads)
    ]


def _rows_of(
    source: str, share: Share, opening: dict[str, Any], walking: dict[str, Any], algorithms: list[str], threads: int | None
) -> list[Row]:
    rows: list[Row] = []
    errors: list[Exception] = []

    def settle(own: Exception | None = None) -> None:
        """The errors of an entry follow it, and its row has the first."""
        for error in (it for it in errors if it is not own):
            path = getattr(error, "path", None) or "/"
            if not rows or rows[-1]["path"] != path or "type" not in rows[-1]:
                rows.append({"path": path})
            rows[-1].setdefault("error", message_of(error))
        errors.clear()

    try:
        evidence = open_evidence(source, **opening)
        rows += _damage_in(evidence, share.inside) if share.first == 0 else []
        walk = evidence.walk(roots=True, on_error=errors.append, **walking)
        for entry in walk._entries(_native.Job(threads, None), algorithms, share):
            settle(entry.error)
            row = entry.summary()
            # A root is listed only for its streams.
            if not entry.path.endswith("/") or row.keys() & {"streams", "xattrs", "error"}:
                rows.append(row)
        settle()
    except Exception as error:  # noqa: BLE001
        settle()
        rows.append({"path": share.inside or "/", "error": message_of(error)})
    return rows


def _damage_in(evidence: Evidence, path: str) -> list[Row]:
    """Only what opening finds, since what reading finds depends on the share."""
    try:
        findings = evidence.enter(path).findings()
    except Error:
        # The walk comes to the same error.
        return []
    damage = (it for it in findings if it["damage"])
    return [{"path": path or "/", "error": f"{it['format']}: {it['message']}", "finding": True} for it in damage]


def _verified(source: str, opening: dict[str, Any], algorithms: list[str], threads: int | None) -> Row:
    try:
        return {"source": source} | open_evidence(source, **opening).verify(algorithms, threads=threads)
    except Exception as error:  # noqa: BLE001
        return {"source": source, "passed": False, "checked": False, "error": message_of(error)}

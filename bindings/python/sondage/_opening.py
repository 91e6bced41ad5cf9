"""Opening a path, a URL or a file object."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import _native, _storage
from ._arguments import StrPath, several
from ._tree import Evidence

# A key file may be a device without an end, of which cryptsetup reads this much.
_LONGEST_KEY_FILE = 8 << 20


def open(
    source: StrPath | _storage.Readable,
    *,
    password: str | Iterable[str] | None = None,
    key_file: StrPath | bytes | Iterable[StrPath | bytes] | None = None,
    key: bytes | Iterable[bytes] | None = None,
    disks: StrPath | Iterable[StrPath] | None = None,
    search_dirs: StrPath | Iterable[StrPath] | None = None,
    snapshot: str | None = None,
    replay: bool = False,
    format: str | None = None,
    sector_size: int | None = None,
    code_page: str | int | None = None,
    cache_size: int | None = None,
    limits: Mapping[str, int] | None = None,
    remote: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Evidence:
    """Opens evidence, whatever its format.

    Args:
        source: A path, a URL of fsspec, or a binary file object, which has no segments or parents
            and is read from other threads until the evidence is gone.
        password: Passwords and recovery passwords. Whatever is encrypted tries all, and all keys.
        key_file: A key file of LUKS or a startup key of BitLocker, by its path or its contents.
        key: The key of a volume's data itself.
        disks: Further disks of an array or group. With a URL, they are names in its folder.
        search_dirs: Folders of the host in which segments and parents are looked for. A URL on
            the source's own storage allows the paths that the evidence records to lead there.
        snapshot: The name or id of a snapshot to open.
        replay: Whether to apply the pending journals of ext and HFS+, in memory.
        format: The format to prefer where several fit. "raw" leaves the file undecoded.
        sector_size: The sector size for partition tables.
        code_page: The code page of legacy names and text.
        cache_size: The bytes of decoded blocks and tables to keep.
        limits: New values for the limits that errors name.
        remote: Whether the storage is slow to answer, so that it is read ahead with many requests
            in flight. By default that is so for a URL and for a file on a network share.
        storage_options: What fsspec needs for the URL, such as credentials.
    """
    folders = [os.fspath(it) for it in several(search_dirs)]
    given = {
        "passwords": several(password),
        "key_files": [it if isinstance(it, bytes) else _read_key(it) for it in several(key_file)],
        "keys": several(key),
        "disks": several(disks),
        "search_dirs": [it for it in folders if not _is_url(it)],
        "snapshot": snapshot,
        "replay": replay,
        "format": format,
        "sector_size": sector_size,
        "code_page": None if code_page is None else str(code_page),
        "cache_size": cache_size,
        "limits": dict(limits or {}),
        "remote": remote,
    }
    if isinstance(source, str) and _is_url(source):
        from fsspec.core import url_to_fs
        from fsspec.implementations.local import LocalFileSystem

        filesystem, source = url_to_fs(source, **(storage_options or {}))
        if not isinstance(filesystem, LocalFileSystem):
            allowed = [filesystem._strip_protocol(it) for it in folders if _is_url(it)]
            folder = _storage.Folder(filesystem, str(source), allowed)
            return Evidence(_native.Options(given | {"remote": remote is not False}).open_in(folder, folder.name))
    if isinstance(source, str | os.PathLike):
        return Evidence(_native.Options(given).open_path(source))
    if not hasattr(source, "seek"):
        raise TypeError(f"expected a path, a URL or a binary file object, not {type(source).__name__}")
    return Evidence(_native.Options(given).open_stored(_storage.of_file(source), _storage.path_on_host(source)))


def _is_url(text: str) -> bool:
    return "://" in text


def _read_key(path: StrPath) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(_LONGEST_KEY_FILE)

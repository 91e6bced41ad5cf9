"""File objects and fsspec's file systems, as the library reads them: from many threads at once."""

import atexit
import io
import os
import posixpath
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any, Protocol, TypeAlias
from urllib.parse import quote, unquote, urlsplit

from . import _native

atexit.register(_native.close_storage)

_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_FORBIDDEN = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)

Stored: TypeAlias = tuple[Callable[[int, int], bytes], int]
"""A function of an offset and a size, and the length."""


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...
    def seek(self, offset: int, whence: int = 0, /) -> object: ...
    def tell(self) -> int: ...


def of_file(file: Readable) -> Stored:
    if isinstance(file, io.TextIOBase):
        raise TypeError("the file must be opened in binary mode")
    turn = threading.Lock()

    def read(offset: int, size: int) -> bytes:
        pieces = []
        with turn:
            file.seek(offset)
            while size > 0 and (piece := file.read(size)):
                pieces.append(piece)
                size -= len(piece)
        return b"".join(pieces)

    file.seek(0, io.SEEK_END)
    return read, file.tell()


def path_on_host(file: object) -> str | None:
    name = getattr(file, "name", None)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) and os.path.isfile(name) else None


class Folder:
    """The folder of one file of fsspec. Paths from the evidence stay in it, or in `allowed` ones."""

    def __init__(self, filesystem: Any, path: str, allowed: Iterable[str]) -> None:
        self._filesystem, self._first = filesystem, path
        self._is_web = path.startswith(("http://", "https://"))
        self._origin, whole = self._split(path)
        self._base, self.name = posixpath.split(whole)
        others = (self._split(folder) for folder in allowed)
        self._allowed = [self._base, *(folder for origin, folder in others if origin == self._origin)]
        self._listings: dict[str, dict[str, Any] | None] = {}
        # What fsspec remembers may be from before an upload.
        filesystem.invalidate_cache()
        self._first_size = self._size(self._info(path))

    def open(self, path: str) -> Stored | str | None:
        """The file, the reason why it is refused, or none if it is absent."""
        if path == self.name:
            return self._stored(self._first, self._first_size)
        whole = self._confined(path)
        if whole is None:
            return f"{path} lies outside the image's folder; a URL in search_dirs allows a folder"
        folder, name = posixpath.split(whole)
        listing = self._listing(folder)
        if listing is not None and name not in listing:
            return None
        try:
            info = self._info(self._url(whole)) if listing is None else listing[name]
        except FileNotFoundError:
            return None
        except PermissionError:
            return f"{path} may not be read"
        if info["type"] != "file":
            return f"{path} is not a regular file"
        return self._stored(self._url(whole), self._size(info))

    def names(self, folder: str) -> list[str]:
        whole = self._confined(folder)
        return [] if whole is None else list(self._listing(whole) or ())

    def _info(self, url: str) -> Any:
        """For the web, fsspec tells every failure as an absent file, with the real one as its cause."""
        try:
            return self._filesystem.info(url)
        except FileNotFoundError as absent:
            cause = absent.__cause__
            status = getattr(cause, "status", None)
            if not self._is_web or cause is None or isinstance(cause, FileNotFoundError) or status in _ABSENT:
                raise
            if status in _FORBIDDEN:
                raise PermissionError(f"{url} may not be read") from cause
            raise cause from None

    def _listing(self, folder: str) -> dict[str, Any] | None:
        """One request gives all segments with their sizes. A web server's pages cannot be trusted to."""
        if folder not in self._listings:
            try:
                listed = [] if self._is_web else self._filesystem.ls(self._url(folder), detail=True)
            except (FileNotFoundError, NotADirectoryError, PermissionError, NotImplementedError):
                listed = []
            self._listings[folder] = {posixpath.basename(it["name"].rstrip("/")): it for it in listed} or None
        return self._listings[folder]

    def _confined(self, path: str) -> str | None:
        whole = posixpath.normpath(posixpath.join(self._base, path.replace("\\", "/")))
        whole = "" if whole == "." else whole

        def lies_in(folder: str) -> bool:
            if not folder:
                return not (whole + "/").startswith(("../", "/")) or not whole
            return (whole + "/").startswith(folder.rstrip("/") + "/")

        return whole if any(map(lies_in, self._allowed)) else None

    def _split(self, url: str) -> tuple[str, str]:
        if not self._is_web:
            return "", url
        parts = urlsplit(url)
        return f"{parts.scheme}://{parts.netloc}", unquote(parts.path)

    def _url(self, path: str) -> str:
        return self._origin + quote(path) if self._is_web else path

    def _stored(self, url: str, size: int) -> Stored:
        return lambda offset, count: self._filesystem.cat_file(url, start=offset, end=offset + count), size

    @staticmethod
    def _size(info: dict[str, Any]) -> int:
        if info["type"] == "directory":
            raise IsADirectoryError(f"{info['name']} is a folder")
        if info.get("size") is None:
            raise OSError(f"the storage does not tell the size of {info['name']}")
        return int(info["size"])

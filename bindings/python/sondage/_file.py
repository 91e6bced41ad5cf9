"""The file object."""

import errno
import io
import operator
from collections.abc import Iterable
from typing import Any

from . import _native
from ._arguments import Progress, StrPath, several

_FURTHEST = (1 << 64) - 1


class File(io.RawIOBase):
    """A buffered, seekable binary file: a disk, a volume, or a file or stream in one.

    A read is short only at the end. One that touches damage raises, and leaves the position.
    """

    mode = "rb"

    def __init__(self, inner: _native.File) -> None:
        self._opened: _native.File | None = inner
        self._position = 0

    @property
    def _inner(self) -> _native.File:
        if self._opened is None:
            raise ValueError("I/O operation on closed file")
        return self._opened

    @property
    def size(self) -> int:
        """The length in bytes."""
        return self._inner.size

    def read_at(self, offset: int, size: int) -> bytes:
        """Reads without using the position, so that any number of threads can at once."""
        return self._inner.read_at(offset, size)

    def hash(
        self, algorithms: str | Iterable[str], *, threads: int | None = None, progress: Progress | None = None
    ) -> dict[str, str]:
        """The digests of all of it, by "md5", "sha1" or "sha256", decoded on all cores."""
        return _native.Job(threads, progress).digest(self._inner, several(algorithms))

    def export(
        self,
        path: StrPath,
        *,
        overwrite: bool = False,
        salvage: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> list[dict[str, Any]]:
        """Writes all of it as a sparse file, which gets its name only once it is whole.

        With `salvage`, damage becomes zeros, and the result has each `offset`, `size` and `error`.
        """
        return _native.Job(threads, progress, salvage, overwrite).export(self._inner, path)

    def read(self, size: int | None = -1, /) -> bytes:
        return self._past(self._inner.read(self._position, _at_most(size)))

    def readall(self) -> bytes:
        return self.read()

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._past(self._inner.line(self._position, _at_most(size)))

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        if whence not in origins:
            raise ValueError(f"invalid whence ({whence})")
        position = origins[whence] + operator.index(offset)
        if not 0 <= position <= _FURTHEST:
            raise OSError(errno.EINVAL, f"{position} is no position in a file")
        self._position = position
        return position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def write(self, _: Any, /) -> int:
        raise io.UnsupportedOperation("evidence is never written to")

    def close(self) -> None:
        self._opened = None
        super().close()

    def _past(self, data: bytes) -> bytes:
        self._position += len(data)
        return data


def _at_most(size: int | None) -> int:
    return _FURTHEST if size is None or size < 0 else size

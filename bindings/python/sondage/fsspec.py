"""Evidence as a read-only file system of fsspec: `sondage://p2/a.csv::s3://bucket/x.E01`."""

import errno
import os
import posixpath
from datetime import datetime
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.core import OpenFile

from ._errors import Error, UnsupportedError, warn
from ._file import File
from ._opening import open as open_evidence
from ._tree import Entry

_TYPES = {"directory": "directory", "volume": "directory", "symlink": "link", "file": "file"}


class SondageFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """The tree of the evidence `fo`. Further options are those of `sondage.open`.

    Only what is absent passes for absent: damage raises or warns, and so does an outage.
    """

    protocol = "sondage"
    root_marker = "/"
    # The cache of instances would keep passwords and open files for good.
    cachable = False

    def __init__(
        self,
        fo: Any = "",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if isinstance(fo, OpenFile):
            fo = fo.open()
        if isinstance(fo, str) and target_protocol and "://" not in fo:
            fo = f"{target_protocol}://{fo}"
        self.evidence = open_evidence(fo, storage_options=target_options, **options)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(it) for it in path]
        return "/" + super()._strip_protocol(path).lstrip("/")

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return _info(self._entry(path), self._strip_protocol(path))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        """With a slash at its end, the path of an image or an archive lists its inside."""
        entry, name = self._entry(path), self._strip_protocol(path)
        if entry.type == "file" and str(path).endswith("/"):
            entry = self.evidence.entry(f"{name}/")
        if entry.type in ("directory", "volume"):
            inside = entry.walk(recursive=False)
            listed = [_info(it, posixpath.join(name, posixpath.basename(it.path))) for it in inside]
        else:
            listed = [_info(entry, name)]
        return listed if detail else [it["name"] for it in listed]

    def _open(self, path: str, mode: str = "rb", **_: Any) -> File:
        if mode != "rb":
            raise OSError(errno.EROFS, "evidence is never written to", path)
        return self._entry(path).open()

    def modified(self, path: str) -> datetime | None:
        return self._entry(path).modified

    def created(self, path: str) -> datetime | None:
        return self._entry(path).created

    def exists(self, path: str, **_: Any) -> bool:
        return self._type(path) is not None

    def isdir(self, path: str) -> bool:
        return self._type(path) == "directory"

    def isfile(self, path: str) -> bool:
        return self._type(path) == "file"

    def walk(self, path: str, maxdepth: int | None = None, topdown: bool = True, on_error: Any = None, **options: Any) -> Any:
        return super().walk(path, maxdepth, topdown, on_error or _keep_from_silence, **options)

    def glob(self, path: str, maxdepth: int | None = None, **options: Any) -> Any:
        """A name such as `a[1].txt` means itself if it is there, and not `a1.txt`."""
        if not set(path) & set("*?") and self.exists(path):
            info = self.info(path)
            return {info["name"]: info} if options.get("detail") else [info["name"]]
        return super().glob(path, maxdepth, **options)

    def get_file(self, rpath: str, lpath: Any, **options: Any) -> None:
        if self.info(rpath)["type"] not in ("file", "directory"):
            warn(OSError(f"{rpath}: only files and folders are copied"))
        elif os.name == "nt" and set(self._strip_protocol(rpath)) & set("\\:"):
            warn(OSError(f"{rpath}: Windows would take the name for a path; `Walk.extract` renames it"))
        else:
            super().get_file(rpath, lpath, **options)

    def _entry(self, path: str) -> Entry:
        return self.evidence.entry(self._strip_protocol(path))

    def _type(self, path: str) -> str | None:
        try:
            return str(self.info(path)["type"])
        except (FileNotFoundError, ValueError):
            return None
        except UnsupportedError as error:
            # Nothing lies past a plain file, but anything may in a format that is not read.
            if error.format is None:
                return None
            raise


def _info(entry: Entry, name: str) -> dict[str, Any]:
    kind = _TYPES.get(entry.type, "other")
    nanoseconds = entry.modified_ns
    times = {} if nanoseconds is None else {"mtime": nanoseconds / 1e9}
    return {"name": name, "type": kind, "size": entry.size, "ino": entry.id, "islink": kind == "link"} | times


def _keep_from_silence(error: OSError) -> None:
    """A walk of fsspec would pass over any folder that cannot be listed."""
    if isinstance(error, Error):
        warn(error)
    elif not isinstance(error, FileNotFoundError):
        raise error

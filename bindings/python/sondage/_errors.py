"""The exceptions, and which one each error of the library becomes."""

import errno
import os
import sys
import warnings
from types import FrameType


class Error(OSError):
    """Something about the evidence keeps it from being read.

    The built-in exceptions that sondage raises have these attributes too.
    """

    path: str | None = None
    """The entry that it spoils."""
    format: str | None = None
    """The format that found the fault."""
    offset: int | None = None
    """Where the fault lies in the bytes of that format."""


class DamageError(Error):
    """A structure is corrupt, the data is cut short, or a segment or parent is missing."""


class UnsupportedError(Error):
    """The bytes are in no known format, or in a variant that cannot be read."""


class LimitError(Error):
    """The input is past a limit, which `limits` can raise."""


class PasswordError(Error):
    """The data is encrypted, and is still locked."""


class WrongPasswordError(PasswordError):
    """None of the given passwords and keys unlocks it."""


class UnreadWarning(UserWarning):
    """A part could not be read or written, and the work went on. `args[0]` is the exception."""


_CLASSES: dict[str, type[Exception]] = {
    "Corrupt": DamageError,
    "Truncated": DamageError,
    "MissingFile": DamageError,
    "Unrecognised": UnsupportedError,
    "Unsupported": UnsupportedError,
    "Limit": LimitError,
    "PasswordNeeded": PasswordError,
    "WrongPassword": WrongPasswordError,
    "InvalidInput": ValueError,
    "Io": OSError,
    "Output": OSError,
    "Outage": ConnectionError,
}
_NUMBERS = {"NotFound": errno.ENOENT, "AlreadyExists": errno.EEXIST, "Refused": errno.EACCES}


def exception(
    kind: str, text: str, number: int | None, parts: tuple[str | None, str | None, int | None, str]
) -> Exception:
    """Is called from Rust."""
    path, format, offset, message = parts
    if kind == "MissingFile" and format is None:
        kind = "NotFound"
    made: Exception
    if kind in _NUMBERS:
        made = OSError(_NUMBERS[kind], text)
    elif number is not None and kind in ("Io", "Output", "Outage"):
        # With the code of Windows in its place, the number is derived from that.
        made = _CLASSES[kind](*((0, text, None, number) if os.name == "nt" else (number, text)))
    else:
        made = _CLASSES.get(kind, Error)(text)
    vars(made).update(path=path, format=format, offset=offset, _message=message)
    return made


def message_of(error: Exception) -> str:
    """Its text as `--json` has it, without the path."""
    return getattr(error, "_message", None) or f"{type(error).__name__}: {error}"


def warn(error: Exception) -> None:
    """Warns in the name of the caller's code, and as often as it comes up."""
    frame: FrameType = sys._getframe()
    while frame.f_globals.get("__package__") == __package__ and frame.f_back:
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "")
    warnings.warn_explicit(UnreadWarning(error), UnreadWarning, frame.f_code.co_filename, frame.f_lineno, module)

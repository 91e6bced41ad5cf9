"""Reads forensic disk images, partition tables, file systems and legacy containers.

    evidence = sondage.open("laptop.E01")
    for entry in evidence.walk():
        print(entry.path, entry.size, entry.modified)
    hosts = evidence.entry("/p2/vms/guest.vhdx/p1/etc/hosts").read()

It never writes to evidence. What cannot be read is an exception or a warning, and never zeros.
"""

from . import _native
from ._errors import (
    DamageError,
    Error,
    LimitError,
    PasswordError,
    UnreadWarning,
    UnsupportedError,
    WrongPasswordError,
)
from ._file import File
from ._opening import open
from ._tree import Entry, Evidence
from ._walk import Extraction, Notice, Walk

__version__ = _native.VERSION
__all__ = [
    "DamageError",
    "Entry",
    "Error",
    "Evidence",
    "Extraction",
    "File",
    "LimitError",
    "Notice",
    "PasswordError",
    "UnreadWarning",
    "UnsupportedError",
    "Walk",
    "WrongPasswordError",
    "open",
]

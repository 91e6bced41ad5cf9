"""The forms in which arguments are taken."""

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

StrPath: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int | None], object]
"""Is told how many bytes are done, and of how many if that is known."""


def several(given: str | StrPath | Iterable[Any] | None) -> list[Any]:
    """A list of none, one or many."""
    if given is None:
        return []
    return [given] if isinstance(given, str | bytes | bytearray | os.PathLike) else list(given)

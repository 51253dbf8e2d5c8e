"""A `BulkEntry` in little more than half the memory, for the million rows of an import."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from attrs import asdict

from .bulk import BulkEntry

_HEX_ID = re.compile("[0-9a-f]{24}")
_BITS = 32
_MASK = 2**_BITS - 1
_SLOT = vars(BulkEntry)["index"]


def _unpack_id(entry: BulkEntry) -> str | None:
    number = _SLOT.__get__(entry) >> 2 * _BITS
    return f"{number - 1:024x}" if number else None


class _PackedEntry(BulkEntry):
    """Its index, line and id are one number. It compares, prints and copies as a `BulkEntry`."""

    __slots__ = ()

    __class__: Any = BulkEntry
    index: Any = property(lambda entry: _SLOT.__get__(entry) & _MASK)
    line: Any = property(lambda entry: _SLOT.__get__(entry) >> _BITS & _MASK)
    id: Any = property(_unpack_id)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(BulkEntry, **asdict(self, recurse=False)), ()


def packed(entry: BulkEntry) -> BulkEntry:
    """An equal entry, which is smaller if it has a line and an id of the usual form."""
    if entry.line is None or not (entry.id is None or _HEX_ID.fullmatch(entry.id)):
        return entry
    number = 0 if entry.id is None else int(entry.id, 16) + 1
    small = object.__new__(_PackedEntry)
    _SLOT.__set__(small, (number << _BITS | entry.line) << _BITS | entry.index)
    object.__setattr__(small, "action", entry.action)
    object.__setattr__(small, "error", entry.error)
    return small

"""Reading a page of raw rows a column at a time, which is much quicker than an item at a time.

Nearly every cell is text that alone gives its value. A column with any other cell is read row by
row, and that slows no other column.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import chain, repeat
from operator import contains, itemgetter
from typing import Any, TypeAlias

from ._base import instant
from ._schema import Row, Schema
from .fields import ItemRef
from .items import UNREADABLE, Item, RowMapping

Texts: TypeAlias = Sequence[str] | None
"""A column's cells as they were sent, with `""` for an empty one. None if it is not all text."""

# The attributes of an item that hold its own data: the key in a row, and what reads the text there.
OWN_DATA: dict[str, tuple[str, Callable[[str], Any]]] = {
    "id": ("i_id", str),
    "rev_no": ("rev_no", int),
    "created_at": ("created_at", instant),
    "created_by": ("created_by", str),
    "updated_at": ("updated_at", instant),
    "updated_by": ("updated_by", str),
}

_REMEMBERED = 4096  # distinct cells for each column: over ten years of dates
# Numbers that read and format to the same text, each followed by a comma.
_PLAIN_NUMBERS = re.compile(
    r"(?:(?:(?!-0,)-?(?:[1-9][0-9]{0,30}+|0)(?:\.[0-9]{1,30}+(?<!0))?)?,)*+"
)


class ColumnDecoder:
    """Gives `convert(view(row, schema)[name])` for each row of a page.

    Args:
        convert: Its results are remembered and shared between rows, since dates and options recur.
        verbatim: Gives the same for a whole column of text or of plain numbers, with no decoding.
    """

    def __init__(
        self,
        schema: Schema,
        name: str,
        convert: Callable[[Any], Any] | None = None,
        verbatim: Callable[[Sequence[str]], Sequence[Any]] | None = None,
        view: type[RowMapping] = Item,
    ) -> None:
        self._schema, self._name, self._view = schema, name, view
        self._convert, self._verbatim = convert, verbatim
        self._codec = schema.codecs[name]
        read, key = schema.readers[name], schema.fields[name].id
        self._read_text: Callable[[str], Any]
        if convert is None:
            self._read_text = schema.shortcuts.get(name, self._codec.read)

        else:
            self._read_text = lru_cache(_REMEMBERED)(lambda text: convert(read({key: text})))

    def read(self, rows: Sequence[Row], texts: Texts) -> Sequence[Any]:
        """A value for each row, given the column's `sent_texts`.

        Raises:
            DecodeError: A value cannot be read.
        """
        if texts is not None and not self._has_targets(rows):
            with suppress(*UNREADABLE):  # the row may give the value, or else the error
                return self._from_texts(texts)
        values = self._row_by_row(rows)
        return list(map(self._convert, values)) if self._convert else values

    def _from_texts(self, texts: Sequence[str]) -> Sequence[Any]:
        if self._verbatim and self._are_verbatim(texts):
            return self._verbatim(texts)
        read, is_list = self._read_text, self._codec.is_list
        if self._convert or all(texts):
            return list(map(read, texts))
        return [read(text) if text else [] if is_list else None for text in texts]

    def _row_by_row(self, rows: Sequence[Row]) -> list[Any]:
        if self._view is Item:
            with suppress(*UNREADABLE):  # only an item words the error
                return list(map(self._schema.readers[self._name], rows))
        return [self._view(row, self._schema)[self._name] for row in rows]

    def _has_targets(self, rows: Sequence[Row]) -> bool:
        return self._codec.refers_to is ItemRef and any("lookup_items" in row for row in rows)

    def _are_verbatim(self, texts: Sequence[str]) -> bool:
        if not self._codec.is_number:
            return self._codec.is_text
        joined = ",".join(texts) + ","
        return joined.count(",") == len(texts) and _PLAIN_NUMBERS.fullmatch(joined) is not None


def sent_texts(rows: Sequence[Row], schema: Schema, names: Sequence[str]) -> list[Texts]:
    """The cells of these fields."""
    ids = [schema.fields[name].id for name in names]
    # Rows are keyed by internal id when a field has the name of a system key.
    keys, others = (ids, names) if schema.shadowed else (names, ids)
    return list(map(partial(_as_texts, rows), _gather(rows, keys), others))


def own_column(rows: Sequence[Row], schema: Schema, attribute: str) -> list[Any]:
    """An attribute in `OWN_DATA`, for the item of each row."""
    key, read = OWN_DATA[attribute]
    if key not in schema.shadowed:
        with suppress(*UNREADABLE):
            cells = [row.get(key) for row in rows]
            if set(map(type, cells)) <= {str, type(None)}:
                return [read(cell) if cell else None for cell in cells]
    return [getattr(Item(row, schema), attribute) for row in rows]


def id_columns(rows: Sequence[Row], schema: Schema) -> tuple[list[str], list[int | None]]:
    """The values of `i_id` and of `rev_no`."""
    return [row["i_id"] for row in rows], own_column(rows, schema, "rev_no")


def _gather(rows: Sequence[Row], keys: Sequence[str]) -> list[Sequence[Any]]:
    """What the rows hold under each key, or None."""
    # The keys that every row is likely to have come in one pass. The reply's own strings are
    # used, since the parser shares them among the rows and so they are found by identity.
    usual = [key for key in rows[0] if key in keys] if rows else []
    found: dict[str, Sequence[Any]] = {}
    if len(usual) > 1:
        with suppress(KeyError):
            cells = list(chain.from_iterable(map(itemgetter(*usual), rows)))
            found = {key: cells[at :: len(usual)] for at, key in enumerate(usual)}
    return [found.get(key) or [row.get(key) for row in rows] for key in keys]


def _as_texts(rows: Sequence[Row], cells: Sequence[Any], other: str) -> Texts:
    """The cells, unless one is not text, or may be under the field's `other` key."""
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return cells
    if kinds <= {str, type(None)} and not any(map(contains, rows, repeat(other))):
        return [cell or "" for cell in cells]
    return None

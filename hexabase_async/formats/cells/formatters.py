"""From a page of raw rows to the cells of an export, a column at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from ...models._codecs import NUMBER_TYPES, TEXT_TYPES
from ...models._schema import Row, Schema
from ...models.fields import Field
from ...models.items import UNREADABLE, Item
from .options import OptionCells

_MOST_CACHED = 4096
# Numbers that read and format to the same text, each followed by a comma.
_PLAIN_NUMBERS = re.compile(
    r"(?:(?:(?!-0,)-?(?:[1-9][0-9]{0,30}+|0)(?:\.[0-9]{1,30}+(?<!0))?)?,)*+"
)


def formatter(field: Field, schema: Schema) -> Callable[[Any], str]:
    """Gives the text of a field's values, in the form that an import reads back."""
    join, zone = OptionCells(field, schema.choices[field.display_id]).join, schema.timezone
    forms: dict[str, Callable[[Any], str]] = {
        **dict.fromkeys(NUMBER_TYPES, lambda number: f"{Decimal(number):f}"),
        "datetime": lambda moment: moment.astimezone(zone).isoformat(),
        "checkbox": join,
        "users": lambda users: ",".join(user.name or user.id or "" for user in users),
        "file": lambda files: ",".join(file.id for file in files),
        "dslookup": lambda target: target.title or target.id or "",
    }
    write = forms.get(field.type, str)
    return lambda value: "" if value is None else write(value)


class Column(dict[str, Any]):
    """One field's cells: `convert(item[name])` for each row, but quicker.

    It is a cache of cells by raw value, since dates and options recur.

    Args:
        as_sent: Gives the cells of a text or number field from their text, `""` for an empty one,
            with no decoding.
    """

    def __init__(
        self,
        field: Field,
        schema: Schema,
        convert: Callable[[Any], Any],
        as_sent: Callable[[Sequence[str]], Sequence[Any]] | None = None,
    ) -> None:
        self.field, self._schema, self._convert = field, schema, convert
        self._name, self._read = field.display_id, schema.readers[field.display_id]
        self._as_sent = as_sent if field.type in TEXT_TYPES | NUMBER_TYPES else None

    def __missing__(self, raw: Any) -> Any:
        cell = self._convert(self._read({self._name: raw}))
        if type(raw) is str:
            self[raw] = cell
        return cell

    def cells(self, rows: Sequence[Row], raw: Sequence[Any]) -> Sequence[Any]:
        """A cell for each row, given what each has under the field's display id.

        Raises:
            DecodeError: A value cannot be read.
        """
        name = self._name
        is_looked_up = self.field.type == "dslookup" and any("lookup_items" in row for row in rows)
        if not is_looked_up and name not in self._schema.shadowed:
            try:
                return self._quickly(rows, raw)
            except UNREADABLE:  # a list, which cannot be a key, or a value that is wrong
                pass
        return [self._convert(Item(row, self._schema)[name]) for row in rows]

    def _quickly(self, rows: Sequence[Row], raw: Sequence[Any]) -> Sequence[Any]:
        if not all(raw):
            key = self.field.id
            raw = [row.get(key, "") if c is None else c for c, row in zip(raw, rows, strict=True)]
        if self._as_sent and self._is_plain(raw):
            return self._as_sent(raw)
        if len(self) > _MOST_CACHED:
            self.clear()
        return list(map(self.__getitem__, raw))

    def _is_plain(self, raw: Sequence[Any]) -> bool:
        try:
            joined = ",".join(raw) + ","
        except TypeError:
            return False
        if self.field.type in TEXT_TYPES:
            return True
        return joined.count(",") == len(raw) and _PLAIN_NUMBERS.fullmatch(joined) is not None


def id_columns(rows: Sequence[Row], schema: Schema) -> list[list[Any]]:
    """The values of `i_id` and of `rev_no`."""
    sent = [str(row.get("rev_no")) for row in rows]
    one_each = dict(zip(sent, rows, strict=True))
    revisions = {text: Item(row, schema).rev_no for text, row in one_each.items()}
    return [[row["i_id"] for row in rows], [revisions[text] for text in sent]]


def place(number: int, row: Row) -> str:
    """A row of an export, as an error names it."""
    return f"row {number} (item {row['i_id']})"

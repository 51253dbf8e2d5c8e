"""Items: read-only mappings that decode a value when it is asked for."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, KeysView, Mapping
from datetime import datetime
from typing import Any, TypeVar

from .._messages import for_programs
from ..errors import DecodeError, HexabaseError
from ._base import dig, entries, instant
from ._data import Numbers, Serializable, field_data, require_numbers
from ._schema import MIXED_UP, Row, Schema, is_item_row
from ._text import show

T = TypeVar("T")

UNREADABLE = (ValueError, TypeError, OverflowError, DecodeError)


class RowMapping(Mapping[str, Any], Serializable):
    """A row from the server, as a read-only mapping whose keys are those of a schema."""

    __slots__ = ("_row", "_schema")

    def __init__(self, row: Row, schema: Schema) -> None:
        self._row = row
        self._schema = schema

    def __iter__(self) -> Iterator[str]:
        return iter(self._schema.readers)

    def __len__(self) -> int:
        return len(self._schema.readers)

    def __contains__(self, name: object) -> bool:
        return name in self._schema.readers

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._row, self._schema)

    def keys(self) -> KeysView[str]:
        """The display ids of the fields."""
        return self._schema.readers.keys()  # `dict(item)` walks this, and a dict's own is quickest

    def to_dict(self, *, json: bool = False, numbers: Numbers = "auto") -> dict[str, Any]:
        """The values as plain data, by display id. Users, lookups and files become dicts.

        Args:
            json: Give only what `json.dumps` takes. Dates and times become ISO text. A `Decimal`
                becomes a `float`, or text if a `float` would lose one of its digits.
            numbers: `"float"` or `"decimal"` gives every number that one type, for a loader that
                takes a column's type from its first value. With `json`, decimals are all text.
                A float that is passed back to `update` with its item keeps the stored digits.
        """
        require_numbers(numbers)
        return {name: field_data(self[name], numbers, json) for name in self._schema.readers}

    @property
    def raw(self) -> Mapping[str, Any]:
        """The row as the server sent it."""
        return self._row


class Item(RowMapping):
    """One item, as a read-only mapping from field display id to Python value.

    Every field of the datastore is a key, or just those that `fields=` named. An empty one is
    `None`, or `[]` for a list. Reading a value that the server sent in an unexpected form raises
    `DecodeError`.
    """

    __slots__ = ()

    def __getitem__(self, name: str) -> Any:
        value = self._row.get(name)
        if type(value) is str and value and (read := self._schema.shortcuts.get(name)):
            try:
                return value if read is str else read(value)
            except UNREADABLE:
                pass
        try:
            return self._schema.readers[name](self._row)
        except KeyError:
            raise KeyError(self._schema.no_such_field(name)) from None
        except UNREADABLE as error:
            raise self._unreadable(name, value, error) from None

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Item) and (self.id, self.rev_no) != (other.id, other.rev_no):
            return False
        return super().__eq__(other)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        rev_no, title = self._row.get("rev_no"), self._row.get("title") or None
        return f"<{type(self).__name__} {self.id} rev {rev_no} {title!r}>"

    @property
    def raw(self) -> Mapping[str, Any]:
        """The row as the server sent it. If that is by internal id, it has the display ids too."""
        return self._schema.with_display_ids(self._row)

    @property
    def id(self) -> str:
        """The item's id."""
        item_id: str = self._row["i_id"]
        return item_id

    @property
    def rev_no(self) -> int | None:
        """The revision that was read. Only the oldest form of `details` lacks one."""
        return self._system("rev_no", lambda value: int(str(value)))

    @property
    def title(self) -> str | None:
        """The title that the server builds from the title fields."""
        return self._system("title", str)

    @property
    def created_at(self) -> datetime | None:
        """When the item was created."""
        return self._system("created_at", instant)

    @property
    def updated_at(self) -> datetime | None:
        """When it was last updated, or None if it never was."""
        return self._system("updated_at", instant)

    @property
    def created_by(self) -> str | None:
        """Who created it: a user id or `IMPORT` in a search row, a user name in `details`."""
        return self._system("created_by", str)

    @property
    def updated_by(self) -> str | None:
        """Who last updated it, in the same form as `created_by`."""
        return self._system("updated_by", str)

    def _cell(self, name: str) -> Any:
        """A field's value as the server sent it."""
        return self._row.get(self._schema.fields[name].id) or self._row.get(name)

    def _system(self, key: str, read: Callable[[Any], T]) -> T | None:
        value = self._row.get(key)
        try:
            if self._schema.shadowed and value and self._schema.is_mixed_up(key, self._row):
                raise ValueError(MIXED_UP)
            return None if value is None or value == "" else read(value)
        except UNREADABLE as error:
            raise self._unreadable(key, value, error) from None

    def _unreadable(self, name: str, value: Any, error: Exception) -> DecodeError:
        return DecodeError(
            f"item {self.id}, field {name!r}: cannot read {show(value)}: {error}"
            + for_programs(". The value as sent is in item.raw"),
            item_id=self.id,
        )


def items_of(rows: Iterable[Row], schema: Schema) -> Iterator[Item]:
    """An item for each row, made when it is asked for.

    A page of them at once would wake the cycle collector, whose full passes stall the loop.
    """
    new = object.__new__  # much quicker than calling the class
    for row in rows:
        item = new(Item)
        item._row, item._schema = row, schema
        yield item


class Targets:
    """Makes an `Item` of a looked-up row.

    Args:
        schemas: By internal datastore id, the schema or the reason why there is none.
    """

    def __init__(self, schemas: Mapping[str, Schema | HexabaseError]) -> None:
        self._schemas = schemas
        self._linked: dict[str, Schema] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Targets, (self._schemas,)

    def __call__(self, row: Row) -> Item:
        datastore = row["d_id"]
        if datastore not in self._linked:
            schema = self._schemas[datastore]
            if isinstance(schema, HexabaseError):
                raise copy.copy(schema)
            self._linked[datastore] = schema.with_targets(self)
        linked = self._linked[datastore]
        return Item(linked.nested(row), linked)


def looked_up_rows(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """The looked-up rows in search rows or in GetItemDetails, at any depth, by datastore id."""
    found: dict[str, list[Row]] = {}
    waiting = list(rows)
    while waiting:
        row = waiting.pop()
        targets, cells = entries(row.get("lookup_items")), entries(row.get("field_values"))
        if isinstance(cells, list):
            targets = [dig(cell, "value.lookup_item") for cell in cells]
        for target in targets if isinstance(targets, list) else ():
            if is_item_row(target):
                found.setdefault(target["d_id"], []).append(target)
                waiting.append(target)
    return found

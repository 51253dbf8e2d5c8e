"""The rows that `include_lookups` adds to a reply, read as items."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import HexabaseError
from ._base import dig, entries
from ._schema import Row, Schema, is_item_row
from .items import Item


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

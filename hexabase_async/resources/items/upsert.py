"""Matching rows to existing items by key, before anything is written."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial, reduce
from operator import and_
from typing import Any

from attrs import frozen

from ...core.tasks import share_loop
from ...errors import ValidationError
from ...filters import F
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ...models.items import Item
from ...models.typed import Binding, is_typed
from ..base import Scope
from .bulk_run import Run
from .query import find_all

KEY_TYPES = ("text", "textarea", "autonum", "number", "date", "select", "radio")

_KEYS_PER_SEARCH = 100


@frozen
class Match:
    """One row, and what is to be done with it.

    Attributes:
        item: The item that has the row's key, or None if one is to be created.
        values: All of the row's values for a new item; only those that differ for an old one.
        rev_no: The revision that the row was read at, if it is an instance of that very item.
    """

    item: Item | None
    values: Mapping[str, Any]
    rev_no: int | None


async def match_rows(
    scope: Scope, run: Run, rows: Sequence[Any], key: str | Sequence[str]
) -> list[Match]:
    """Find each row's item. Refuses a key that is empty, repeated, or held by several items."""
    fields = await scope.with_schema(partial(key_fields, key))
    checked: dict[Hashable, dict[str, Any]] = {}
    for index, row in enumerate(rows):
        await share_loop(index)
        with run.refusing(index):
            identity, values = await scope.with_schema(partial(_keyed, fields, row))
            if identity in checked:
                first = run.place([*checked].index(identity))
                raise ValidationError(f"its key is also that of {first}")
        checked[identity] = values

    existing = await _look_up(scope, fields, list(checked.values()))
    matches = []
    for index, (row, (identity, values)) in enumerate(zip(rows, checked.items(), strict=True)):
        await share_loop(index)
        items = list(existing.get(identity, {}).values())
        with run.refusing(index):
            matches.append(await scope.with_schema(partial(_match, fields, row, values, items)))
    return matches


def _match(
    fields: list[Field], row: Any, values: dict[str, Any], items: list[Item], schema: Schema
) -> Match:
    if len(items) > 1:
        ids = ", ".join(item.id for item in items[:5])
        raise ValidationError(f"its key is ambiguous: {len(items)} items have it ({ids})")
    item, rev_no = items[0] if items else None, None
    if item is not None:
        values = {name: v for name, v in values.items() if not schema.unchanged(name, v, item)}
        if is_typed(row) and getattr(row, "id", None) == item.id:
            rev_no = getattr(row, "rev_no", None)
    elif any(field.type == "autonum" for field in fields):
        raise ValidationError("no item has its key, and only the server assigns autonums")
    schema.encode(values)  # only now: what is unchanged need not be writable
    return Match(item, values, rev_no)


def key_fields(key: str | Sequence[str], schema: Schema) -> list[Field]:
    """The fields that `key` names, if they can serve as one."""
    fields = [schema.field(name) for name in (key if isinstance(key, list | tuple) else [key])]
    if not fields:
        raise ValidationError("key must name at least one field")
    for field in fields:
        if field.type not in KEY_TYPES:
            raise ValidationError(
                f"{field.type} field {field.display_id!r} cannot be a key: rows do not show its "
                f"value exactly. A key is of type {', '.join(KEY_TYPES)}"
            )
    return fields


def _keyed(fields: list[Field], row: Any, schema: Schema) -> tuple[Hashable, dict[str, Any]]:
    """A row's key, and its values by display id."""
    if is_typed(row):
        row = Binding(type(row), schema).writable(row, also=[field.display_id for field in fields])
    if not isinstance(row, Mapping):
        raise ValidationError(f"expected a mapping of field to value, got {show(row)}")
    values = {schema.field(name).display_id: value for name, value in row.items()}
    if len(values) < len(row):
        raise ValidationError("a field is given twice")
    identity = _identity(schema, fields, values)
    if None in identity:
        raise ValidationError(f"its key {fields[identity.index(None)].display_id!r} is empty")
    return identity, values


def _identity(schema: Schema, fields: list[Field], values: Mapping[str, Any]) -> tuple[Any, ...]:
    """The key as it would be written, so that 1.0 is 1 and an option's names are all one."""
    return tuple(schema.encode_value(field, values.get(field.display_id)) for field in fields)


async def _look_up(
    scope: Scope, fields: list[Field], rows: list[dict[str, Any]]
) -> dict[Hashable, dict[str, Item]]:
    names = [field.display_id for field in fields]
    batches = [rows[i : i + _KEYS_PER_SEARCH] for i in range(0, len(rows), _KEYS_PER_SEARCH)]
    filters = [
        reduce(and_, [F(name).in_(dict.fromkeys(row[name] for row in batch)) for name in names])
        for batch in batches
    ]
    schema = await scope.schema()
    lookups = {name for name, field in schema.fields.items() if field.type == "dslookup"}
    extra = {"include_lookups": True} if any(lookups & row.keys() for row in rows) else {}
    items = await find_all(scope, filters, **extra)

    def by_key(schema: Schema) -> dict[Hashable, dict[str, Item]]:
        # The server's match is only a candidate: equality is decided here.
        found: dict[Hashable, dict[str, Item]] = {}
        for item in items:
            identity = _identity(schema, fields, item)
            if None in identity:
                raise ValidationError(
                    f"item {item.id} matches a key, but its row does not show it. A field that is "
                    "hidden from the API cannot be a key. Nothing was written"
                )
            found.setdefault(identity, {})[item.id] = item
        return found

    return await scope.with_schema(by_key)

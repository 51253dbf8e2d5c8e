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
from ...models.fields import Field
from ...models.items import Item
from ...models.typed import Binding, is_typed
from .._base import Scope
from .query import find_all
from .runner import Run

KEY_TYPES = ("text", "textarea", "autonum", "number", "date", "select", "radio")

_KEYS_PER_SEARCH = 100


@frozen
class Match:
    """One row, and what is to be done with it.

    Attributes:
        item: The item that has the row's key, or None if one is to be created.
        values: All of the row's values for a new item; only those that differ for an old one.
    """

    item: Item | None
    values: Mapping[str, Any]


async def match_rows(
    scope: Scope, run: Run, rows: Sequence[Any], key: str | Sequence[str]
) -> list[Match]:
    """Find each row's item. Refuses a key that is empty, repeated, or held by several items."""
    fields = await scope.with_schema(partial(key_fields, key))
    checked: dict[Hashable, dict[str, Any]] = {}
    for index, row in enumerate(rows):
        try:
            identity, values = await scope.with_schema(partial(_check, fields, row))
        except ValidationError as error:
            raise run.refusal(index, error) from None
        if identity in checked:
            raise run.refusal(
                index, f"its key is also that of {run.place([*checked].index(identity))}"
            )
        checked[identity] = values
        await share_loop(index)

    existing = await _look_up(scope, fields, list(checked.values()))
    schema, matches = await scope.schema(), []
    assigned = {field.display_id for field in fields if field.type == "autonum"}
    for index, (identity, values) in enumerate(checked.items()):
        await share_loop(index)
        items = list(existing.get(identity, {}).values())
        if len(items) > 1:
            ids = ", ".join(item.id for item in items[:5])
            raise run.refusal(index, f"its key is ambiguous: {len(items)} items have it ({ids})")
        if items:
            old = items[0]
            values = {
                n: v for n, v in values.items() if n not in old or not schema.same(n, v, old[n])
            }
        elif assigned:
            raise run.refusal(index, "no item has its key, and only the server assigns autonums")
        matches.append(Match(items[0] if items else None, values))
    return matches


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


def _check(fields: list[Field], row: Any, schema: Schema) -> tuple[Hashable, dict[str, Any]]:
    assigned = {field.display_id for field in fields if field.type == "autonum"}
    if is_typed(row):
        row = Binding(type(row), schema).writable(row, also=assigned)
    if isinstance(row, Mapping):
        schema.encode({name: value for name, value in row.items() if name not in assigned})
    else:
        schema.encode(row)
    values = {schema.field(name).display_id: value for name, value in row.items()}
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
            found.setdefault(_identity(schema, fields, item), {})[item.id] = item
        return found

    return await scope.with_schema(by_key)

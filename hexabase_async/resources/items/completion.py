"""Completing search rows from their items' details, at one request for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ...core.operation import Operation
from ...core.tasks import map_concurrently
from ...errors import NotFoundError
from ...formats.jsonl.writer import OPTIONS
from ...models._codecs import codec_of
from ...models._schema import Row, Schema
from ...models.details import DetailsReply
from ...models.fields import Field, ItemRef
from ...models.items import Item
from ..base import Scope
from ..catalog import DATASTORE

GET_ITEM_DETAILS = Operation(
    "GetItemDetails", "GET", DATASTORE + "/items/details/{item_id}", "read", exact=True
)

_ATTEMPTS = 3  # to read a row and its details at one revision

Find: TypeAlias = Callable[[list[str]], Awaitable[Mapping[str, Item]]]
_IsUnclear: TypeAlias = Callable[[Any, Row], bool]  # takes a cell that is not empty, and its row


async def with_clear_checkboxes(
    scope: Scope, rows: Sequence[Row], schema: Schema, find: Find
) -> Sequence[Row]:
    """The rows, with option ids in each checkbox cell that commas in its labels leave unclear.

    Args:
        find: Gives those of some items that exist. An item that is gone by now is left out.
    """

    def test(field: Field) -> _IsUnclear:
        readings = schema.choices[field.display_id].readings
        return lambda cell, _: isinstance(cell, str) and "," in cell and len(readings(cell)) != 1

    tests = [
        (field, test(field))
        for field in schema.fields.values()
        if codec_of(field).is_list and any("," in option.label for option in field.options)
    ]
    return await _completed(scope, rows, schema, tests, find, attempts=1)


async def with_exact_values(
    scope: Scope, rows: Sequence[Row], schema: Schema, fields: Iterable[Field], find: Find
) -> Sequence[Row]:
    """The rows, with the ids behind these fields' users, lookups, files and shared labels.

    Args:
        find: As above. It also reads a row again whose item has changed since.
    """

    def test(field: Field) -> _IsUnclear | None:
        if (target := codec_of(field).refers_to) is ItemRef:
            return lambda _, row: not getattr(Item(row, schema)[field.display_id], "id", None)
        if target:
            return lambda cell, row: True
        if shared := shared_labels(field):
            return lambda cell, _: type(cell) is not str or any(label in cell for label in shared)
        return None

    tests = [(field, found) for field in fields if (found := test(field))]
    return await _completed(scope, rows, schema, tests, find, _ATTEMPTS)


def shared_labels(field: Field) -> set[str]:
    """The labels that several of a field's options have."""
    uses = Counter(option.label for option in field.options)
    return {label for label, count in uses.items() if count > 1}


def key_in(row: Row, field: Field, schema: Schema) -> str:
    """The key under which a row holds a field's cell."""
    return field.id if field.id in row or field.display_id in schema.shadowed else field.display_id


async def _completed(
    scope: Scope,
    rows: Sequence[Row],
    schema: Schema,
    tests: Sequence[tuple[Field, _IsUnclear]],
    find: Find,
    attempts: int,
) -> Sequence[Row]:
    def unclear(row: Row) -> list[Field]:
        cells = ((field, test, row.get(key_in(row, field, schema))) for field, test in tests)
        return [field for field, test, cell in cells if cell and test(cell, row)]

    async def complete(row: Row) -> Row | None:
        if not unclear(row):
            return row
        found = await _with_details(scope, Item(row, schema), schema, find, attempts)
        return found and _filled(*found, unclear(found[0]), schema)

    if not (tests and any(map(unclear, rows))):
        return rows
    whole = await map_concurrently(complete, rows, scope.session.settings.max_concurrency)
    return [row for row in whole if row]


async def _with_details(
    scope: Scope, item: Item, schema: Schema, find: Find, attempts: int
) -> tuple[Row, DetailsReply] | None:
    """An item's row and its details, if possible of one revision. None if the item is gone."""
    try:
        reply = await scope.send(GET_ITEM_DETAILS, item.id, query={"use_display_id": True})
    except NotFoundError:
        if await find([item.id]):
            raise
        return None
    found = reply.load(DetailsReply)
    if attempts == 1 or str(found.raw.get("rev_no") or item.rev_no) == str(item.rev_no):
        return item._row, found
    now = (await find([item.id])).get(item.id)
    return await _with_details(scope, now, schema, find, attempts - 1) if now else None


def _filled(row: Row, found: DetailsReply, fields: Iterable[Field], schema: Schema) -> Row:
    """The row with these fields' cells from the details. Labels that are shared get `OPTIONS`."""
    cells, whole = {cell.field_id: cell.value for cell in found.cells}, dict(row)
    for field in fields:
        name, codec = field.display_id, codec_of(field)
        if name not in cells and field.id not in cells:
            continue
        exact = cells.get(name, cells.get(field.id))
        if codec.is_list or not codec.has_options:  # a single option's id would be read as a label
            whole[key_in(row, field, schema)] = exact
        if shared_labels(field):
            whole[OPTIONS] = {**whole.get(OPTIONS, {}), name: exact}
    return whole

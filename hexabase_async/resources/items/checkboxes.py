"""Checkbox cells that a search row leaves unclear, because their labels hold commas."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Collection, Sequence

from ...core.operation import Operation
from ...core.tasks import map_concurrently
from ...errors import NotFoundError
from ...models._schema import Row, Schema
from ...models.details import DetailsReply
from ..base import Scope
from ..catalog import DATASTORE

GET_ITEM_DETAILS = Operation(
    "GetItemDetails", "GET", DATASTORE + "/items/details/{item_id}", "read", exact=True
)


async def with_clear_checkboxes(
    scope: Scope,
    rows: Sequence[Row],
    schema: Schema,
    find: Callable[[list[str]], Awaitable[Collection[str]]],
) -> Sequence[Row]:
    """The rows, with the option ids from an item's details in place of each unclear cell.

    Args:
        find: Gives those of some ids that exist. An item that is gone by now is left out.
    """
    fields = {
        field.id if schema.shadowed else field.display_id: field
        for field in schema.fields.values()
        if field.type == "checkbox" and any("," in option.label for option in field.options)
    }

    def unclear(row: Row) -> list[str]:
        return [
            key
            for key, field in fields.items()
            if isinstance(cell := row.get(key), str)
            and "," in cell
            and len(schema.choices[field.display_id].readings(cell)) != 1
        ]

    async def clear(row: Row) -> Row | None:
        if not (keys := unclear(row)):
            return row
        try:
            reply = await scope.send(GET_ITEM_DETAILS, row["i_id"], query={"use_display_id": True})
        except NotFoundError:
            if await find([row["i_id"]]):
                raise
            return None
        cells = {cell.field_id: cell.value for cell in reply.load(DetailsReply).cells}
        names = {key: (fields[key].display_id, fields[key].id) for key in keys}
        return {**row, **{k: cells.get(a, cells.get(b, row[k])) for k, (a, b) in names.items()}}

    if not (fields and any(map(unclear, rows))):
        return rows
    cleared = await map_concurrently(clear, rows, scope.session.settings.max_concurrency)
    return [row for row in cleared if row]

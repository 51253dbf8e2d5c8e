"""The end of a write: the item that it leaves behind, or an error that names the item."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..._messages import message_of
from ...binding.instances import lookup_depth
from ...errors import HexabaseError, PartialFailureError
from ...models._schema import Schema
from ...models.fields import Field
from ...models.items import Item
from ..base import ItemOrId, Scope, Values
from .query import as_models
from .reads import get_many


@contextmanager
def concerning(item_id: str) -> Iterator[None]:
    """Put the item's id on any error that lacks one."""
    try:
        yield
    except HexabaseError as error:
        error.item_id = error.item_id or item_id
        raise


async def saved_item(
    scope: Scope,
    operation: str,
    item_id: str,
    row: Any,
    written: Values,
    before: Values | None,
    model: type[Any] | None = None,
    include_lookups: bool = False,
) -> Any:
    """The item after a write that succeeded: from the reply if that is a whole row, else re-read.

    `before` is the item as it was (empty for a new one), or None if that is not known.
    """
    try:
        schema = await scope.schema()
        if (
            not (include_lookups or lookup_depth(model))  # no write gives the looked-up rows
            and not schema.shadowed  # a field and a system key would share one name in the row
            and isinstance(row, dict)
            and row.get("i_id") == item_id
            and _whole(schema, row, written, before)
        ):
            return (await as_models(scope, [Item(row, await scope.schema([row]))], model))[0]
        return await read_back(scope, item_id, model, include_lookups)
    except HexabaseError as error:
        raise PartialFailureError(
            f"item {item_id} was saved, so do not write it again. Reading it back failed: "
            + message_of(error),
            operation=operation,
            item_id=item_id,
        ) from error


async def read_back(
    scope: Scope, item: ItemOrId, model: type[Any] | None, include_lookups: bool
) -> Any:
    """An item, in the form in which a write returns it."""
    return (await get_many(scope, [item], model=model, include_lookups=include_lookups))[0]


def _whole(schema: Schema, row: Values, written: Values, before: Values | None) -> bool:
    """Whether a field that the row lacks can be taken as empty, rather than as left out."""
    changes = {schema.field(key).display_id: value for key, value in written.items()}
    for name, field in schema.fields.items():
        if name in row or field.id in row or name not in schema.readers:
            continue
        filled = changes[name] is not None if name in changes else _was_filled(field, before)
        if filled is None:
            filled = "created_at" not in row  # an echo of the changes would not have this key
        if filled or schema.codecs[name].is_status or schema.codecs[name].is_serial:
            return False
    return "rev_no" in row


def _was_filled(field: Field, before: Values | None) -> bool | None:
    """Whether a field had a value before the write. None if no search row tells."""
    was = before.raw if isinstance(before, Item) else {}
    if before is None or "field_values" in was or (was and field.display_id not in before):
        return None
    return bool(was.get(field.display_id) or was.get(field.id))

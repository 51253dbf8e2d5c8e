"""What an update changes, and the item that a write leaves behind."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from ...core.callbacks import settle
from ...errors import ConflictError, HexabaseError, PartialFailureError, ValidationError
from ...models._schema import Schema
from ...models.items import Item
from ...models.typed import Binding, is_typed
from .._base import Scope, Values, id_of
from .query import as_models
from .reads import ItemReads


async def check_changes(
    scope: Scope, old: Any, new: Any, rev_no: int | None
) -> Callable[[], Awaitable[dict[str, Any]]]:
    """Check an update, and give a function for its `item` object: only what changed.

    An instance of the caller's class with nothing to compare it to costs that function a read.
    """
    item_id = id_of(old)
    new = old if new is None and is_typed(old) else new
    if is_typed(new) and getattr(new, "id", None) not in (None, "", item_id):
        raise ValidationError(f"the new values belong to item {new.id}, not to {item_id}")

    def encode(old: Any, schema: Schema) -> dict[str, Any]:
        if not is_typed(new):
            return schema.encode(new)
        before = old if isinstance(old, Item) else Binding(type(old), schema).values(old)
        return schema.encode(Binding(type(new), schema).changes(new, before))

    async def compared() -> dict[str, Any]:
        current: Item = await ItemReads(scope).get(item_id)
        if rev_no not in (None, current.rev_no):
            raise ConflictError(
                f"item {item_id} is at revision {current.rev_no}, not {rev_no}. Read it again",
                operation="UpdateItem",
                item_id=item_id,
            )
        (stored,) = await as_models(scope, [current], type(new))
        return await scope.with_schema(partial(encode, stored))

    if is_typed(new) and (old is new or isinstance(old, str)):
        await scope.with_schema(lambda schema: Binding(type(new), schema).check(new))
        return compared
    item = await scope.with_schema(partial(encode, old))
    return partial(settle, item)


async def saved_item(
    scope: Scope,
    operation: str,
    item_id: str,
    row: Any,
    written: Values,
    before: Values | None,
    model: type[Any] | None = None,
) -> Any:
    """The item after a write that succeeded: from the reply if that is a whole row, else re-read.

    `before` is the item as it was (empty for a new one), or None if that is not known.
    """
    try:
        schema = await scope.schema()
        if (
            isinstance(row, dict)
            and row.get("i_id") == item_id
            and _whole(schema, row, written, before)
        ):
            item = Item(row, await scope.schema([row]))
        else:
            item = await ItemReads(scope).get(item_id)
        return (await as_models(scope, [item], model))[0]
    except HexabaseError as error:
        raise PartialFailureError(
            f"item {item_id} was saved, so do not write it again. Reading it back failed: {error}",
            operation=operation,
            item_id=item_id,
        ) from error


def _whole(schema: Schema, row: Values, written: Values, before: Values | None) -> bool:
    """Whether a field that the row lacks can be taken as empty, rather than as left out."""
    changes = {schema.field(key).display_id: value for key, value in written.items()}
    was = before.raw if isinstance(before, Item) else {}
    for name, field in schema.fields.items():
        if name in row or field.id in row or name not in schema.readers:
            continue
        if name in changes:
            filled = changes[name] is not None
        elif before is None or "field_values" in was:
            filled = "created_at" not in row  # an echo of the changes would not have this key
        else:
            filled = bool(was.get(name) or was.get(field.id))
        if filled or field.type in ("status", "autonum"):
            return False
    return "rev_no" in row

"""Updating one item: check the options, encode what changed, send, decode."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any

from ...binding.instances import Binding, is_typed, lookup_depth, model_of, own
from ...core.callbacks import run_callback, settle
from ...core.operation import Operation, require_count
from ...core.settings import Retry, backoff
from ...errors import ConflictError, ValidationError
from ...models._schema import Schema
from ...models.details import ItemDetails
from ...models.items import Item
from ..base import ItemOrId, Scope, Values, id_of
from ..catalog import DATASTORE
from .options import WAYS_TO_A_REVISION, UpdateOptions, update_options, update_revision
from .query import as_models
from .reads import get_many
from .saved import concerning, read_back, saved_item

UPDATE_ITEM = Operation(
    "UpdateItem", "POST", DATASTORE + "/items/edit/{item_id}", "write", exact=True
)
EXECUTE_ACTION = Operation(
    "ExecuteAction", "POST", DATASTORE + "/items/action/{item_id}/{action_id}", "write", exact=True
)

MODIFY_ATTEMPTS = 100

_WAYS_TO_A_REVISION = f"{WAYS_TO_A_REVISION}. Or use modify()"
_EMPTY: tuple[object, ...] = (None, "", [], (), set())
_CONTENDED = Retry(wait_initial=0.01, wait_max=0.5)


async def update(
    scope: Scope,
    item_or_id: Any,
    values: Any,
    rev_no: int | None,
    force: bool,
    options: UpdateOptions,
) -> Any:
    """Change some of an item's values, and give it back as it was saved."""
    item_id = id_of(item_or_id)
    model = model_of(values) or model_of(item_or_id)
    extras = await update_options(scope, options, force)
    lookups = options.get("include_lookups", False)
    meant = update_revision(item_or_id, values, rev_no, force, _WAYS_TO_A_REVISION)
    changes = await check_changes(scope, item_or_id, values, meant.get("rev_no"))
    item = await changes()
    if not item and not extras:
        return await read_back(scope, item_id, model, lookups)
    body = {**extras, **meant, "item": item, "return_item_result": True}
    row = (await send_update(scope, item_id, body)).get("item")
    before = item_or_id if isinstance(item_or_id, Item) else None
    return await saved_item(scope, "UpdateItem", item_id, row, item, before, model, lookups)


async def modify(
    scope: Scope,
    item_or_id: ItemOrId,
    fn: Callable[[Item], Awaitable[Values | None] | Values | None],
    attempts: int,
    options: UpdateOptions,
) -> Item:
    """Read, change and write, and start again after a conflict."""
    attempts = require_count(attempts, "attempts")
    if not callable(fn):
        raise ValidationError("fn must be a function that takes the item and gives changes")
    failures = 0
    while True:
        item: Item = await read_back(scope, item_or_id, None, options.get("include_lookups", False))
        changes = await run_callback(fn, item)
        if not changes:
            return item
        try:
            saved: Item = await update(scope, item, changes, None, False, options)
            return saved
        except ConflictError as error:
            failures += 1
            if error.status != 409 or failures == attempts:
                raise
        await scope.session.pause(backoff(_CONTENDED, failures))


async def check_changes(
    scope: Scope, old: Any, new: Any, rev_no: int | None
) -> Callable[[], Awaitable[dict[str, Any]]]:
    """Check an update, and give a function for its `item` object: only what changed.

    An instance of the caller's class with nothing to compare it to costs that function a read.
    """
    item_id = id_of(old)
    new = old if new is None and is_typed(old) else new
    if is_typed(new) and (other := own(new, "id")) not in (None, "", item_id):
        raise ValidationError(f"the new values belong to item {other}, not to {item_id}")

    def encode(old: Any, schema: Schema) -> dict[str, Any]:
        if not is_typed(new):
            if not isinstance(old, Item):
                return schema.encode(new)
            item = schema.encode(new, before=old)
            is_passed_back = rev_no == old.rev_no and len(old) > 1 and all(n in new for n in old)
            kept = _unshown(old, schema).intersection(old) if is_passed_back else ()
            return {n: value for n, value in item.items() if value is not None or n not in kept}
        before = old if isinstance(old, Item) else Binding(type(old), schema).values(old)
        changes = Binding(type(new), schema).changes(new, before)
        # An empty attribute says nothing about a field that was not fetched.
        return schema.encode({n: v for n, v in changes.items() if n in before or v not in _EMPTY})

    async def compared() -> dict[str, Any]:
        depth = lookup_depth(type(new)) or None  # nested models are built from looked-up rows
        found: list[Item] = await get_many(scope, [item_id], include_lookups_limit=depth)
        (current,) = found
        if rev_no not in (None, current.rev_no):
            raise stale(current, rev_no)
        (stored,) = await as_models(scope, [current], type(new))
        return await scope.with_schema(partial(encode, stored))

    if is_typed(new) and (old is new or isinstance(old, str)):
        await scope.with_schema(lambda schema: Binding(type(new), schema).check(new))
        return compared
    item = await scope.with_schema(partial(encode, old))
    return partial(settle, item)


def _unshown(item: Item, schema: Schema) -> set[str]:
    """The fields that an item's row lacks: each is empty, or else hidden from the API."""
    if isinstance(item, ItemDetails):
        return set()
    return {n for n, f in schema.fields.items() if n not in item.raw and f.id not in item.raw}


def stale(current: Item, rev_no: int | None) -> ConflictError:
    """The error for a change that was meant for an earlier revision."""
    return ConflictError(
        f"item {current.id} has changed since it was read: it is at revision {current.rev_no}, not "
        f"{rev_no}. Read it again, and repeat your change",
        operation=UPDATE_ITEM.name,
        item_id=current.id,
    )


async def send_update(scope: Scope, item_id: str, body: Mapping[str, Any]) -> dict[str, Any]:
    """UpdateItem, or else ExecuteAction: only that is documented to take a named action."""
    with concerning(item_id):
        if "action_id" not in body:
            return await scope.call(UPDATE_ITEM, item_id, json=body)
        rest = dict(body)
        action, values = rest.pop("action_id"), rest.pop("item")
        if values and rest.get("use_display_id"):
            rest["item"] = values
        elif values:
            rest["item"] = await scope.with_schema(
                lambda schema: {schema.field(name).id: value for name, value in values.items()}
            )
        return await scope.call(EXECUTE_ACTION, item_id, action, json=rest)

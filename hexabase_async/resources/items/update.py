"""Updating one item: check the options, encode what changed, send, decode."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from ...binding.instances import model_of
from ...core.callbacks import run_callback
from ...core.operation import Operation, require_count
from ...core.settings import Retry, backoff
from ...errors import ConflictError, ValidationError
from ...models.items import Item
from ..base import ItemOrId, Scope, Values, id_of
from ..catalog import DATASTORE
from .edits import Edits
from .notices import Notices
from .options import WAYS_TO_A_REVISION, UpdateOptions, update_options, update_revision
from .saved import concerning, read_back, saved_item

UPDATE_ITEM = Operation(
    "UpdateItem", "POST", DATASTORE + "/items/edit/{item_id}", "write", exact=True
)
EXECUTE_ACTION = Operation(
    "ExecuteAction", "POST", DATASTORE + "/items/action/{item_id}/{action_id}", "write", exact=True
)

MODIFY_ATTEMPTS = 100

_WAYS_TO_A_REVISION = f"{WAYS_TO_A_REVISION}. Or use modify()"
_CONTENDED = Retry(wait_initial=0.01, wait_max=0.5)


async def update(
    scope: Scope,
    item_or_id: Any,
    values: Any,
    rev_no: int | None,
    force: bool,
    options: UpdateOptions,
    exclude_unset: bool = False,
) -> Any:
    """Change some of an item's values, and give it back as it was saved."""
    item_id = id_of(item_or_id)
    model = model_of(values) or model_of(item_or_id)
    extras = await update_options(scope, options, force)
    lookups = options.get("include_lookups", False)
    meant = update_revision(item_or_id, values, rev_no, force, _WAYS_TO_A_REVISION)
    notices = Notices()
    edits = Edits(scope, notices, exclude_unset)
    item = await (await edits.check(item_or_id, values, meant.get("rev_no")))()
    if item is None and not extras:
        notices.log()
        return await read_back(scope, item_id, model, lookups)
    item = item or {}
    body = {**extras, **meant, "item": item, "return_item_result": True}
    row = (await send_update(scope, item_id, body)).get("item")
    notices.log()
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

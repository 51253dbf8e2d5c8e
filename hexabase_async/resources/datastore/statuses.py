"""Moving items to a status, through whichever action leads there."""

from __future__ import annotations

from collections.abc import AsyncIterable, Iterable
from functools import partial
from typing import Any

from ...binding.instances import is_typed, model_of, own
from ...errors import ConflictError, NotFoundError, ValidationError
from ...filters import Filter
from ...models._text import show
from ...models.actions import Action
from ...models.bulk import BulkResult
from ...models.fields import Option
from ...models.items import Item
from ..base import Scope, id_of, refuse_unknown
from ..items.bulk_run import BulkOptions, Many, running
from ..items.matching import matching_items
from ..items.options import update_options
from ..items.query import find_by_id
from ..items.reads import get
from ..items.saved import read_back, saved_item
from ..items.update import EXECUTE_ACTION
from .actions import AsyncActions, status_id
from .bulk_action import MAX_BATCH, run_bulk_action
from .status_routes import StatusRoutes


async def set_status(
    scope: Scope,
    items: Any,
    status: Option | str,
    force: bool,
    comment: str | None,
    options: BulkOptions,
) -> Any:
    """Move one item and return it, or move many and return their `BulkResult`."""
    refuse_unknown(options, BulkOptions)
    name = id_of(status, "status")
    is_one = isinstance(items, str | Item) or is_typed(items)
    if isinstance(items, Filter) or (isinstance(items, Iterable | AsyncIterable) and not is_one):
        return await _move_many(scope, items, name, force, comment, options)
    if options:
        raise ValidationError(f"{', '.join(options)} can be given only with a filter or a list")
    return await _move_one(scope, items, name, force, comment)


async def _move_one(scope: Scope, given: Any, name: str, force: bool, comment: str | None) -> Any:
    target, routes = await _destination(scope, name)
    item: Item = await get(scope, given)
    model = model_of(given)
    if routes.of(item) == target:
        return await read_back(scope, item, model, False) if model else item
    if not force and own(given, "rev_no") not in (None, item.rev_no):
        raise ConflictError(
            f"item {item.id} has changed since you read it. Read it again, or pass force=True",
            item_id=item.id,
        )
    action = await _action(routes, item, target)
    moved = await AsyncActions(scope).execute(item, action, comment=comment)
    if moved is None or model is None:
        return moved
    return await saved_item(scope, EXECUTE_ACTION.name, moved.id, moved.raw, {}, moved, model)


async def _move_many(
    scope: Scope,
    items: Filter | Many[Any],
    name: str,
    force: bool,
    comment: str | None,
    options: BulkOptions,
) -> BulkResult:
    async with running(scope, "set_status", options, "action", items) as run:
        scope = run.scope
        target, routes = await _destination(scope, name)
        body = await update_options(scope, {"comment": comment}, False)
        if isinstance(items, Filter):
            current = {item.id: item async for item in matching_items(scope, items)}
            given: list[Any] = await run.take(list(current.values()))
        else:
            given = await run.take(items)
            current = await find_by_id(scope, [id_of(item) for item in given])
        actions: dict[str, str | None] = {}
        for index, entry in enumerate(given):
            if (item := current.get(id_of(entry))) is None:
                raise NotFoundError(
                    f"this user can see no item {show(id_of(entry))}. Nothing was written",
                    item_id=id_of(entry),
                )
            actions[item.id] = (
                None if routes.of(item) == target else await _action(routes, item, target)
            )
            if force or own(entry, "rev_no") is None:
                given[index] = item  # the action is for the status of this revision
        return await run_bulk_action(run, given, actions, body, False, MAX_BATCH)


async def _destination(scope: Scope, name: str) -> tuple[str, StatusRoutes]:
    """The internal id of a status, and the routes that may lead there."""
    target = await scope.with_schema(partial(status_id, name))
    return target, StatusRoutes(scope, await scope.schema())


async def _action(routes: StatusRoutes, item: Item, target: str) -> str:
    """The id of the one action that moves an item straight to a status."""
    start = routes.of(item)
    fitting = [action for (action,) in await routes.shortest(start, target, item.id, direct=True)]
    if len(fitting) == 1:
        return fitting[0].id
    way = f"item {item.id} from {routes.label(start)} to {routes.label(target)}"
    if fitting:
        names = ", ".join(map(_name, fitting))
        reason = f"several actions move {way}: {names}. Run one with actions.execute()"
    else:
        moves = await routes.moves(start, item.id)
        others = ", ".join(f"{_name(a)} to {routes.label(a.next_status_id)}" for a in moves)
        reason = f"no action that this user may run moves {way}. "
        reason += f"The actions from there are {others}" if moves else "None leaves that status"
    raise ValidationError(f"{reason}. Nothing was written", item_id=item.id)


def _name(action: Action) -> str:
    return repr(action.display_id or action.id) + (f" ({action.name})" if action.name else "")

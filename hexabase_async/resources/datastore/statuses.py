"""Moving items to a status, through whichever action leads there."""

from __future__ import annotations

from collections.abc import AsyncIterable, Iterable
from functools import partial
from typing import Any

from attrs import evolve

from ...binding.instances import is_typed, model_of, own
from ...errors import ConflictError, HexabaseError, NotFoundError, ValidationError
from ...filters import Filter
from ...models._schema import Schema
from ...models._text import show
from ...models.actions import Action
from ...models.bulk import BulkResult
from ...models.fields import Field, Option
from ...models.items import Item
from ..base import ItemOrId, Scope, id_of, refuse_unknown
from ..items.bulk_run import BulkOptions, Many, running
from ..items.matching import matching_items
from ..items.options import update_options
from ..items.query import find_by_id
from ..items.reads import details, get
from ..items.saved import read_back, saved_item
from ..items.update import EXECUTE_ACTION
from ..locator import is_closed_route
from .actions import AsyncActions, offered, status_field, status_id
from .bulk_action import MAX_BATCH, run_bulk_action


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


def status_of(item: Item, field: Field) -> str | None:
    """The internal id of an item's status."""
    if (found := item.raw.get("status_id")) and isinstance(found, str):
        return found
    named = [status.id for status in field.options if status.label == item.get(field.display_id)]
    return named[0] if len(named) == 1 else None


async def moves_from(scope: Scope, start: str | None, item: ItemOrId | None) -> list[Action]:
    """The actions that lead out of a status, each with the internal id of the next one.

    Args:
        item: An item in that status, whose details stand in if GetActions is refused.
    """
    try:
        actions = await offered(scope, start)
    except HexabaseError as error:
        if item is None or not is_closed_route(error):
            raise
        found = await details(scope, item)
        ids = {status.display_id: status.id for status in found.statuses if status.display_id}
        actions = [
            evolve(action, status_id=None, next_status_id=ids.get(action.next_status_id or ""))
            for action in (*found.status_actions, *found.item_actions)
        ]
    moves = (
        action
        for action in actions
        if action.next_status_id
        and action.kind in (None, "update")  # a copy sets the status of the new item
        and action.status_id in (None, start)
    )
    return list({action.id: action for action in moves}.values())


async def _move_one(scope: Scope, given: Any, name: str, force: bool, comment: str | None) -> Any:
    routes = await _Routes.to(scope, name)
    item: Item = await get(scope, given)
    model = model_of(given)
    if routes.has_arrived(item):
        return await read_back(scope, item, model, False) if model else item
    if not force and own(given, "rev_no") not in (None, item.rev_no):
        raise ConflictError(
            f"item {item.id} has changed since you read it. Read it again, or pass force=True",
            item_id=item.id,
        )
    moved = await AsyncActions(scope).execute(item, await routes.action_for(item), comment=comment)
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
        routes = await _Routes.to(scope, name)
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
            actions[item.id] = None if routes.has_arrived(item) else await routes.action_for(item)
            if force or own(entry, "rev_no") is None:
                given[index] = item  # the action is for the status of this revision
        return await run_bulk_action(scope, run, given, actions, body, False, MAX_BATCH)


class _Routes:
    """The action that leads to one status from each of the others."""

    def __init__(self, scope: Scope, target: str, schema: Schema) -> None:
        self._scope, self._target = scope, target
        field = status_field(schema)
        self._field = field
        self._labels = {status.id: status.label for status in field.options}
        self._found: dict[str | None, str] = {}

    @classmethod
    async def to(cls, scope: Scope, name: str) -> _Routes:
        target = await scope.with_schema(partial(status_id, name))
        return cls(scope, target, await scope.schema())

    def has_arrived(self, item: Item) -> bool:
        return status_of(item, self._field) == self._target

    async def action_for(self, item: Item) -> str:
        start = status_of(item, self._field)
        if start not in self._found:
            self._found[start] = self._choose(
                item, start, await moves_from(self._scope, start, item)
            )
        return self._found[start]

    def _choose(self, item: Item, start: str | None, moves: list[Action]) -> str:
        fitting = [action for action in moves if action.next_status_id == self._target]
        if len(fitting) == 1:
            return fitting[0].id
        way = f"item {item.id} from {self._label(start)} to {self._label(self._target)}"
        if fitting:
            names = ", ".join(map(_name, fitting))
            reason = f"several actions move {way}: {names}. Run one with actions.execute()"
        else:
            others = ", ".join(f"{_name(a)} to {self._label(a.next_status_id)}" for a in moves)
            reason = f"no action that this user may run moves {way}. "
            reason += f"The actions from there are {others}" if moves else "None leaves that status"
        raise ValidationError(f"{reason}. Nothing was written", item_id=item.id)

    def _label(self, status: str | None) -> str:
        return repr(self._labels.get(status, status)) if status else "no status"


def _name(action: Action) -> str:
    return repr(action.display_id or action.id) + (f" ({action.name})" if action.name else "")

"""Deleting one item, or all that the server finds for a filter."""

from __future__ import annotations

from collections.abc import (
    Iterable,
    Mapping,
)
from typing import Any

from ...core.operation import Operation, require_id
from ...errors import ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, Group, Leaf, resolve, to_wire
from ..base import Scope, require_many
from ..catalog import DATASTORE
from .saved import concerning

DELETE_ITEM = Operation("DeleteItem", "DELETE", DATASTORE + "/items/delete/{item_id}", "write")
DELETE_BY_CONDITIONS = Operation(
    "DeleteItemByConditions", "DELETE", DATASTORE + "/items/delete", "write"
)


async def send_delete(scope: Scope, item_id: str, body: Mapping[str, Any]) -> None:
    """DeleteItem, which needs a body even when it is empty."""
    with concerning(item_id):
        await scope.call(DELETE_ITEM, item_id, json=body)


async def delete_options(
    scope: Scope, linked_in: Iterable[str], action: str | None
) -> dict[str, Any]:
    """The body of DeleteItem."""
    names = require_many(linked_in, "linked_in")
    targets = [(await scope.sibling(name).address())[1] for name in names]
    body = {"delete_linked_items": True, "target_datastores": targets} if targets else {}
    return body if action is None else {**body, "a_id": require_id(action, "action")}


async def delete_by_conditions(scope: Scope, where: Filter) -> None:
    """DeleteItemByConditions, for a filter that it cannot misread."""
    condition = await scope.with_schema(lambda schema: resolve(where, schema))
    require_narrowing(condition)
    if isinstance(condition, bool):
        return
    parts = condition.parts if isinstance(condition, Group) else (condition,)
    any_of = isinstance(condition, Group) and condition.any_of
    if any_of or not all(isinstance(part, Leaf) and not part.negated for part in parts):
        raise ValidationError(
            "the server may ignore |, ~, != and in_() here; use delete_where()",
            operation=DELETE_BY_CONDITIONS.name,
        )
    await scope.call(DELETE_BY_CONDITIONS, json={**to_wire(condition), "use_display_id": True})


def require_narrowing(condition: Condition) -> None:
    """Refuse a filter that leaves every item in."""
    if condition is True:
        raise ValidationError(
            "the filter has no condition, so it would reach every item. If you mean that, pass "
            "the ids from search() instead"
        )

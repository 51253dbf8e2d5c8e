"""Deleting one item, or all that the server finds for a filter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ...core.callbacks import collect
from ...core.operation import Operation, require_id
from ...errors import ValidationError
from ...filters import Filter
from ...filters.conditions import SYSTEM_FIELDS, ConditionGroup, Leaf, item_leaf, to_wire
from ..base import Scope, require_many
from ..catalog import DATASTORE
from .matching import write_condition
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
    names = await collect(require_many(linked_in, "linked_in"))
    targets = [(await scope.sibling(name).address())[1] for name in names]
    body = {"delete_linked_items": True, "target_datastores": targets} if targets else {}
    return body if action is None else {**body, "a_id": require_id(action, "action")}


async def delete_by_conditions(scope: Scope, where: Filter) -> None:
    """DeleteItemByConditions, for a filter that it cannot misread."""
    scope = await scope.held()
    await scope.fresh_schema()  # a cached one may have an option under its old name
    condition = await write_condition(scope, where)
    if isinstance(condition, bool):
        return
    parts = condition.parts if isinstance(condition, ConditionGroup) else (condition,)
    any_of = isinstance(condition, ConditionGroup) and condition.any_of
    # The route is sent display ids, and these could be the field or the system's.
    shadowed = (await scope.schema()).shadowed.intersection(SYSTEM_FIELDS)
    if any_of or not all(
        isinstance(p, Leaf) and not (p.negated or p.blanks or p.field.display_id in shadowed)
        for p in parts
    ):
        raise ValidationError(
            "this route may ignore a part of the filter, and so delete too much. It cannot be "
            "trusted with |, ~, !=, in_(), contains_any(), is_empty(), < and > on numbers, or a "
            "field named like a searchable system key, such as updated_at. Use delete_where()",
            operation=DELETE_BY_CONDITIONS.name,
        )
    body = to_wire(condition, lambda leaf: {**item_leaf(leaf), "id": leaf.field.display_id})
    await scope.call(DELETE_BY_CONDITIONS, json={**body, "use_display_id": True})

"""The actions that lead from one status to another, by way of others if need be."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from heapq import nlargest
from typing import TypeAlias

from ...errors import NotFoundError, PermissionDeniedError, ValidationError
from ...models._schema import Schema
from ...models.actions import Action
from ...models.items import Item
from ..base import Scope
from ..items.create import new_actions
from .statuses import moves_from, status_of

_Route: TypeAlias = tuple[Action, ...]


class StatusRoutes:
    """Routes between a datastore's statuses, which are all named by internal id.

    Args:
        preferred: The display ids or ids of the actions that decide between equally short routes.
    """

    def __init__(self, scope: Scope, schema: Schema, preferred: Collection[str]) -> None:
        self._scope, self._preferred = scope, preferred
        self.field = next((f for f in schema.fields.values() if f.type == "status"), None)
        self.labels = {s.id: s.label for s in self.field.options} if self.field else {}
        self._offered: dict[str, list[Action]] = {}

    def of(self, item: Item) -> str | None:
        """The status that an item is in."""
        return status_of(item, self.field) if self.field else None

    async def first(self) -> str | None:
        """The status of a new item, if the server says."""
        with suppress(NotFoundError, PermissionDeniedError):
            found = {action.next_status_id for action in await new_actions(self._scope)}
            if len(found) == 1 and found <= self.labels.keys():
                return found.pop()
        return None

    async def route(self, start: str | None, end: str, item_id: str | None = None) -> list[str]:
        """The ids of the fewest actions that lead from `start` to `end`.

        Args:
            item_id: An item in the first status. If the user may not list actions, its details
                show the first step.

        Raises:
            ValidationError: There is no route, or there are several and none is preferred.
        """
        routes: dict[str | None, list[_Route]] = {start: [()]}
        latest = [start] if start else []
        while latest and end not in routes:
            further: dict[str, list[_Route]] = {}
            for status in latest:
                if status not in self._offered:
                    self._offered[status] = await moves_from(self._scope, status, item_id)
                for action in self._offered[status]:
                    if (reached := action.next_status_id) and reached not in routes:
                        further.setdefault(reached, []).extend((*r, action) for r in routes[status])
            for status, found in further.items():  # two are enough to show a tie
                routes[status] = nlargest(2, found, key=self._preference)
            latest, item_id = list(further), None
        way = f"from the status {self.labels.get(start or '')!r} to {self.labels[end]!r}"
        if end not in routes:
            raise ValidationError(f"no actions that this user may run lead {way}")
        best, *others = routes[end]
        for other in others:
            if self._preference(other) == self._preference(best):
                either = " or ".join(
                    f"status_actions={[a.display_id or a.id for a in route]}"
                    for route in (best, other)
                )
                raise ValidationError(
                    f"several actions lead {way}, and each may run its own script. Say which to "
                    f"run, such as with {either}"
                )
        return [action.id for action in best]

    def _preference(self, route: _Route) -> int:
        return sum(a.id in self._preferred or a.display_id in self._preferred for a in route)

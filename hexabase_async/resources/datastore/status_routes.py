"""The actions that lead from one status to another, by way of others if need be."""

from __future__ import annotations

from collections import deque
from contextlib import suppress

from ...errors import NotFoundError, PermissionDeniedError, ValidationError
from ...models._schema import Schema
from ...models.actions import Action
from ...models.items import Item
from ..base import Scope
from ..items.create import new_actions
from .statuses import moves_from, status_of


class StatusRoutes:
    """Routes between a datastore's statuses, which are all named by internal id."""

    def __init__(self, scope: Scope, schema: Schema) -> None:
        self._scope = scope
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
        """The fewest actions. Where several lead to one status, it is the first that is listed.

        Args:
            item_id: An item in the first status. If the user may not list actions, its details
                show the first step.

        Raises:
            ValidationError: There is no route.
        """
        routes: dict[str | None, list[str]] = {start: []}
        waiting = deque([start] if start else [])
        while waiting and end not in routes:
            status = waiting.popleft()
            if status not in self._offered:
                self._offered[status] = await moves_from(self._scope, status, item_id)
            item_id = None
            for action in self._offered[status]:
                reached = action.next_status_id
                if reached and reached not in routes:
                    routes[reached] = [*routes[status], action.id]
                    waiting.append(reached)
        if end not in routes:
            raise ValidationError(
                f"no actions that this user may run lead from the status "
                f"{self.labels.get(start or '')!r} to {self.labels[end]!r}"
            )
        return routes[end]

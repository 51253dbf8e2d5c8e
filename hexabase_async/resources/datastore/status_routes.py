"""The actions that lead from one status to another, by way of others if need be."""

from __future__ import annotations

from collections import deque
from contextlib import suppress

from ...errors import NotFoundError, PermissionDeniedError, ValidationError
from ...models._schema import Schema
from ...models.actions import Action
from ...models.items import Item
from ..base import Scope
from .actions import AsyncActions


class StatusRoutes:
    """Routes between a datastore's statuses, which are all named by internal id."""

    def __init__(self, scope: Scope, schema: Schema) -> None:
        self._actions = AsyncActions(scope)
        self.field = next((f for f in schema.fields.values() if f.type == "status"), None)
        self.labels = {s.id: s.label for s in self.field.options} if self.field else {}
        self._offered: dict[str, list[Action]] = {}

    def of(self, item: Item) -> str | None:
        """The status that an item is in."""
        if (status := item.raw.get("status_id")) in self.labels:
            return str(status)
        label = item.get(self.field.display_id) if self.field else None
        return next((status for status, name in self.labels.items() if name == label), None)

    async def first(self) -> str | None:
        """The status of a new item, if the server says."""
        with suppress(NotFoundError, PermissionDeniedError):
            found = {action.next_status_id for action in await self._actions.list_create()}
            if len(found) == 1 and found <= self.labels.keys():
                return found.pop()
        return None

    async def route(self, start: str | None, end: str) -> list[str]:
        """The fewest actions. Where several lead to one status, it is the first that is listed.

        Raises:
            ValidationError: There is no route.
        """
        routes: dict[str | None, list[str]] = {start: []}
        waiting = deque([start] if start else [])
        while waiting and end not in routes:
            status = waiting.popleft()
            if status not in self._offered:
                self._offered[status] = await self._actions.list(status=status)
            for action in self._offered[status]:
                reached = action.next_status_id
                is_move = action.kind in (None, "update") and reached in self.labels
                if reached and is_move and reached not in routes:
                    routes[reached] = [*routes[status], action.id]
                    waiting.append(reached)
        if end not in routes:
            raise ValidationError(
                f"no actions that this user may run lead from the status "
                f"{self.labels.get(start or '')!r} to {self.labels[end]!r}"
            )
        return routes[end]

"""The actions that lead from one status to another."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from heapq import nlargest
from typing import TypeAlias

from attrs import evolve

from ..._messages import Message, option
from ...errors import HexabaseError, NotFoundError, PermissionDeniedError, ValidationError
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models.actions import Action
from ...models.items import Item
from ..base import Scope
from ..items.create import new_actions
from ..items.reads import details
from ..locator import is_closed_route
from .actions import offered

ActionRoute: TypeAlias = tuple[Action, ...]
_RoutesTo: TypeAlias = dict[str | None, list[ActionRoute]]

_MOST_ROUTES = 10  # to one status: enough for a message to list
_AS_OPTION = partial(option, "status_actions")


class StatusRoutes:
    """Routes between a datastore's statuses, which are all named by internal id.

    Args:
        preferred: The display ids or ids of the actions that decide between equally short routes.
        as_option: Words such a list as the argument that gives it.
    """

    def __init__(
        self,
        scope: Scope,
        schema: Schema,
        preferred: Collection[str] = (),
        as_option: Callable[[list[str]], str] = _AS_OPTION,
    ) -> None:
        self._scope, self._preferred, self._as_option = scope, preferred, as_option
        self.field = next((f for f in schema.fields.values() if codec_of(f).is_status), None)
        self.labels = {s.id: s.label for s in self.field.options} if self.field else {}
        self._moves: dict[str | None, list[Action]] = {}

    def of(self, item: Item) -> str | None:
        """The status that an item is in."""
        if self.field is None:
            return None
        if (found := item.raw.get("status_id")) and isinstance(found, str):
            return found
        shown = item.get(self.field.display_id)
        named = [status for status, label in self.labels.items() if label == shown]
        return named[0] if len(named) == 1 else None

    def label(self, status: str | None) -> str:
        """A status as a message names it."""
        return repr(self.labels.get(status, status)) if status else "no status"

    async def first(self, create_action: str | None = None) -> str | None:
        """The status of a new item, if the server says."""
        with suppress(NotFoundError, PermissionDeniedError):
            actions = await new_actions(self._scope)
            named = [a for a in actions if create_action in (None, a.id, a.display_id)]
            found = {action.next_status_id for action in named}
            if len(found) == 1 and found <= self.labels.keys():
                return found.pop()
        return None

    async def moves(self, start: str | None, item_id: str | None) -> list[Action]:
        """The actions that lead out of a status, each with the internal id of the next one.

        Args:
            item_id: An item in that status, whose details stand in if GetActions is refused.
        """
        if start not in self._moves:
            moves = {
                action.id: action
                for action in await self._offered(start, item_id)
                if action.next_status_id
                and action.kind in (None, "update")  # a copy sets the status of the new item
                and action.status_id in (None, start)
            }
            self._moves[start] = list(moves.values())
        return self._moves[start]

    async def shortest(
        self, start: str | None, end: str, item_id: str | None, *, direct: bool = False
    ) -> list[ActionRoute]:
        """The routes with the fewest actions, the preferred first. If `direct`, only of one."""
        routes: _RoutesTo = {start: [()]}
        latest = [start]
        while latest and end not in routes:
            further = await self._one_further(routes, latest, item_id)
            routes |= further
            latest, item_id = [] if direct else list(further), None
        return routes.get(end, [])

    async def route(self, start: str | None, end: str, item_id: str | None = None) -> ActionRoute:
        """The one shortest route.

        Raises:
            ValidationError: There is none, or there are several and none is preferred.
        """
        way = f"from the status {self.label(start)} to {self.label(end)}"
        if not (found := await self.shortest(start, end, item_id)):
            raise ValidationError(f"no actions that this user may run lead {way}")
        if found[1:] and self._preference(found[0]) == self._preference(found[1]):
            either = Message(" or ").join(
                self._as_option([a.display_id or a.id for a in route]) for route in found[:2]
            )
            raise ValidationError(
                f"several actions lead {way}, and each may run its own script. Say which to "
                "run, such as with " + either
            )
        return found[0]

    async def _one_further(
        self, routes: _RoutesTo, latest: list[str | None], item_id: str | None
    ) -> _RoutesTo:
        """The routes to the new statuses that one more action reaches from the `latest`."""
        further: _RoutesTo = {}
        for status in latest:
            for action in await self.moves(status, item_id):
                if (reached := action.next_status_id) not in routes:
                    further.setdefault(reached, []).extend((*r, action) for r in routes[status])
        return {s: nlargest(_MOST_ROUTES, found, self._preference) for s, found in further.items()}

    async def _offered(self, status: str | None, item_id: str | None) -> list[Action]:
        try:
            return await offered(self._scope, status)
        except HexabaseError as error:
            if item_id is None or not is_closed_route(error):
                raise
        found = await details(self._scope, item_id)
        ids = {status.display_id: status.id for status in found.statuses if status.display_id}
        return [
            evolve(action, status_id=None, next_status_id=ids.get(action.next_status_id or ""))
            for action in (*found.status_actions, *found.item_actions)
        ]

    def _preference(self, route: ActionRoute) -> int:
        return sum(a.id in self._preferred or a.display_id in self._preferred for a in route)

"""One datastore and some of its items, read with single requests.

A scan makes up for much that a server does wrong, which would hide it from a check.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from ..client import AsyncHexabase
from ..errors import DecodeError
from ..filters import F, Filter
from ..models.items import Item, items_of
from ..paging.stamps import server_time
from ..resources.datastore.handle import AsyncDatastore
from ..resources.items.query import ITEM_LIST, ItemQuery
from .check import Failed, NotTestable, expect

SIZE = 200


class Sample:
    """The first items of a datastore, fetched when a check first needs them."""

    def __init__(self, hx: AsyncHexabase, store: AsyncDatastore) -> None:
        self.hx, self.store, self.scope = hx, store, store._scope
        self._items: list[Item] | None = None

    def forget(self) -> None:
        """Have the items read again."""
        self._items = None

    async def items(self) -> list[Item]:
        """At least one item."""
        if self._items is None:
            self._items, _ = await self.search()
        if not self._items:
            raise NotTestable("the datastore has no items")
        return self._items

    async def get(self, route: str) -> Any:
        """Call a route in which `{0}` and `{1}` are the ids of the application and datastore."""
        return await self.hx.request("GET", route.format(*await self.scope.ids()), effect="read")

    async def search(self, where: Filter | None = None, **keys: Any) -> tuple[list[Item], int]:
        """The items and the total of one reply. `keys` go into the request as they are."""
        query: ItemQuery[Item] = ItemQuery(self.scope, where)
        condition, body = await query.prepare()
        if condition is False:
            return [], 0
        reply = await self.scope.send(ITEM_LIST, json={**body, "page": 1, "per_page": SIZE, **keys})
        page = query.parse(reply)
        if page.timed_out or page.total is None or page.total < 0:
            raise NotTestable("the server's search timed out")
        return [*items_of(page.rows, await self.scope.schema(page.rows))], page.total

    async def server_time(self) -> datetime:
        """The `Date` of a reply."""
        date = server_time(await self.scope.send(ITEM_LIST, json={"page": 1, "per_page": 1}))
        if date is None:
            raise Failed("the Date header is missing or unreadable")
        return date

    async def agree(self, where: Filter, predicate: Callable[[Item], object], what: str) -> None:
        """Expect the server to pick the same items of the sample as Python does."""
        items = await self.items()
        found, _ = await self.search(F("i_id").in_(items) & where)
        wanted, got = {item.id for item in items if predicate(item)}, {item.id for item in found}
        expect(got == wanted, f"{what}: {len(wanted - got)} missed and {len(got - wanted)} extra")

    async def examples(self, kinds: Sequence[str]) -> list[tuple[str, Item]]:
        """For each of these types that the sample shows, a field and an item with a value in it."""
        found: dict[str, tuple[str, Item]] = {}
        for field in await self.store.fields():
            if field.type in kinds and field.type not in found:
                for item in await self.items():
                    if _has_value(item, field.display_id):
                        found[field.type] = field.display_id, item
                        break
        if not found:
            raise NotTestable(f"the sample has no {' or '.join(kinds)} value")
        return list(found.values())

    async def example(self, *kinds: str) -> tuple[str, Item]:
        """One of `examples`."""
        return (await self.examples(kinds))[0]


def _has_value(item: Item, name: str) -> bool:
    try:
        return item[name] not in (None, [])
    except DecodeError:  # which has a check of its own
        return False

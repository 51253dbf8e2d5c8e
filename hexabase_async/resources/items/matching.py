"""The items that a write by filter reaches: found once, and checked again before the write."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Iterable, Sequence

from ...errors import DecodeError, HexabaseError, ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, holds, resolve
from ...models.items import Item
from ...paging.pager import AsyncPager
from ..base import Scope
from .bulk_run import Halt
from .query import find_by_id
from .reads import details, search

_RECHECK_SECONDS = 1.0


async def write_condition(scope: Scope, where: Filter) -> Condition:
    """The filter of a write, checked. Refuses one that leaves every item in."""
    condition = await scope.with_schema(lambda schema: resolve(where, schema))
    if condition is True:
        raise ValidationError(
            "the filter has no condition, so it would reach every item. If you mean that, pass "
            "search().all() to delete_many(), set_status() or actions.execute_many()"
        )
    return condition


async def matching_items(scope: Scope, where: Filter) -> AsyncIterator[Item]:
    """Every item that a write by this filter reaches. Refresh the schema first."""
    condition = await write_condition(scope, where)
    pager: AsyncPager[Item] = search(scope, where)
    async for page in pager.pages():
        async for item in _confirmed(scope, condition, page):
            yield item


async def still_matching(scope: Scope, where: Filter, ids: Sequence[str]) -> Collection[str]:
    """Those of the items that match now. The run stops if that cannot be found out."""
    try:
        items = (await find_by_id(scope, ids, where=where, strict=False)).values()
        condition = await write_condition(scope, where)
        return {item.id async for item in _confirmed(scope, condition, items)}
    except HexabaseError as error:
        raise Halt(f"the items could not be checked against the filter again: {error}") from error


class Recheck:
    """Checks items that are written one by one, in order, a few ahead of the writes."""

    def __init__(self, scope: Scope, where: Filter, ids: Sequence[str]) -> None:
        self._scope, self._where, self._ids = scope, where, ids
        self._lock = asyncio.Lock()
        self._found: Collection[str] = ()
        self._checked, self._expires = range(0), 0.0
        self._halt: Halt | None = None

    async def matches(self, index: int) -> bool:
        """Whether the item at this position matched a moment ago."""
        async with self._lock:
            if self._halt:
                raise self._halt
            if index not in self._checked or time.monotonic() > self._expires:
                end = index + 2 * self._scope.session.settings.max_concurrency
                try:
                    batch = self._ids[index:end]
                    self._found = await still_matching(self._scope, self._where, batch)
                except Halt as halt:
                    self._halt = halt
                    raise
                self._checked = range(index, end)
                self._expires = time.monotonic() + _RECHECK_SECONDS
            return self._ids[index] in self._found


async def _confirmed(
    scope: Scope, condition: Condition, items: Iterable[Item]
) -> AsyncIterator[Item]:
    """The server's matches, less those whose rows show that they do not match."""
    for item in items:
        try:
            confirmed = holds(condition, item)
        except DecodeError:  # such as checkbox labels with commas, which details keep apart
            confirmed = holds(condition, await details(scope, item))
        if confirmed:
            yield item

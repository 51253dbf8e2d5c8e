"""Reading an ordered result whole before any of it is given, so that a change need not raise."""

from __future__ import annotations

import asyncio
from typing import Any

from attrs import evolve

from ..core.replies import Reply
from ..errors import ConflictError, SearchTimeoutError
from ..models._schema import Row
from .pace import Pace
from .reading import Plan, Reading
from .sources import ItemTable
from .stamps import Ledger
from .sweep import MAX_IDS, Sweep

_BUDGET = 3  # a further try begins only while fewer requests than this, for each page, are spent


class HeldReading(Reading):
    """Reads items in order, and if the result moves, reads it again in a way that cannot.

    That is one large reply, or else a whole scan that is sorted here.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._inner: Reading = Reading(plan)
        self._spent = 0

    def stop(self) -> list[asyncio.Task[Reply]]:
        """Cancel the read-ahead."""
        return self._inner.stop()

    async def step(self) -> None:
        """Read everything."""
        source, plan = self._items, self.plan
        assert source is not None
        await source.prepare()
        self._spent = 0
        rows = None if source.order.mixed else await self._attempt(plan)
        if rows is None:
            stop = None if plan.limit is None else plan.start + plan.limit
            rows = (await self._recover(source, stop))[plan.start : stop]
        self.total, self.pace = self._inner.total, self._inner.pace
        self._keep(rows)
        self._done = True

    async def _recover(self, source: ItemTable, stop: int | None) -> list[Row]:
        """At least the first `stop` rows."""
        order, everything = source.order, evolve(self.plan, start=0, limit=None)
        if order.mixed and not order.sortable:
            if (rows := await self._attempt(everything)) is None:
                rows = await self._at_once(None, again=True)
            return order.sort(self._or_raise(rows))
        if not (order.mixed or self._inner.unsorted):
            rows = await self._at_once(stop, again=not order.sortable)
            if rows is not None or not order.sortable:
                return self._or_raise(rows)
            # The first rows can be found alone only if the server is known to sort them.
            if stop is not None and stop <= MAX_IDS // 2 and not order.stamp:
                return await self._best(source, stop)
        return order.sort(await self._read(evolve(everything, ordered=False)))

    async def _at_once(self, stop: int | None, *, again: bool) -> list[Row] | None:
        """The rows from one large reply, if the server gives one."""
        first, plan = self._inner, self.plan
        rows = first.total if first.total is not None else max(2 * len(first.ledger), MAX_IDS)
        wanted = rows + rows // 4 + plan.size if stop is None else stop
        if wanted > first.pace.largest and not again:
            return None
        size = min(wanted, first.pace.largest)
        large = evolve(plan, start=0, limit=stop, size=size, usual=first.pace.size)
        found = await self._attempt(large)
        known = min(wanted, max(first.total or 0, len(first.ledger), len(self._inner.ledger)))
        budget = max(10, _BUDGET * known // first.pace.size)
        while found is None and again and self._spent < budget:
            found = await self._attempt(large)
        return found

    async def _best(self, source: ItemTable, count: int) -> list[Row]:
        """Ask for the first unseen items, again and again, until `count` come before all others."""
        plan = self.plan
        sweep = Sweep(Pace(plan.session, plan.source, plan.size), source, Ledger())
        rows: list[Row] = []
        while not sweep.done:
            rows += (fresh := await sweep.step())
            if fresh and len(rows) >= count and sweep.in_order:
                ranked = source.order.sort(rows)
                if any(row is fresh[-1] for row in ranked[count - 1 :]):
                    return ranked
        return source.order.sort(rows)

    async def _attempt(self, plan: Plan) -> list[Row] | None:
        """None if the result moved."""
        try:
            return await self._read(plan)
        except ConflictError:
            if not self._inner.conflict:
                raise
        except SearchTimeoutError:  # without a count, a change can look like a time-out
            if not (self._inner.pace.uncounted and self._inner.ledger):
                raise
        finally:
            self._spent += self._inner.pace.requests
        return None

    async def _read(self, plan: Plan) -> list[Any]:
        reading = self._inner = Reading(plan)
        rows: list[Any] = []
        try:
            while not reading.ready or reading.pending:
                if reading.ready:
                    rows += reading.pending.popleft()
                else:
                    await reading.step()
        finally:
            reading.stop()
        return rows

    def _or_raise(self, rows: list[Row] | None) -> list[Row]:
        if rows is None:
            raise ConflictError(
                "the result kept changing, the server does not give it in one reply, and only the "
                "server can put it in this order. Use order_by with numbers, dates or stamps, or "
                "leave out order_by and limit",
                operation=self._inner.pace.operation,
            )
        return rows

"""Reading an ordered result whole before any of it is given, so that a change need not raise."""

from __future__ import annotations

import asyncio

from attrs import evolve

from ..core.replies import Reply
from ..errors import ConflictError, SearchTimeoutError
from ..models._schema import Row
from .first_rows import is_sorted_by
from .proof import Plan, Reading
from .requester import Requester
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
        if await source.revise(rows, begun=False):
            return  # the request was out of date, and the next step sends the revised one
        self.total, self.requester = self._inner.total, self._inner.requester
        self._keep(rows)
        self._done = True

    async def _recover(self, source: ItemTable, stop: int | None) -> list[Row]:
        """At least the first `stop` rows."""
        order, everything = source.order, evolve(self.plan, start=0, limit=None)
        if order.mixed and not order.sortable:
            rows = await self._attempt(everything)
            return order.sort(await self._insist(None) if rows is None else rows)
        if not order.sortable:
            return await self._insist(stop)
        if not (order.mixed or self._inner.unsorted):
            rows = await self._attempt(self._large(stop), once=True)
            if rows is None and stop is not None and stop <= MAX_IDS // 2:
                rows = await self._best(source, stop)
            if rows is not None:
                return rows
        return order.sort(await self._read(evolve(everything, ordered=False)) or ())

    def _large(self, stop: int | None) -> Plan:
        """The plan that asks for all the rows in one reply, with room for new ones."""
        first, requester = self._inner, self._inner.requester
        rows = first.total if first.total is not None else max(2 * len(first.ledger), MAX_IDS)
        size = min(stop or rows + rows // 4 + self.plan.size, requester.largest)
        return evolve(self.plan, start=0, limit=stop, size=size, usual=requester.size)

    async def _insist(self, stop: int | None) -> list[Row]:
        """Rows that only the server can sort. If it caps its pages, it takes a quiet moment."""
        first, plan = self._inner, self._large(stop)
        rows = await self._attempt(plan)
        known = max(first.total or 0, len(first.ledger), len(self._inner.ledger))
        budget = max(10, _BUDGET * min(known, stop or known) // first.requester.size)
        while rows is None and self._spent < budget:
            rows = await self._attempt(plan)
        if rows is None:
            raise ConflictError(
                "the result kept changing, the server does not give it in one reply, and only the "
                "server can put it in this order. Use order_by with numbers, dates or stamps, or "
                "leave out order_by and limit",
                operation=first.requester.operation,
            )
        return rows

    async def _best(self, source: ItemTable, count: int) -> list[Row] | None:
        """Ask for the first unseen items, again and again, until `count` come before all others.

        None if the server turns out not to sort by a stamp.
        """
        plan, ledger, order = self.plan, Ledger(), source.order
        requester = Requester(plan.session, plan.source, plan.size)
        sweep = Sweep(requester, source, ledger)
        rows: list[Row] = []
        while not sweep.done:
            rows += (fresh := await sweep.step())
            if not (fresh and len(rows) >= count and sweep.in_order):
                continue
            ranked = order.sort(rows)
            if any(row is fresh[-1] for row in ranked[count - 1 :]):
                key, ends = order.stamp, (ranked[0], ranked[count - 1])
                trusted = not key or await is_sorted_by(requester, source, key, ledger.ids, *ends)
                return ranked if trusted else None
        return order.sort(rows)

    async def _attempt(self, plan: Plan, *, once: bool = False) -> list[Row] | None:
        """`_read`, but None if the result moved."""
        try:
            return await self._read(plan, once=once)
        except ConflictError:
            if not self._inner.conflict:
                raise
        except SearchTimeoutError:  # without a count, a change can look like a time-out
            if not (self._inner.requester.uncounted and self._inner.ledger):
                raise
        finally:
            self._spent += self._inner.requester.requests
        return None

    async def _read(self, plan: Plan, *, once: bool = False) -> list[Row] | None:
        """All the rows of a plan. With `once`, None if they do not come in one reply."""
        reading = self._inner = Reading(plan)
        rows: list[Row] = []
        try:
            while not reading.ready or reading.pending:
                if reading.ready:
                    rows += reading.pending.popleft()
                    continue
                await reading.step()
                if once and reading.walking:
                    return None
        finally:
            reading.stop()
        return rows

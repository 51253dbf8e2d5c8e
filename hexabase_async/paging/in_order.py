"""Reading a result in a given order, or its first rows.

One reply is always whole and in order, so that is how a result is read wherever it can be. A
larger one is walked by offset and then confirmed by a second walk.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from attrs import evolve

from ..errors import ConflictError
from ..models._schema import Row
from .by_creation import CreationReading
from .checkpoint import Remainder
from .direction import shows_an_order
from .order import Order, SortKey, Span
from .reading import Reading
from .requester import Requester
from .sources import WHOLE_QUERY, ItemSource, SearchPart
from .stamps import milliseconds
from .tally import ONE_REPLY, Tally, steady_rows

_FIRST_GUESS = 100  # the fewest rows to ask for when looking for the end of a tie


class _Unsettled(Exception):
    """The rows kept changing, and the server does not give them in one reply."""


class OrderedReading(Reading):
    """Gives the rows from `start` on, whole and in order, or raises.

    Args:
        hold: Read even a large result before giving any of it, so that a change need not raise.
    """

    def __init__(self, requester: Requester, start: int, limit: int | None, *, hold: bool) -> None:
        super().__init__(requester)
        self._items = requester.source if isinstance(requester.source, ItemSource) else None
        self._start, self._stop = start, None if limit is None else start + limit
        self._hold, self.done = hold, limit == 0
        self._stream: Tally | None = None
        self._latest: Sequence[Any] = ()  # the page of the stream that is not yet in a batch
        self._first_row: Row | None = None

    @property
    def _order(self) -> Order:
        return self._items.order if self._items else Order()

    async def _step(self) -> None:
        if self._stream:
            await self._go_on(self._stream)
            return
        if self._items:
            await self._items.prepare()
        try:
            rows = await self._in_the_servers_order()
        except _Unsettled:
            rows = await self._sorted_here()
        if self._stream:
            return
        if not (self._items and rows and await self._items.revise(rows, begun=False)):
            self._put(rows)
            self.done = True

    # A result that is held

    async def _in_the_servers_order(self) -> Sequence[Any]:
        order, start, stop = self._order, self._start, self._stop
        if stop is None or not order.has_stamp:
            may_stream = not (self._hold or order.mixed)
            rows = await self._rows(WHOLE_QUERY, start, stop, may_stream=may_stream)
            is_sorted = not order.mixed and (order.stamp is None or order.stamp.allows(rows))
            return rows if is_sorted else order.sort(rows)
        if order.stamp and start:
            rows = await self._rows(WHOLE_QUERY, start, stop)
            if await self._were_sorted(order.stamp, rows):
                return rows
        if order.keys[0].kind == "stamp":
            rows = await self._first_by_stamp(order.keys[0], stop)
        else:
            rows = await self._first_with_ties(stop)
        return order.sort(rows)[start:stop]

    async def _were_sorted(self, key: SortKey, rows: Sequence[Row]) -> bool:
        """Rows in the server's own order can look sorted, so ask for them in the opposite one."""
        stamps = [milliseconds(stamp) for stamp in map(key.read, rows) if stamp]
        if not (key.allows(rows) and shows_an_order(stamps)):
            return False
        opposite = evolve(key, descending=not key.descending)
        span = Span(min(stamps), max(stamps), key.name)
        page = await self.requester.ask(
            SearchPart([span], sort=opposite, counted=False), len(stamps)
        )
        return opposite.allows(page.rows) and not key.allows(page.rows)

    async def _first_by_stamp(self, key: SortKey, count: int) -> Sequence[Row]:
        """At least the first rows. The server may ignore the sort, so a range has the last word."""
        mixed, first = self._order.mixed, await self._rows(SearchPart(sort=key), 0, count)
        if len(first) < count:
            return await self._rows(WHOLE_QUERY, 0, None) if mixed else first
        if (span := key.ahead_of(first, ties=mixed)) is None:
            return first
        witness = first[0]["i_id"] if self.requester.uncounted and not mixed else None
        ahead = await self._rows(SearchPart([span], witness=witness, sort="own"), 0, None)
        if mixed:  # the server's order of the other keys is needed, so one reply must have all
            return ahead if len(ahead) >= count else await self._rows(WHOLE_QUERY, 0, None)
        return [*{row["i_id"]: row for row in (*first, *ahead)}.values()]

    async def _first_with_ties(self, count: int) -> Sequence[Row]:
        """The first rows by the keys before the stamp, and all that tie with the last of them."""
        wanted = max(4 * count, _FIRST_GUESS)
        rows = await self._rows(WHOLE_QUERY, 0, wanted)
        while len(rows) == wanted and self._order.ties_up_to_the_stamp(rows[count - 1], rows[-1]):
            wanted *= 4
            rows = await self._settled(WHOLE_QUERY, 0, wanted, self.total)
        return rows

    async def _rows(
        self, part: SearchPart, start: int, stop: int | None, *, may_stream: bool = False
    ) -> Sequence[Any]:
        """The rows of a part. If they are too many and `may_stream`, it begins the stream."""
        tally = Tally(self.requester, part, start, stop)
        rows = await tally.next()
        if not part.spans:
            self.total = tally.total
            self._first_row = self._first_row or next(iter(rows if not start else ()), None)
        if tally.is_one_reply:
            return rows
        length = tally.length
        if length is None:  # without a count, only a reply can show that the result is large
            leading = await self._settled(part, start, start + ONE_REPLY + 1, None)
            if len(leading) <= ONE_REPLY:
                return leading
        elif length <= ONE_REPLY:
            return await self._settled(part, start, stop, tally.total)
        if may_stream:
            self._stream = tally
            self._take(tally, rows)
            return ()
        rows = [*rows, *await tally.rest()]
        if await tally.is_confirmed():
            return rows
        return await self._settled(part, start, stop, max(tally.total or 0, len(rows)))

    async def _settled(
        self, part: SearchPart, start: int, stop: int | None, total: int | None
    ) -> Sequence[Any]:
        patient = not self._order.sortable  # else they can be sorted here
        rows = await steady_rows(self.requester, part, start, stop, total=total, patient=patient)
        if rows is None:
            raise _Unsettled
        return rows

    async def _sorted_here(self) -> Sequence[Row]:
        """Read every match by creation, which no write can disturb, and sort them."""
        if not self._order.sortable:
            advice = "Use order_by with numbers, dates or stamps, or leave out order_by and limit"
            raise ConflictError(
                "the result changed while it was read, the server does not give it in one reply, "
                "and only the server can put it in this order. "
                + (advice if self._items else "Read it again, or narrow the filter"),
                operation=self.requester.operation,
            )
        rows = await CreationReading(self.requester, Remainder(), flexible=False).all()
        return self._order.sort(rows, self._first_row)[self._start : self._stop]

    # A result that is given as it comes

    async def _go_on(self, tally: Tally) -> None:
        """The last page waits for the proof, so the caller's own writes cannot get in its way."""
        if not tally.ended:
            self._take(tally, await tally.next())
        elif await tally.is_confirmed():
            self._put(self._latest)
            self.done = True
        else:
            raise self._moved()

    def _take(self, tally: Tally, rows: Sequence[Any]) -> None:
        before, stamp = self._latest, self._order.stamp
        if stamp and not stamp.allows([*before[-1:], *rows]):
            raise self.give_up(
                f"the server does not sort by {stamp.name}, or the result changed while it was "
                "read. Use all(), which recovers from both"
            )
        if tally.has_moved or not self._order.continues(before, rows):
            raise self._moved()
        if rows:
            self._put(before)
            self._latest = rows
        tally.read_ahead()

    def _moved(self) -> ConflictError:
        advice = ", or leave out order_by and limit" if self._items else ""
        return self.give_up(
            "the result changed while it was read, so rows may be missing or out of order. "
            f"Use all(), which recovers from this{advice}"
        )

"""Finding the items that a walk by offset has missed.

The sweep asks for the items that match and are not among the ids seen. One reply is consistent, so
a reply that holds all of that answer leaves nothing unseen that matched at that moment. An item
that matches from the start of a scan to its end matches at every moment, so it has been seen. This
holds whatever the server's order, and whatever its clock says.

A long list of ids is shared out among windows of `created_at`. That stamp never changes, so each
item belongs to one window for good, and each window can be proven at a moment of its own.

If the server will not leave ids out, or a quiet scan has very many, the sweep asks for the gaps
between the pages instead. Where those cannot be used, it reads everything again, in windows so
small that one reply holds all of one.
"""

from __future__ import annotations

import asyncio
import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from attrs import define, evolve, field

from ..core.tasks import map_concurrently
from ..errors import (
    ConflictError,
)
from ..models._schema import Row
from .gaps import gaps_between
from .parts import REFUSALS, Answer, ask
from .requester import Requester
from .sources import ItemTable, Part, Span
from .stamps import EPOCH, MILLISECOND, Ledger, second_of, stamps_of

MAX_IDS = 10_000  # about 270 KB of a request

_NO_ITEM = "0" * 24
_SPARE_IDS = 50
_SPARE_REQUESTS = 2  # what a quiet scan may take beyond its pages
_CHEAP_SPANS = 50  # a server may test each item against each range of a request
_MAX_SPANS = 500
_GAP_PAGES = 20  # a gap with many ties holds more than a page
_MAX_STALLS = 20
_STALL_SECONDS = 0.2


@define
class _Window:
    """A range of `created_at` in milliseconds, and the items that were seen in it."""

    low: int | None = None
    high: int | None = None
    ids: list[str] = field(factory=list)
    seconds: array[int] = field(factory=partial(array, "q"))
    total: int | None = None
    stalls: int = 0

    def cut(self, points: Sequence[int]) -> list[_Window]:
        """The windows that begin at this one's start and at each of the points inside it."""
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        inside = sorted({point for point in points if low < point <= high})
        if not inside:
            return [self]
        ends = [*(point - 1 for point in inside), self.high]
        parts = list(map(_Window, [self.low, *inside], ends))
        for item_id, second in zip(self.ids, self.seconds, strict=True):
            part = parts[bisect_right(inside, second * 1000)]
            part.ids.append(item_id)
            part.seconds.append(second)
        return parts

    def divide(self, most: int) -> list[_Window]:
        """Windows of at most `most` items each, but for those whose items share one second."""
        if len(self.ids) <= most:
            return [self]
        points, filled = [], 0
        for second, items in sorted(Counter(self.seconds).items()):
            if filled and filled + items > most:
                points.append(second * 1000)
                filled = 0
            filled += items
        return self.cut(points)


class Sweep:
    """Asks for unseen items until every window has had a reply that held all of them.

    Args:
        quiet: Nothing that was read shows that the result has changed.
        proven: The counts and `Date` show that the scan is whole. The sweep then only makes sure of
            it, as far as its spare requests go.
    """

    def __init__(
        self,
        requester: Requester,
        source: ItemTable,
        ledger: Ledger,
        *,
        strict: bool = False,
        quiet: bool = False,
        proven: bool = False,
    ) -> None:
        self._requester, self._source, self._ledger = requester, source, ledger
        self._strict, self._quiet, self._proven = strict, quiet, proven
        self._windows: list[_Window] | None = None
        self._accepted: float = math.inf  # the most ids that the server may take in a request
        self._negates = False  # whether it has shown that it leaves them out
        self._pages = ledger.page_count if source.ranged and not source.order.keys else 0
        self._gaps = self._find_gaps() if quiet and len(ledger) > MAX_IDS else []
        self._trials = 0  # the turns since the server refused a list

    @property
    def done(self) -> bool:
        """Whether the scan is whole."""
        return self._windows == []

    @property
    def in_order(self) -> bool:
        """Whether each step so far has given the first of all the unseen items."""
        return not self._refused and len(self._ledger) <= MAX_IDS

    async def step(self) -> Sequence[Row]:
        """Ask about the next windows. Gives the new rows, which are in the ledger by then."""
        if self._gaps:
            return await self._step_in_gaps()
        if self._proven and (self._refused or len(self._ledger) > MAX_IDS * _SPARE_REQUESTS):
            return self._end()
        if self._windows is None:
            everything = _Window(ids=list(self._ledger.ids))
            for seconds in self._ledger.seconds():
                everything.seconds.extend(seconds)
                await asyncio.sleep(0)
            self._windows = [everything]
        windows, accepted, now = self._windows, self._accepted, 0
        most, width = self._next_turn()
        while self._source.ranged and now < min(width, len(windows)):
            windows[now : now + 1] = windows[now].divide(most)
            now += 1
        tied = len(windows) == 1 and len(windows[0].ids) > most  # so none is a new item
        if self._proven and (tied or len(windows) > _SPARE_REQUESTS):
            return self._end()
        turn = windows[:width]
        answers = await map_concurrently(self._ask, turn, width)
        # Nothing changes before the last thing that can fail, so a retry loses no row.
        rest = [w for pair in zip(turn, answers, strict=True) for w in self._rest_of(*pair)]
        self._windows = rest + windows[width:]
        self._trials += accepted < math.inf
        if self._accepted < accepted:
            self._windows, self._gaps = None, self._find_gaps()
        return self._admit(answers)

    @property
    def _refused(self) -> bool:
        return self._accepted < math.inf

    def _next_turn(self) -> tuple[int, int]:
        """How many items a window may hold, and how many windows to ask about at once."""
        requester = self._requester
        if not self._refused:
            most = MAX_IDS * 3 // 2 if self._proven else MAX_IDS * 3 if self._quiet else MAX_IDS
            return most, requester.width
        if not self._trials:  # will the server give more rows than a page?
            return min(MAX_IDS, requester.largest), 1
        room = max(requester.size, min(requester.capacity, requester.largest))
        most = max(int(self._accepted), room - room // 20 - 1, 1)
        return most, requester.width if self._trials > 1 else 1  # will it take a shorter list?

    def _end(self) -> Sequence[Row]:
        self._windows = []
        return ()

    def _admit(self, answers: Sequence[Answer | None]) -> Sequence[Row]:
        rows = {key: row for answer in answers if answer for key, row in answer.rows.items()}
        fresh = self._ledger.admit([*rows.values()], [*rows])
        self._ledger.date(stamps_of(fresh, "created_at"))
        if fresh:
            self._quiet = self._proven = False
        return fresh

    def _find_gaps(self) -> list[list[Span]]:
        """Requests for the gaps between the pages, or none if windows are the better way."""
        pages, refused, clock = self._pages, self._refused, self._requester.clock
        if self._proven:
            most, allowed = _CHEAP_SPANS + 1, _SPARE_REQUESTS - refused
        else:
            most = min(_MAX_SPANS, max(_CHEAP_SPANS, pages // _SPARE_REQUESTS) + 1)
            allowed = pages // 2 + 1 if refused else max(_SPARE_REQUESTS, pages // most + 1)
        if not 1 < pages < most * allowed:
            return []
        self._pages = 0 if refused else pages
        # A proven scan loses nothing if the server turns out to cap its replies.
        room = self._requester.size * 4 // (1 if self._proven else 5)
        gaps = gaps_between(islice(self._ledger.pages(), pages), room, most, ties=refused)
        if not gaps or len(gaps) > allowed:
            return []
        # An order by the last write looks the same, until a write moves an item to one end.
        since = clock.since if self._quiet else clock.surely_since
        gaps[-1].append(Span((since - EPOCH) // MILLISECOND, None, "updated_at"))
        return gaps

    async def _step_in_gaps(self) -> Sequence[Row]:
        """If a reply does not hold all of its gaps, the windows take over."""
        size, width = self._requester.size * _GAP_PAGES, self._requester.width

        async def send(spans: list[Span]) -> Answer | None:
            with suppress(*REFUSALS):
                return await self._send(Part(spans), size)
            return None

        answers = await map_concurrently(send, self._gaps[:width], width)
        # The rows at the ends of the pages are in the gaps, so an empty reply is not believed.
        whole = all(answer and answer.whole and answer.rows for answer in answers)
        self._gaps, self._pages = self._gaps[width:] if whole else [], 0
        fresh = self._admit(answers)
        if (whole or self._proven) and not self._gaps:
            self._end()
        return fresh

    async def _send(self, part: Part, size: int) -> Answer:
        send = partial(ask, self._requester, self._source, strict=self._strict, once=self._proven)
        return await send(part, self._ledger.ids[-_SPARE_IDS:][::-1], size=size)

    async def _ask(self, window: _Window) -> Answer | None:
        """None if the server would not leave the window's ids out."""
        requester, ids = self._requester, window.ids
        if window.stalls > 2:  # items arrive as fast as they are read: wait for the ceiling
            await asyncio.sleep(_STALL_SECONDS)
        spans = [Span(window.low, window.high)]
        if len(ids) > self._accepted:
            size = max(len(ids), window.total or 0) + requester.size
            return await self._send(Part(spans), size)
        size = requester.size * 4**window.stalls
        if len(ids) > 2 and not (self._negates or self._proven):
            ids = ids[:-3] + ids[-2:]  # if that one comes back alone, the server leaves ids out
        try:
            answer = await self._send(Part(spans, ids), size)
        except REFUSALS:
            if not ids:
                raise
            self._accepted = min(self._accepted, len(ids) // 10 if len(ids) >= 1000 else 0)
            return None
        if not ids or (self._proven and not answer.rows):
            return answer
        # A server that ignores the negation gives the ids named, or nothing if they are all gone.
        if not (answer.rows or self._negates):
            self._negates = bool((await self._send(Part(without=[_NO_ITEM]), 1)).rows)
        self._negates |= bool(answer.rows)
        if self._negates and answer.rows.keys().isdisjoint(ids):
            return answer
        self._accepted, self._negates = 0, False
        return None

    def _rest_of(self, window: _Window, answer: Answer | None) -> list[_Window]:
        """The windows to ask about in place of one that has been answered."""
        if answer is None:
            return [window]
        if answer.whole:
            return []
        seconds = [second_of(row.get("created_at")) for row in answer.rows.values()]
        excluded, known = len(window.ids) <= self._accepted, set(window.ids)
        new = {i: second for i, second in zip(answer.rows, seconds, strict=True) if i not in known}
        stalled = not new or (window.total is not None and 0 <= window.total <= answer.total)
        window = evolve(
            window,
            ids=[*window.ids, *new],
            seconds=window.seconds + array("q", new.values()),
            total=answer.total,
            stalls=window.stalls + stalled,
        )
        if window.stalls > _MAX_STALLS:
            raise self._conflict("matching items arrive faster than they can be read")
        ceiling = self._requester.clock.ceiling(max(seconds, default=0))
        if window.high is None and ceiling is not None and self._source.ranged:
            # Later items did not match from the start, and chasing them might never end.
            window.high = ceiling * 1000 - 1
            return [window] if window.low is None or window.low <= window.high else []
        if (
            excluded
            or not seconds
            or (not answer.capped and self._requester.largest > len(seconds))
        ):
            return [window]
        return self._halves(window, sorted(seconds)[len(seconds) // 2])

    def _halves(self, window: _Window, second: int) -> list[_Window]:
        """Cut a window that no reply holds: first round a crowded second, and then within it."""
        parts = window.cut([second * 1000, second * 1000 + 1000])
        low, high = window.low, window.high
        if len(parts) == 1 and low is not None and high is not None and high - low < 1000:
            parts = window.cut([(low + high + 1) // 2])
        if len(parts) == 1 or not self._source.ranged:
            raise self._conflict("more items share one created_at than the server gives in a page")
        return parts

    def _conflict(self, cause: str) -> ConflictError:
        return ConflictError(
            f"the datastore changed during the scan, and {cause}, so the result cannot be shown to "
            "be whole. Narrow the filter, or try again when the datastore is quieter",
            operation=self._requester.operation,
        )

"""Covering most of a scan's time line with pages that the server has sorted.

The proof is one line of `step`. The rest only decides what to ask for: a mistake there leaves a
larger gap, and loses nothing.
"""

from __future__ import annotations

import asyncio

from attrs import evolve

from ..core.tasks import join
from ..errors import ConflictError, PermissionDeniedError, ValidationError
from .checkpoint import FIRST
from .direction import SortTest, shows_an_order
from .order import SortKey
from .requester import Requester, is_usable
from .sources import SearchPart
from .timeline import Gap, Give, Placed, Timeline
from .walk import Walk

_LARGE_RESULT = 10_000  # beyond this many items, pages are larger unless the caller set their size
_PROBE_ROWS = 100  # enough to show an order, unless seconds are crowded
_OVERLAP = 0.01  # the share of a page that the next one repeats
_MAX_WASTE = 0.03  # the share of rows that may be read twice to keep offsets short
_MAX_IDLE_PAGES = 4  # with nothing new, after which the offsets are taken to lead nowhere


class SortedPages:
    """Walks through the last gap of the line. Call `start`, then `step` until it has `ended`.

    Args:
        total: About how many items there are, if the server has counted them.
        flexible: Whether a large result may be asked for in larger pages.
    """

    _walk: Walk

    def __init__(
        self,
        requester: Requester,
        line: Timeline,
        give: Give,
        sort: SortTest,
        *,
        total: int | None,
        flexible: bool,
    ) -> None:
        self._requester, self._line, self._give, self._sort = requester, line, give, sort
        self._total, self._flexible = total, flexible
        self._probe: asyncio.Task[int] | None = None
        self._far_end = None if line.dated else 0
        self._reached = FIRST  # the last place of the page before
        self._idle_rows = 0  # that have been read since a new one was found
        self.ended = False

    def start(self, gap: Gap) -> None:
        """Request the last items of the gap, and its first pages."""
        self._walk = Walk(self._requester, self._part(gap))
        if self._line.dated:
            self._probe = self._requester.spawn(self._ask_backwards(gap, _PROBE_ROWS))
        self._read_ahead()

    async def step(self) -> None:
        """Give the rows of the next page."""
        far_end, placed = await self._find_far_end(), await self._next_page()
        if not placed:
            self._end()
            return
        first, last = placed.place(0), placed.place(-1)
        if self._sort.is_trusted:
            self._sort.was_relied_on |= last - first > 1
            new = self._give(placed, first + 1, last - 1)
        else:
            new = self._give(placed)
        self._idle_rows = 0 if new else self._idle_rows + len(placed)
        self._line.close_off(last)
        if self._has_passed(last, far_end):
            self._end()
        else:
            self._shorten_offsets(placed)
            self._reached = last
            self._read_ahead()

    async def _next_page(self) -> Placed | None:
        """None if the server turns out not to sort."""
        sort = self._sort
        if not sort.is_ignored:
            placed = self._line.place((await self._walk.next())[0])
            sort.is_ignored = not placed.runs()
            if placed and not (sort.is_trusted or sort.is_ignored):
                await self._test_the_sort_on(placed)  # the far end was all one second
            if not sort.is_ignored:
                return placed
        if sort.was_relied_on:
            raise ConflictError(
                "the server sorts only some of its pages by created_at",
                operation=self._requester.operation,
            )
        return None

    async def _test_the_sort_on(self, placed: Placed) -> None:
        inner = Gap(placed.place(0), placed.place(-1) - 1)
        if shows_an_order(placed.within(inner.low, inner.high).moments):
            await self._ask_backwards(inner, self._requester.range_size)

    async def _find_far_end(self) -> int:
        """The place of the last item. It only says when to stop walking, and proves nothing."""
        if self._far_end is None:
            probe, self._probe = self._probe, None
            if probe and is_usable(probe):
                self._far_end = await join(probe)
            else:
                self._far_end = await self._ask_backwards(self._line.gaps[-1], _PROBE_ROWS)
        return self._far_end

    async def _ask_backwards(self, gap: Gap, size: int) -> int:
        """Test the sort by asking for the opposite order. Gives the last place that is seen."""
        try:
            page = await self._requester.ask(self._part(gap, backwards=True), size)
        except (ValidationError, PermissionDeniedError):  # either may mean a bad parameter
            self._sort.is_ignored = True
            return FIRST
        placed = self._line.place(page)
        self._sort.judge(placed)
        return max(placed.places(), default=FIRST)

    def _has_passed(self, last: int, far_end: int) -> bool:
        """Whether further pages are of no use, after one that ends at this place."""
        walk = self._walk
        passed_all = not self._line.dated if self._total is None else walk.offset >= self._total
        is_stuck = self._idle_rows > _MAX_IDLE_PAGES * self._requester.capacity
        return walk.ended or is_stuck or last > far_end or (last == far_end and passed_all)

    def _shorten_offsets(self, placed: Placed) -> None:
        """Count further pages from a second in this page, so that no offset grows with the result.

        The second is chosen so that the next page to be requested begins a little before the end
        of the one ahead of it. That overlap often leaves no seam between the two.
        """
        walk = self._walk
        position, size = walk.offset - len(placed), walk.size
        flush = (walk.asked_for - position) % size or size  # pages from this row would not overlap
        row = max(0, min(flush - int(size * _OVERLAP), len(placed) - 1))
        index = placed.index(place := placed.place(row))
        begins_here = index > 0 or place > self._reached  # else its position is not known
        wasted = (flush - index) % size
        if begins_here and wasted < _MAX_WASTE * (position + index - walk.base):
            walk.rebase(self._part(Gap(place, self._line.gaps[-1].high)), position + index)

    def _read_ahead(self) -> None:
        offset, total = self._walk.offset, self._total
        if self._flexible and max(total or 0, offset) > _LARGE_RESULT:
            self._requester.enlarge()
        # Without a count, pages past the end are wasted, so the read-ahead grows slowly.
        self._walk.read_ahead(offset + offset // 4 + 1 if total is None else total)

    def _end(self) -> None:
        self._walk.stop()
        self.ended = True

    def _part(self, gap: Gap, *, backwards: bool = False) -> SearchPart:
        line = self._line
        key = SortKey.of_stamp("created_at", descending=(line.sign < 0) != backwards)
        return evolve(line.part([gap]), sort=key if line.dated else "none", counted=False)

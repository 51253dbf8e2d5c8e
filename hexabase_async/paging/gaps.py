"""Covering the gaps of a scan's time line by asking for their ranges.

These are the seams between sorted pages and the two ends, or everything if the sort is ignored.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

from attrs import evolve

from ..core.tasks import map_concurrently
from ..errors import ConflictError
from .by_id import IDS_PER_REQUEST, rows_by_id
from .checkpoint import FIRST, LAST
from .crowds import list_ids
from .requester import LOWEST_CAP, Requester
from .sources import ServedPage
from .timeline import Gap, Give, Placed, Timeline

_GAPS_PER_REQUEST = 32  # about 4 KB
_SAMPLE = 100  # the known items that are looked up when a range seems to have lost them all


class GapCloser:
    """Closes the gaps that it is given. Call `plan`, then `step` while it `has_work`.

    Args:
        total: About how many items the scan has, if the server has counted them.
    """

    def __init__(self, requester: Requester, line: Timeline, give: Give, total: int | None) -> None:
        self._requester, self._line, self._give, self._total = requester, line, give, total
        self._due: list[list[Gap]] = []  # the neighbouring gaps of each request, the next one last
        self._skipped: list[str] = []  # the ids that are missing from the gap that is next

    @property
    def has_work(self) -> bool:
        """Whether any gap of the plan is still open."""
        return bool(self._due)

    def plan(self, gaps: Sequence[Gap], *, more_may_come: bool = False) -> None:
        """Share out gaps between requests, by the items that they are known to hold.

        Args:
            more_may_come: Leave out a last request that has room. A large gap does not wait,
                because its items could all come again after a resume.
        """
        fits = self._requester.range_size * 9 // 10  # leaves room for items that were skipped
        requests: list[list[Gap]] = []
        rows = 0
        for gap in gaps:
            rows += len(gap.given)
            if not requests or rows > fits or len(requests[-1]) == _GAPS_PER_REQUEST:
                requests.append([])
                rows = len(gap.given)
            requests[-1].append(gap)
        if more_may_come and gaps and rows <= fits and len(gaps[-1].given) < LOWEST_CAP:
            requests.pop()
        self._due = requests[::-1]

    async def step(self) -> None:
        """Ask for the next gaps. If one reply cannot hold their items, divide them."""
        if self._skipped:
            await self._fetch_skipped()
            return
        gaps, size = self._due[-1], self._requester.range_size
        known = [place for gap in gaps for place in gap.given.values()]
        # Asking is in vain, unless they have left. Without counts, only a witness can show that.
        if len(known) >= size and not self._requester.uncounted:
            await self._divide(gaps, sorted(known), leading=len(known) == size)
        else:
            await self._close(gaps)

    async def _close(self, gaps: list[Gap]) -> None:
        page, placed = await self._ask_for(gaps)
        if not self._requester.is_last(page):
            await self._divide(gaps, sorted(placed.places()), leading=placed.runs())
        elif not await self._overlooks_known_items(gaps, page):
            self._due.pop()
            self._give(placed.in_order(), gaps[0].low, gaps[-1].high)
        elif len(gaps) > 1:  # it may understand a single range
            self._halve(gaps)
        else:
            raise self._bad_ranges()

    async def _ask_for(self, gaps: Sequence[Gap]) -> tuple[ServedPage, Placed]:
        """One reply for some gaps, with no sort and no other bound, which would slow a database."""
        page = await self._requester.ask(self._line.part(gaps), self._requester.range_size)
        placed, lows = self._line.place(page), [gap.low for gap in gaps]
        inside = []
        for index, place in enumerate(placed.places()):
            if lows[0] <= place <= gaps[bisect_right(lows, place) - 1].high:
                inside.append(index)
            elif placed.ids[index] != page.part.witness:
                raise self._bad_ranges()
        return page, placed.picked(inside)

    async def _overlooks_known_items(self, gaps: Sequence[Gap], page: ServedPage) -> bool:
        """Whether the server finds none of the gaps' known items, although they still match.

        It would then not understand the ranges. An item can also leave and return, so ask twice.
        """
        known = dict.fromkeys(item_id for gap in gaps for item_id in gap.given)
        if not known or not known.keys().isdisjoint(page.ids):
            return False
        if not await rows_by_id(self._requester, [*known][-_SAMPLE:]):
            return False
        return known.keys().isdisjoint((await self._ask_for(gaps))[0].ids)

    def _bad_ranges(self) -> ConflictError:
        return ConflictError(
            "the server's replies do not fit the ranges of created_at that were asked for, so the "
            "scan cannot show that it is whole. Run hexabase-async doctor",
            operation=self._requester.operation,
        )

    # More items than a reply holds

    async def _divide(self, gaps: list[Gap], places: Sequence[int], *, leading: bool) -> None:
        """Replace the next request by smaller ones.

        Args:
            places: Those of some of its items, in order.
            leading: Whether these seem to be its first items, and as many as a reply holds.
        """
        gap, *others = gaps
        if others:
            self._halve(gaps)
        elif gap.low == gap.high or not self._line.dated:
            await self._list_ids(gap)
        elif not places:
            raise self._requester.timed_out()
        else:
            gap = await self._without_the_future(gap, places)
            cut = places[-1 if leading else len(places) // 2]
            is_crowded = cut == gap.low or places.count(cut) * 2 > len(places)
            pieces = self._line.split(gap, cut, cut + is_crowded)
            self._due[-1:] = [[piece] for piece in reversed(pieces)]

    def _halve(self, gaps: list[Gap]) -> None:
        half = len(gaps) // 2
        self._due[-1:] = gaps[half:], gaps[:half]

    async def _without_the_future(self, gap: Gap, places: Sequence[int]) -> Gap:
        """The gap up to its newest item, or new items could keep the scan going for ever."""
        sign = self._line.sign
        if (gap.high != LAST) if sign > 0 else (gap.low != FIRST):
            return gap
        newest = sign * await self._newest_second(max(sign * places[0], sign * places[-1]))
        past, future = self._line.split(gap, newest + (sign > 0))[::sign]
        self._line.strike(future.low, future.high)
        return past

    async def _newest_second(self, seen: int) -> int:
        """A second after which there is no item, and that is no later than it need be.

        It needs no sort. Every other request leaps ahead of the newest item that has been seen.
        """
        end: int | None = None  # a second after which there is known to be no item
        sign, leap, after = self._line.sign, 1, seen
        while end is None or end > seen:
            future = Gap(after + 1, LAST) if sign > 0 else Gap(FIRST, -after - 1)
            page, placed = await self._ask_for([future])
            has_leapt = after > seen
            newest = max((sign * place for place in placed.places()), default=after)
            if self._requester.is_last(page):
                end = newest
            if placed:
                seen, leap = newest, 4 * max(leap, newest - after)
            ahead = seen + leap if end is None else (seen + end) // 2
            after = seen if has_leapt else ahead
        return seen

    # One second with more items than a reply holds

    async def _list_ids(self, gap: Gap) -> None:
        part = evolve(self._line.part([gap]), brief=True)
        ids = await list_ids(self._requester, part, gap.given, self._total)
        self._skipped = [ids[index] for index in gap.unseen(ids)]
        await self._fetch_skipped()

    async def _fetch_skipped(self) -> None:
        width = self._requester.width(self._requester.size)
        ids = self._skipped[: width * IDS_PER_REQUEST]
        requests = [ids[at : at + IDS_PER_REQUEST] for at in range(0, len(ids), IDS_PER_REQUEST)]
        found = await map_concurrently(partial(rows_by_id, self._requester), requests, width)
        rows = [row for rows in found for row in rows]
        page = ServedPage(rows, None, [row["i_id"] for row in rows])
        self._give(self._line.place(page).in_order())
        del self._skipped[: len(ids)]
        if not self._skipped:
            (gap,) = self._due.pop()
            self._line.strike(gap.low, gap.high)

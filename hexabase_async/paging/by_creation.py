"""Reading every match of a search, whatever others write meanwhile.

`created_at` never changes, so each item has a fixed place on one time line, and a scan is whole
when replies have covered that line. Each reply shows the datastore at one moment. So:

- A page that the server has sorted covers the seconds strictly between its first row and its last,
  whatever the offsets did. Most of the line is covered by a walk of such pages.
- A reply that holds all the matches of some ranges covers those ranges. This closes what the walk
  leaves: the seams between pages, and the two ends. It does all the work if the sort is ignored.
- A second with more items than a reply holds is covered by a list of its ids.

No clock takes part.
"""

from __future__ import annotations

import asyncio
from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import count

from attrs import evolve

from ..core.tasks import join, map_concurrently
from ..errors import ConflictError, DecodeError, PermissionDeniedError, ValidationError
from .by_id import IDS_PER_REQUEST, rows_by_id
from .checkpoint import CHECKPOINT, FIRST, LAST, NO_DIGEST, Remainder, digest
from .direction import SortTest, shown_direction, shows_an_order
from .order import SortKey
from .reading import Reading
from .requester import LOWEST_CAP, Requester, is_usable
from .sources import ItemSource, Part, ServedPage
from .tally import digest as ids_digest
from .tally import settle
from .timeline import Gap, Placed, Timeline
from .walk import Walk

_LARGE_RESULT = 10_000  # beyond this many items, pages are larger unless the caller set their size
_GAPS_PER_REQUEST = 32
_PROBE_ROWS = 100
_OVERLAP = 0.01  # of a page
_MAX_WASTE = 0.03  # the share of rows that may be read twice to keep offsets short
_MAX_IDLE_PAGES = 4

_BAD_RANGES = (
    "the server's replies do not fit the ranges of created_at that were asked for, so the scan "
    "cannot show that it is whole. Run hexabase-async doctor"
)


class CreationReading(Reading):
    """Gives the items in order of creation. One that a page skipped comes late.

    Args:
        remainder: What an earlier scan left, or the whole line.
        flexible: Whether a large result may be asked for in larger pages.
    """

    def __init__(self, requester: Requester, remainder: Remainder, *, flexible: bool) -> None:
        super().__init__(requester)
        assert isinstance(requester.source, ItemSource)
        self._source, self._flexible = requester.source, flexible
        self._line = Timeline(remainder)
        self._dated = True
        self._sort: SortTest | None = None  # None until the first page has been read
        self._probe: asyncio.Task[int] | None = None
        self._far_end: int | None = None
        self._walk: Walk | None = None
        self._idle_rows = 0  # that the walk has read since it found a new one
        self._due: list[list[Gap]] = []  # gaps to ask for, a request at a time, from the last
        self._skipped: list[str] = []  # the ids that are missing from the gap that is due

    @property
    def remainder(self) -> Remainder:
        """What is not yet in `batches`."""
        known = self._line.datastore != NO_DIGEST  # an empty result does not name its datastore
        return self._line.remainder() if known else Remainder()

    async def _step(self) -> None:
        if self._sort is None:
            await self._begin()
        elif self._skipped:
            await self._fetch_skipped()
        elif self._due:
            await self._close_gaps()
        elif self._walk:
            await self._take_sorted_page(self._walk, self._sort)
        else:
            self._make_due(self._line.gaps)
        self.done = not self._line.gaps

    # The first page

    async def _begin(self) -> None:
        """Ask as for any search. That is all that a small result needs."""
        resumed = self._line.datastore != NO_DIGEST
        page = await self._first_page(resumed)
        datastore = NO_DIGEST
        if page.rows or resumed:
            datastore = digest(await self._source.datastore_id(page.rows))
        if resumed and datastore != self._line.datastore:
            raise CHECKPOINT.refusal("belongs to another datastore")
        self.total, self._sort = page.count, SortTest(page)
        try:
            direction = shown_direction(Placed.of(page.rows, page.ids, 1))
        except ValueError:
            direction, self._dated = 1, False
        self._dated &= self._source.dated
        if not self._line.gaps:  # the checkpoint is from the end of a scan
            return
        if not self._dated:
            self._line, direction = Timeline(Remainder(datastore)), 1
        elif not resumed:
            self._line = Timeline(Remainder(datastore, newest_first=direction == -1))

        if not self.requester.is_last(page):
            if direction and not resumed:  # else the oldest item is still to come
                placed = self._placed(page)
                self._close_off(placed.place(-1))
                self._give(placed)
            self._start_walk(resumed)
        elif not resumed:
            self._give(self._placed(page).in_order(), FIRST, LAST)

    async def _first_page(self, resumed: bool) -> ServedPage:
        if resumed:  # only the schema tells whether a range means the stamp
            await self._source.revise((), begun=False)
        while True:
            ranged = resumed and self._source.dated
            page = await self.requester.ask(self._part(self._line.gaps[-1:] if ranged else ()))
            if not (page.rows and await self._source.revise(page.rows, begun=False)):
                return page

    # The walk

    def _start_walk(self, resumed: bool) -> None:
        *seams, rest = self._line.gaps
        if resumed:
            self._make_due(seams)
        else:
            rest = Gap(FIRST, LAST)
        if self._dated:
            self._probe = self.requester.spawn(self._ask_backwards(rest, _PROBE_ROWS))
        else:
            self._far_end = 0
        self._walk = Walk(self.requester, self._sorted_part(rest))
        self._read_ahead(self._walk)

    async def _take_sorted_page(self, walk: Walk, sort: SortTest) -> None:
        far_end = await self._find_far_end()
        placed = None if sort.is_ignored else await self._next_sorted(walk, sort)
        if not placed:
            self._end_walk(walk)
            return
        first, last = placed.place(0), placed.place(-1)
        if sort.is_trusted:
            sort.was_relied_on |= last - first > 1
            new = self._give(placed, first + 1, last - 1)
        else:
            new = self._give(placed)
        self._idle_rows = 0 if new else self._idle_rows + len(placed)
        self._close_off(last)

        passed_all = not self._dated if self.total is None else walk.offset >= self.total
        is_stuck = self._idle_rows > _MAX_IDLE_PAGES * self.requester.capacity
        if walk.ended or is_stuck or last > far_end or (last == far_end and passed_all):
            self._end_walk(walk)
        else:
            self._shorten_offsets(walk, placed)
            self._read_ahead(walk)
            self._make_due(self._line.gaps[:-1], more_may_come=True)

    async def _next_sorted(self, walk: Walk, sort: SortTest) -> Placed | None:
        """The next page of the walk, or None if the server turns out not to sort."""
        placed = self._placed((await walk.next())[0])
        if not placed.runs():
            if sort.was_relied_on:
                raise self.give_up("the server sorts only some of its pages by created_at")
            return None
        if placed and not sort.is_trusted:  # the far end was all one second: try these rows
            inner = Gap(placed.place(0), placed.place(-1) - 1)
            if shows_an_order(placed.within(inner.low, inner.high).moments):
                await self._ask_backwards(inner, self._room)
        return None if sort.is_ignored else placed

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
        assert self._sort is not None
        try:
            page = await self.requester.ask(self._sorted_part(gap, backwards=True), size)
        except (ValidationError, PermissionDeniedError):  # either may mean a bad parameter
            self._sort.is_ignored = True
            return FIRST
        placed = self._placed(page)
        self._sort.judge(placed)
        return max(placed.places(), default=FIRST)

    def _shorten_offsets(self, walk: Walk, placed: Placed) -> None:
        """Count further pages from a second in this page, so that no offset grows with the result.

        The second is chosen so that the next page to be requested begins a little before the end
        of the one ahead of it. That overlap often leaves no seam between the two.
        """
        position, size = walk.offset - len(placed), walk.size
        flush = (walk.asked_for - position) % size or size  # pages from this row would not overlap
        row = min(flush - int(size * _OVERLAP), len(placed) - 1)
        if row > 0 and (index := placed.index(place := placed.place(row))):
            wasted = flush - index
            if wasted <= _MAX_WASTE * (position + index - walk.base):
                rest = Gap(place, self._line.gaps[-1].high)
                walk.rebase(self._sorted_part(rest), position + index)

    def _read_ahead(self, walk: Walk) -> None:
        if self._flexible and max(self.total or 0, walk.offset) > _LARGE_RESULT:
            self.requester.enlarge()
        # Without a count, pages past the end are wasted, so the read-ahead grows slowly.
        walk.read_ahead(walk.offset + walk.offset // 4 + 1 if self.total is None else self.total)

    def _close_off(self, place: int) -> None:
        """Make what lies before a place a gap of its own, which need not wait for the walk."""
        if self._dated and self._line.gaps:
            self._line.split(self._line.gaps[-1], place)

    def _end_walk(self, walk: Walk) -> None:
        walk.stop()
        self._walk = None

    # The gaps that the walk leaves

    def _make_due(self, gaps: Sequence[Gap], *, more_may_come: bool = False) -> None:
        """Share out gaps between requests, by the items that they are known to hold."""
        fits = min(self._room, LOWEST_CAP) * 9 // 10
        requests: list[list[Gap]] = []
        rows = 0
        for gap in gaps:
            rows += len(gap.given)
            if not requests or rows > fits or len(requests[-1]) == _GAPS_PER_REQUEST:
                requests.append([])
                rows = len(gap.given)
            requests[-1].append(gap)
        if more_may_come and rows <= fits:
            del requests[-1:]
        self._due = requests[::-1]

    async def _close_gaps(self) -> None:
        """Ask for the gaps that are due. If one reply cannot hold their items, divide them."""
        gaps = self._due[-1]
        if len(known := gaps[0].given) >= self._room:  # then it is alone, and asking is in vain
            await self._divide(gaps[0], sorted(known.values()), leading=len(known) == self._room)
            return
        page, placed = await self._ask_for(gaps)
        is_last = self.requester.is_last(page)
        if is_last and not await self._overlooks_known_items(gaps, page):
            self._due.pop()
            self._give(placed.in_order(), gaps[0].low, gaps[-1].high)
        elif half := len(gaps) // 2:
            self._due[-1:] = gaps[half:], gaps[:half]
        elif is_last:
            raise self.give_up(_BAD_RANGES)
        else:
            await self._divide(gaps[0], sorted(placed.places()), leading=placed.runs())

    async def _overlooks_known_items(self, gaps: Sequence[Gap], page: ServedPage) -> bool:
        """Whether the server finds none of the gaps' known items, although they still match.

        It would then not understand the ranges. An item can also leave and return, so ask twice.
        """
        known = dict.fromkeys(item_id for gap in gaps for item_id in gap.given)
        if not known or not known.keys().isdisjoint(page.ids):
            return False
        still_there = await rows_by_id(self.requester, [*known][-_PROBE_ROWS:])
        if not still_there:
            return False
        return known.keys().isdisjoint((await self._ask_for(gaps))[0].ids)

    async def _ask_for(self, gaps: Sequence[Gap]) -> tuple[ServedPage, Placed]:
        """One reply for some gaps, with no sort and no other bound, which would slow a database."""
        page = await self.requester.ask(self._part(gaps), self._room)
        placed, lows = self._placed(page), [gap.low for gap in gaps]
        inside = []
        for index, place in enumerate(placed.places()):
            if lows[0] <= place <= gaps[bisect_right(lows, place) - 1].high:
                inside.append(index)
            elif placed.ids[index] != page.part.witness:
                raise self.give_up(_BAD_RANGES)
        return page, placed.picked(inside)

    async def _divide(self, gap: Gap, places: Sequence[int], *, leading: bool) -> None:
        """Replace the gap that is due by smaller ones.

        Args:
            places: Those of some of its items, in order.
            leading: Whether these seem to be its first items, and as many as a reply holds.
        """
        if gap.low == gap.high or not self._dated:
            await self._list_ids(gap)
            return
        if not places:
            raise self.requester.timed_out()
        gap = await self._without_the_future(gap, places)
        cut = places[-1 if leading else len(places) // 2]
        is_crowded = cut == gap.low or places.count(cut) * 2 > len(places)
        pieces = self._line.split(gap, cut, cut + is_crowded)
        self._due[-1:] = [[piece] for piece in reversed(pieces)]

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
        sign, after, leap, end = self._line.sign, seen, 1, None
        for turn in count():
            if end is not None and end <= seen:
                break
            if turn % 2:
                after = seen + leap if end is None else (seen + end) // 2
            future = Gap(after + 1, LAST) if sign > 0 else Gap(FIRST, -after - 1)
            page, placed = await self._ask_for([future])
            newest = max((sign * place for place in placed.places()), default=after)
            if self.requester.is_last(page):
                end, seen = newest, newest if placed else seen
            elif placed:
                seen, leap = newest, 4 * max(leap, newest - after)
            after = seen
        return seen

    # A second with more items than a reply holds

    async def _list_ids(self, gap: Gap) -> None:
        part, expected = evolve(self._part([gap]), brief=True), ids_digest(gap.given)
        rows = await settle(self.requester, part, total=self.total, expected=expected)
        if rows is None:
            raise ConflictError(
                "more items share one created_at than the server gives in a reply, and they kept "
                "changing. Try again when fewer people are writing",
                operation=self.requester.operation,
            )
        ids = [row["i_id"] for row in rows]
        self._skipped = [ids[index] for index in gap.unseen(ids)]
        await self._fetch_skipped()

    async def _fetch_skipped(self) -> None:
        width = self.requester.width(self._page_size)
        ids = self._skipped[: width * IDS_PER_REQUEST]
        requests = [ids[at : at + IDS_PER_REQUEST] for at in range(0, len(ids), IDS_PER_REQUEST)]
        found = await map_concurrently(partial(rows_by_id, self.requester), requests, width)
        rows = [row for rows in found for row in rows]
        self._give(self._placed(ServedPage(rows, None, [row["i_id"] for row in rows])).in_order())
        del self._skipped[: len(ids)]
        if not self._skipped:
            (gap,) = self._due.pop()
            self._line.strike(gap.low, gap.high)

    # What all steps share

    def _give(self, placed: Placed, low: int = LAST, high: int = FIRST) -> int:
        """Put the new rows into batches, and count them. All from `low` to `high` are there."""
        line = self._line
        fresh, taken = line.unseen(placed), 0
        while taken < len(fresh):
            piece = fresh[taken : taken + self._lacking]
            taken += len(piece)
            line.strike(low, min(high, fresh.place(taken) - 1) if taken < len(fresh) else high)
            line.note(piece)
            self._put(piece.rows, line.remainder())
        line.strike(low, high)
        return taken

    def _placed(self, page: ServedPage) -> Placed:
        if not self._dated:
            return Placed.undated(page.rows, page.ids)
        try:
            return Placed.of(page.rows, page.ids, self._line.sign)
        except ValueError:
            raise DecodeError(
                "a row has no readable created_at, so the scan cannot show that it is whole",
                operation=self.requester.operation,
            ) from None

    def _part(self, gaps: Sequence[Gap]) -> Part:
        bounded = [gap for gap in gaps if (gap.low, gap.high) != (FIRST, LAST)]
        return Part([self._line.span(gap.low, gap.high) for gap in bounded])

    def _sorted_part(self, gap: Gap, *, backwards: bool = False) -> Part:
        key = SortKey.of_stamp("created_at", descending=(self._line.sign < 0) != backwards)
        return evolve(self._part([gap]), sort=key if self._dated else "none", counted=False)

    @property
    def _room(self) -> int:
        """The rows to ask for where the reply has to be short."""
        requester = self.requester
        return min(requester.room, max(requester.size, LOWEST_CAP), requester.largest())

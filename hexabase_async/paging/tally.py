"""Reading by offset where there is no time line to go by: in one reply, or until two walks agree.

A walk skips a row whenever one before it leaves. The row that left was in that walk and is not in
the next, so two walks that give the same rows have skipped none. But an item can return to a filter
and leave it again. A row is only skipped where a page ends, so those places are read once more.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from attrs import evolve

from ..core.tasks import map_concurrently
from .requester import Requester
from .sources import ItemSource, SearchPart, ServedPage
from .walk import Walk

ONE_REPLY = 10_000  # a result of up to this many rows is always asked for in one reply

_TRIES = 8
_SEAM_ROWS = 100  # the most that are read around the end of a page
_FITS_IN_A_ROW = 3  # to hide a row, a cap must be just that size, and each count must miss a write


def marks_digest(marks: Iterable[Hashable]) -> int:
    """A number for some rows in any order. Those of several pages add up."""
    return sum(map(hash, marks))


class _Seam(NamedTuple):
    """Where one page followed another, and the ids on its two sides."""

    position: int
    before: str
    after: str | None


class Tally:
    """A walk that gives no id twice, and keeps account of what it has seen.

    Args:
        stop: The position at which to stop, if not the end.

    Attributes:
        first: The first reply.
        total: The size of the result when the server last counted it.
        resized: Whether that size changed, or is not the number of rows.
        repeated: Whether an id came twice.
        digest: That of the rows that were given.
    """

    def __init__(
        self,
        requester: Requester,
        part: SearchPart,
        start: int = 0,
        stop: int | None = None,
        size: int | None = None,
    ) -> None:
        self._requester, self._part, self._start, self._stop = requester, part, start, stop
        if stop is not None and not start:
            size = min(size or requester.size, stop)
        self._walk = Walk(requester, part, start, size)
        self._ids: set[str] = set()
        self._seams: list[_Seam] = []
        self._last_id: str | None = None
        self._replies = self._stale_pages = 0
        self.first: ServedPage | None = None
        self.total: int | None = None
        self.resized = self.repeated = False
        self.count = self.digest = 0

    @property
    def ended(self) -> bool:
        """Whether there is nothing more to read."""
        return self._walk.ended or self._reached_stop

    @property
    def length(self) -> int | None:
        """How many rows the walk is going to give, as far as that is known."""
        ends = [end for end in (self._stop, self.total) if end is not None]
        return max(0, min(ends) - self._start) if ends else None

    @property
    def has_moved(self) -> bool:
        """Whether the walk itself shows that it may have skipped a row."""
        wants_all = self._stop is None or (self.ended and not self._reached_stop)
        return self.repeated or (self.resized and wants_all)

    @property
    def is_one_reply(self) -> bool:
        """Whether the first reply held every row that is wanted, which needs no other proof."""
        if self.first is None or self._replies > 1 or self.repeated:
            return False
        return self._reached_stop or self._requester.is_last(self.first)

    async def next(self) -> Sequence[Any]:
        """The new rows of the next page. They may be none."""
        position = self._walk.offset
        page, skip = await self._walk.next()
        if self._last_id:
            self._seams.append(_Seam(position, self._last_id, next(iter(page.ids[skip:]), None)))
        self._last_id = page.ids[-1] if page.ids else None
        self._replies += 1
        self.first = self.first or page
        rows = self._admit(page, skip)
        self._note_total(page.count)
        if self._reached_stop:
            self._walk.stop()
        return rows

    def read_ahead(self) -> None:
        """Request the next pages."""
        if self.ended or (self.first and self.first.total is None):
            return
        offset = self._walk.offset
        # Without a count, pages past the end are wasted. Only a long walk gains by that risk.
        guess = offset + (offset // 4 if offset > ONE_REPLY else 1)
        end = guess if self.total is None else self.total
        self._walk.read_ahead(end if self._stop is None else min(end, self._stop))

    async def rest(self) -> list[Any]:
        """The rows that are left. It stops early once the result has moved."""
        rows: list[Any] = []
        while not (self.ended or self.has_moved):
            if self.first:
                self.read_ahead()
            rows += await self.next()
        self._walk.stop()
        return rows

    async def is_confirmed(self) -> bool:
        """Whether a second walk, in large pages, gives the rows that this one gave."""
        if self.has_moved:
            return False
        part, size = evolve(self._part, brief=True), min(ONE_REPLY, self._start + self.count + 1)
        again = Tally(self._requester, part, self._start, self._stop, size)
        while not (again.ended or again.has_moved):
            await again.next()
            again.read_ahead()
        again._walk.stop()
        return await again.agrees_with(self.digest)

    async def agrees_with(self, digest: int | None) -> bool:
        """Whether this walk gave an earlier one's rows, and no other lies between its pages."""
        if self.digest != digest or self.has_moved:
            return False
        requester = self._requester
        if not (isinstance(requester.source, ItemSource) and requester.source.filtered):
            return True
        found = await map_concurrently(self._inside, self._seams, requester.width(requester.size))
        return all(map(self._ids.issuperset, found))

    async def _inside(self, seam: _Seam) -> Sequence[str]:
        """What a page with the seam near its middle has between the two sides."""
        requester, at = self._requester, seam.position
        most = min(_SEAM_ROWS, requester.capacity, requester.largest(brief=True))
        size = max(range(1, most + 1), key=lambda size: min(at % size, size - at % size))
        part = evolve(self._part, brief=True, counted=False)
        page, _ = await Walk(requester, part, at - at % size, size).next()
        ids = page.ids[page.ids.index(seam.before) :] if seam.before in page.ids else page.ids
        return ids[: ids.index(seam.after)] if seam.after in ids else ids

    @property
    def _reached_stop(self) -> bool:
        return self._stop is not None and self._start + self.count >= self._stop

    def _admit(self, page: ServedPage, skip: int) -> Sequence[Any]:
        room = len(page.rows) if self._stop is None else self._stop - self._start - self.count
        rows, ids = page.rows[skip:], page.ids[skip:]
        if len(distinct := set(ids)) < len(ids) or not self._ids.isdisjoint(distinct):
            new = {key: row for key, row in zip(ids, rows, strict=True) if key not in self._ids}
            ids, rows = [*new], [*new.values()]
            self.repeated |= page.total is not None  # a list with no count may grow at its head
        if page.count is None and self._replies > 1:
            self._notice_an_unpaged_list(page, rows)
        rows, marks = rows[:room], (ids or page.marks[skip:])[:room]
        self._ids.update(ids[:room])
        self.count += len(rows)
        self.digest += marks_digest(marks)
        return rows

    def _notice_an_unpaged_list(self, page: ServedPage, new: Sequence[Any]) -> None:
        """A server that is older than paging sends its whole list for every page."""
        first = self.first or page
        if page.ids and page.total is None:
            self._stale_pages = 0 if new else self._stale_pages + 1
            # Once, it can be a page's worth of new rows that push the old ones on.
            self._walk.ended |= self._stale_pages > 1
        elif (page.ids or page.total is None) and _marks(page) == _marks(first):
            raise self._requester.timed_out()

    def _note_total(self, total: int | None) -> None:
        if total is not None:
            self.resized |= self.total not in (None, total)
            self.total = total
        if self._walk.ended and self.count and self.total is not None:
            self.resized |= self._walk.offset != self.total


async def steady_rows(
    requester: Requester,
    part: SearchPart,
    start: int = 0,
    stop: int | None = None,
    *,
    total: int | None,
    expected: int | None = None,
    patient: bool = True,
) -> Sequence[Any] | None:
    """The rows of a part, as they were at one moment. None if they would not hold still.

    Args:
        total: About how many rows match, if that is known.
        expected: The digest of an earlier walk.
        patient: Whether to keep trying on a server that caps its pages.
    """
    first_replies = _FirstReplies(requester)
    for tried in range(_TRIES):
        if requester.capped and not patient and tried >= 2:
            break
        rows = ONE_REPLY if total is None else total
        size = None if start else rows + rows // 4 + requester.size  # with room for new rows
        tally = Tally(requester, part, start, stop, size)
        found = await tally.next()
        if tally.is_one_reply:
            return found
        if whole := first_replies.add(None if tally.repeated or start else tally.first):
            return whole.rows
        found = [*found, *await tally.rest()]
        if await tally.agrees_with(expected):
            return found
        expected = None if tally.has_moved else tally.digest
        total = max(tally.total or 0, tally.count)
    return None


class _FirstReplies:
    """A cap may have cut the largest reply so far. Further tries can rule that out."""

    def __init__(self, requester: Requester) -> None:
        self._requester = requester
        self._latest: ServedPage | None = None
        self._fits = 0

    def add(self, reply: ServedPage | None) -> ServedPage | None:
        """Take the first reply of another try, if it is usable. Gives one that is whole, if any."""
        earlier, self._latest = self._latest, reply
        if earlier and reply and (whole := self._smaller_if_whole(earlier, reply)):
            return whole
        fits = reply and reply.has_more is False and len(reply.rows) < reply.asked
        self._fits = self._fits + 1 if fits and not self._requester.capped else 0
        return reply if self._fits == _FITS_IN_A_ROW else None

    def _smaller_if_whole(self, *replies: ServedPage) -> ServedPage | None:
        smaller, larger = sorted(replies, key=lambda page: len(page.rows))
        if smaller.has_more and (smaller.count or 0) <= len(larger.rows):
            # The server can give that many, so a write fell between the count and the rows.
            smaller = evolve(smaller, total=len(smaller.rows))
        return smaller if self._requester.is_last(smaller) else None


def _marks(page: ServedPage) -> Sequence[Hashable]:
    return page.ids or page.marks

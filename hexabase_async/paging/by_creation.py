"""Reading every match of a search, whatever others write meanwhile.

`created_at` never changes, so each item has a fixed place on one time line, and a scan is whole
when replies have covered that line. Each reply shows the datastore at one moment. So:

- A page that the server has sorted covers the seconds strictly between its first row and its last,
  whatever the offsets did. `SortedPages` covers most of the line in this way.
- A reply that holds all the matches of some ranges covers those ranges. So does a list of the ids
  of a second with more items than a reply holds. `GapCloser` covers the rest in these two ways.

`Timeline` keeps what is not yet covered. No clock takes part.
"""

from __future__ import annotations

from .checkpoint import CHECKPOINT, FIRST, LAST, NO_DIGEST, Remainder, text_digest
from .direction import SortTest, shown_direction
from .gaps import GapCloser
from .reading import Reading
from .requester import Requester
from .sorted_pages import SortedPages
from .sources import ItemSource, ServedPage
from .timeline import Gap, Placed, Timeline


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
        self._is_resumed = remainder.has_begun
        self._closer: GapCloser | None = None  # None until the first page has been read
        self._pages: SortedPages | None = None

    @property
    def remainder(self) -> Remainder:
        """What is not yet in `batches`."""
        known = self._line.datastore != NO_DIGEST  # an empty result does not name its datastore
        return self._line.remainder() if known else Remainder()

    async def _step(self) -> None:
        closer, pages = self._closer, self._pages
        if closer is None:
            await self._begin()
        elif closer.has_work:
            await closer.step()
        elif pages and not pages.ended:
            await pages.step()
            if not pages.ended:  # the last gap is what lies ahead of them
                closer.plan(self._line.gaps[:-1], more_may_come=True)
        else:
            closer.plan(self._line.gaps)
        self.done = not self._line.gaps

    async def _begin(self) -> None:
        """Ask as for any search. That is all that a small result needs."""
        requester, page = self.requester, await self._first_page()
        datastore = await self._datastore_of(page)
        try:
            direction = shown_direction(Placed.of(page.rows, page.ids, 1))
            dated = self._source.dated
        except ValueError:
            direction, dated = 1, False
        if not dated and self._line.gaps:  # without gaps, the checkpoint is from the end of a scan
            self._line, direction = Timeline(Remainder(datastore), dated=False), 1
        elif not self._is_resumed:
            self._line = Timeline(Remainder(datastore, newest_first=direction == -1))

        line, self.total = self._line, page.count
        self._closer = GapCloser(requester, line, self._give, page.count)
        if requester.is_last(page) or not line.gaps:
            if not self._is_resumed:
                self._give(line.place(page).in_order(), FIRST, LAST)
            return
        ahead = line.gaps[-1] if self._is_resumed else Gap(FIRST, LAST)
        if self._is_resumed:
            self._closer.plan(line.gaps[:-1])
        elif direction:  # else the oldest item is still to come
            placed = line.place(page)
            line.close_off(placed.place(-1))
            self._give(placed)
        self._pages = SortedPages(
            requester, line, self._give, SortTest(page), total=page.count, flexible=self._flexible
        )
        self._pages.start(ahead)

    async def _first_page(self) -> ServedPage:
        if self._is_resumed:  # only the schema tells whether a range means the stamp
            await self._source.revise((), begun=False)
        while True:
            ahead = self._line.gaps[-1:] if self._source.dated else ()
            page = await self.requester.ask(self._line.part(ahead))
            if not (page.rows and await self._source.revise(page.rows, begun=False)):
                return page

    async def _datastore_of(self, page: ServedPage) -> bytes:
        expected = self._line.datastore
        if not page.rows and expected == NO_DIGEST:
            return NO_DIGEST
        datastore = text_digest(await self._source.datastore_id(page.rows))
        if expected not in (datastore, NO_DIGEST):
            raise CHECKPOINT.refusal("belongs to another datastore")
        return datastore

    def _give(self, placed: Placed, low: int = LAST, high: int = FIRST) -> int:
        """A `Give`. The line moves on batch by batch, so that each has a checkpoint of its own."""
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

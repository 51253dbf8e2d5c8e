"""One reading of a result, and the proof that it is whole.

Offset paging skips a row whenever one before it leaves. So a scan of items that took several
replies ends with one of two proofs:

- By counting. The first reply counts the items that match at one moment. An item whose stamps are
  older than that moment matched then too. If the scan has seen that many such items, it has seen
  them all, in whatever order its pages were served. This costs no request, but trusts the stamps.
- By a sweep, which asks the server for what is unseen, and trusts nothing but single replies. Every
  scan gets one, unless the counting holds and the sweep would take more than two requests.

A scan in order cannot give what it finds late, so it raises instead. A list that cannot be swept,
such as a group's members, is walked again until it holds still.
"""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import Any

from attrs import frozen

from ..core.replies import Reply
from ..core.session import Session
from ..errors import ConflictError
from .first_rows import digest, is_sorted_by, none_comes_before, reads_the_same
from .offsets import Walk
from .requester import Requester
from .sources import COUNT_TIMED_OUT, ItemTable, Rows, Source
from .stamps import Ledger, second_of, stamps_of
from .sweep import MAX_IDS, Sweep

_MOVED = "the result changed while it was read, so rows may be missing or out of order"
_MAX_WALKS = 30
_MAX_IDLE_WALKS = 3


@frozen
class Plan:
    """What to read. The arguments are those of `Scan`, and `usual` is that of `Requester`."""

    session: Session
    source: Source[Any]
    size: int
    limit: int | None = None
    ordered: bool = False
    strict: bool = False
    start: int = 0
    usual: int | None = None


class Reading:
    """Walks a result and proves it whole. Call `step` until it is `ready`, then take a page.

    Attributes:
        pending: Pages of rows for the caller. No id is in two of them.
        walking: Whether pages are still being read by offset.
        total: The size of the result when the server last counted it.
        conflict: Why the reading gave up, if it did.
        unsorted: Whether that was because the server ignores the order asked for.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.ledger = plan, Ledger()
        self.pending: deque[Sequence[Any]] = deque()
        self.total: int | None = None
        self.conflict: str | None = None
        self.unsorted = False
        size = plan.size if plan.limit is None else max(1, min(plan.size, plan.limit))
        self.requester = Requester(plan.session, plan.source, size, plan.usual)
        self._items = plan.source if isinstance(plan.source, ItemTable) else None
        self._repairs = self._items is not None and not plan.ordered
        self._walk = Walk(self.requester, plan.start, strict=plan.strict, swept=self._repairs)
        self._sweep: Sweep | None = None
        self._left = plan.limit
        self.walking, self._done = True, plan.limit == 0
        self._first_total: int | None = None
        self._counts_hold = True  # nothing so far speaks against the proof by counting
        self._replies = self._rows = self._digest = 0
        self._marked = self._at_end = self._moved = False
        self._this_walk = self.ledger
        self._found: list[int] = []  # how many ids were known after each earlier walk
        self._first: Any = None
        self._previous: Sequence[Any] = ()

    @property
    def ready(self) -> bool:
        """Whether the first of `pending` may go to the caller. If there is none, this is the end.

        The last page waits for the proof, so that the caller's own writes cannot get in its way.
        """
        if self.conflict or self._done:
            return not self.conflict
        if self.walking:  # without a count, only the next page shows which is the last
            return len(self.pending) > (self._repairs and self.requester.uncounted)
        return self._repairs and sum(map(len, self.pending)) > MAX_IDS

    def stop(self) -> list[asyncio.Task[Reply]]:
        """Cancel the read-ahead, as `Walk.stop` does."""
        return self._walk.stop()

    async def step(self) -> None:
        """Read a page, or work on the proof. After an error, it can be called again."""
        if self.conflict:
            raise ConflictError(self.conflict, operation=self.requester.operation)
        if not self.walking:
            await self._prove()
            return
        wanted = self._left
        if wanted is None and self._repairs and self._first_total is not None:
            wanted = self._first_total - self._walk.offset
        self._take(await self._walk.advance(wanted))
        if not self.walking:
            self._walk.stop()

    def give_up(self, cause: str) -> ConflictError:
        """The error for a result that cannot be given whole and in order."""
        advice = "Read it again, with all() if your own loop changes it"
        if self._items:
            advice = "Use all(), which recovers from this, or leave out order_by and limit"
        self.conflict = f"{cause}. {advice}"
        return ConflictError(self.conflict, operation=self.requester.operation)

    def _take(self, page: Rows) -> None:
        """Account for a page, and keep those of its rows that the caller has not had."""
        walk, got = self._walk, len(page.rows)
        moved = self._note_total(page.total)
        if self.plan.usual and self.plan.usual < got < self.plan.size and self.total is None:
            walk.ended = True  # a large reply without a count: the sweep tells a cap from the end
        if page.keys is not None:
            fresh = distinct = self.ledger.admit(page.rows, page.keys)
            if self._found:
                distinct = self._this_walk.admit(page.rows, page.keys)
            # A list without a count may grow at its head.
            moved |= len(distinct) < got and page.total is not None
            page = Rows(fresh, page.total) if len(fresh) < got else page
        if moved and self.plan.ordered:
            raise self.give_up(_MOVED)
        self._moved |= moved
        self._counts_hold &= not moved and page.total != COUNT_TIMED_OUT
        self._replies += 1
        self._at_end = walk.ended and (self._left is None or len(page.rows) <= self._left)
        if self._left is not None:
            page = page[: self._left]
            self._left -= len(page.rows)
        self.walking = not walk.ended and self._left != 0
        if self._items and page.rows:
            self._check_items(self._items, page.rows)
        if not self._repairs:
            self._marked |= bool(page.marks)
            self._digest += digest(page.marks or page.keys or ())
        self._rows += len(page.rows)
        if page.rows:
            self.pending.append(page.rows)
        if self._repairs and self._first_total is not None and walk.offset >= self._first_total:
            self.walking = False  # the sweep finds the rest, and knows where to stop

    def _note_total(self, total: int | None) -> bool:
        """Whether the size of the result has changed."""
        if total is None or total == COUNT_TIMED_OUT:
            if not self._walk.ended or self.total is None:
                return False
            total = self._walk.offset
        before, self.total = self.total, total
        if before is None and total >= self._walk.offset:  # a lower one is no count
            self._first_total = total
        return before not in (None, total)

    def _check_items(self, source: ItemTable, rows: Sequence[Any]) -> None:
        """Check the order and the stamps of a page's rows."""
        if self.plan.ordered:
            stamp, before = source.order.stamp, self._previous
            if stamp and not stamp.allows(rows):
                raise self._give_up_unsorted(stamp.name)
            if not source.order.continues(before, rows):
                raise self.give_up(_MOVED)
            self._first, self._previous = self._first or rows[0], rows
        created, clock = stamps_of(rows, "created_at"), self.requester.clock
        self.ledger.date(created)
        if self._replies > 1:
            touched = clock.touched(created) | clock.touched(stamps_of(rows, "updated_at"))
            self._counts_hold &= not touched
        if self._repairs and self._first_total is None:
            # Without a count, a walk could follow new items for ever.
            oldest = min(map(second_of, created))
            self.walking &= oldest < (clock.ceiling(oldest) or oldest + 1)

    async def _prove(self) -> None:
        source, plan = self._items, self.plan
        one_reply = self._replies == 1
        if source is None:
            if self._moved and self._left != 0:
                self._walk_again()
                return
            if self._marked and not one_reply and not await self._reads_the_same():
                raise self.give_up(_MOVED)
        elif self._repairs and self._left == 0:
            pass  # a look-up by id has found them all
        elif plan.start or not (self._at_end or self._repairs):
            await self._prove_prefix(source, one_reply)
        elif not (one_reply and self._at_end and self._counts_hold):
            await self._prove_whole(source)
            return
        self._done = True

    def _walk_again(self) -> None:
        self._found.append(len(self.ledger))
        if len(self._found) >= _MAX_WALKS or self._found.count(len(self.ledger)) > _MAX_IDLE_WALKS:
            raise self.give_up(_MOVED)
        self._walk, self._this_walk = Walk(self.requester), Ledger()
        self.walking, self._moved, self.total = True, False, None

    async def _prove_whole(self, source: ItemTable) -> None:
        if self._sweep is None:
            quiet = not self._moved and self._first_total in (None, len(self.ledger))
            proven = quiet and self._counts_hold and self._first_total is not None
            self._sweep = Sweep(
                self.requester,
                source,
                self.ledger,
                strict=self.plan.strict,
                quiet=quiet,
                proven=proven and (source.stamped or len(self.ledger) <= MAX_IDS),
            )
        rows = await self._sweep.step()
        if rows and not self._repairs:
            raise self.give_up(_MOVED)
        self._keep(rows)
        self._done = self._sweep.done

    async def _prove_prefix(self, source: ItemTable, one_reply: bool) -> None:
        if not self._rows:
            return
        requester, ids = self.requester, self.ledger.ids[: self._rows]
        last, from_top = self._previous[-1], not self.plan.start
        if not one_reply:
            quick = from_top and await none_comes_before(requester, source, ids, last)
            if not (quick or await self._reads_the_same()):
                raise self.give_up(_MOVED)
        key, ends = source.order.stamp, (self._first, last)
        if key and from_top and not await is_sorted_by(requester, source, key, ids, *ends):
            raise self._give_up_unsorted(key.name)

    async def _reads_the_same(self) -> bool:
        ends = self._at_end and self._left != 0
        start = self.plan.start
        return await reads_the_same(self.requester, start, self._rows, self._digest, ends=ends)

    def _keep(self, rows: Sequence[Any]) -> None:
        size = self.plan.size
        self.pending.extend(rows[at : at + size] for at in range(0, len(rows), size))

    def _give_up_unsorted(self, name: str) -> ConflictError:
        self.unsorted = True
        return self.give_up(f"the server does not sort by {name}")

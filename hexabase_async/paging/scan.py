"""One reading of a whole result: each row once, even when rows come and go meanwhile."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from attrs import define, field

from ..core.session import Session
from ..errors import ConflictError, HexabaseError
from ..models.pages import Page
from .offsets import COUNT_TIMED_OUT, Rows, Source, Walk

T = TypeVar("T")
R = TypeVar("R")

_MAX_PASSES = 40  # a loop that empties its own filter halves what is left on each pass
_MAX_FRUITLESS_PASSES = 3


@define
class _Pass:
    """What one walk has shown."""

    keys: set[Hashable] = field(factory=set)
    total: int | None = None
    uncounted: bool = False  # the latest page
    began_uncounted: bool = False
    pages: int = 0
    fresh: int = 0
    doubled: bool = False
    grew: bool = False
    shrank: bool = False


class Scan(Generic[T]):
    """Walks a result, and walks it again for what it missed if the result moved.

    Args:
        ordered: The order matters, or rows have no ids, so a result that moves raises instead.
        strict: Only a total that agrees with the rows proves that there are no more.
        start: The rows to skip.
    """

    def __init__(
        self,
        session: Session,
        source: Source[T],
        *,
        size: int,
        limit: int | None = None,
        ordered: bool = False,
        strict: bool = False,
        start: int = 0,
    ) -> None:
        self._session, self._source = session, source
        self._left, self._ordered, self._strict = limit, ordered, strict
        self._size = size if limit is None else max(1, min(size, limit))
        self._walk = Walk(session, source, self._size, start, strict)
        self._pass = _Pass()
        self._seen = self._pass.keys  # the first pass needs no set of its own
        self._first_total: int | None = None
        self._passes = self._fruitless = self._pages = 0
        self._pending: Sequence[Any] = ()
        # Held until the next call, so that a blocking scan frees rows on the thread that made them.
        self._given: Sequence[Any] = ()
        self._conflict: str | None = None
        self._busy = self._closed = False

    @property
    def total(self) -> int | None:
        """The size of the result when the server last counted it."""
        return self._pass.total

    async def aclose(self) -> None:
        """End the scan and wait for its read-ahead to stop."""
        self._closed, self._pending = True, ()
        if stopped := self._walk.stop():
            await asyncio.wait(stopped)

    async def all(self) -> list[T]:
        """Every row that is left."""
        rows: list[T] = []
        while page := await self.next_page():
            rows += page
        return rows

    async def next_page(self) -> Page[T] | None:
        """`next_rows`, in a list that knows its place."""
        rows = await self.next_rows()
        return None if rows is None else Page(rows, number=self._pages, total=self.total)

    async def next_rows(self) -> Iterable[T] | None:
        """At least one more row, or None at the end. After an error, another call loses none."""
        return await self.next_with(self._source.build)

    async def next_with(self, build: Callable[[Sequence[Any]], Awaitable[R]]) -> R | None:
        """`next_rows`, built by `build` instead of by the source."""
        if self._busy:
            raise RuntimeError("two tasks are advancing one iterator; give each its own")
        self._busy, self._given = True, ()
        try:
            while not self._pending:
                if self._conflict:
                    raise self._give_up(self._conflict)
                if self._closed or self._left == 0 or (self._walk.ended and not self._go_back()):
                    await self.aclose()
                    return None
                self._pending = self._take(await self._walk.advance(self._left))
            # Pages that have already arrived need no waiting, and would hog the loop: give the
            # read-ahead, and everyone else, a turn between the steps.
            await asyncio.sleep(0)
            built = await build(self._pending)
            await asyncio.sleep(0)
        except BaseException as error:
            self._walk.stop()
            if self._closed and isinstance(error, HexabaseError):  # closed by another task
                return None
            raise
        finally:
            self._busy = False
        self._given, self._pending = self._pending, ()
        self._pages += 1
        return built

    def _take(self, page: Rows) -> Sequence[Any]:
        """Account for a page, and give those of its rows that the caller has not had."""
        this = self._pass
        this.uncounted = page.total == COUNT_TIMED_OUT
        this.began_uncounted |= this.uncounted and this.total is None
        if page.total is not None and not this.uncounted:
            self._note_total(page.total)
        elif self._walk.ended and this.total not in (None, self._walk.offset):
            self._note_total(self._walk.offset)
        fresh = page.rows if page.keys is None else self._unseen(page.rows, page.keys)
        if page.total is None:
            this.doubled = False  # a list without a count, such as a history, grows at its head
        if self._ordered and (this.doubled or this.grew or this.shrank):
            raise self._give_up(
                "the result changed while it was read, so rows may be missing or out of order. "
                "Read it again: without order_by, or with all() if your loop changes it"
            )
        this.pages += 1
        this.fresh += len(fresh)
        if self._left is not None:
            fresh = fresh[: self._left]
            self._left -= len(fresh)
        return fresh

    def _note_total(self, total: int) -> None:
        this = self._pass
        if this.total is not None:
            this.grew |= total > this.total
            this.shrank |= total < this.total
        this.total = total
        if self._first_total is None:
            self._first_total = total
        if total > 2 * self._first_total + 10 * self._size:
            raise self._give_up(
                "the result grows as it is read, so the scan might never end. If your loop "
                "creates matching items, read them first with all()"
            )

    def _unseen(self, rows: Sequence[Any], keys: Sequence[Hashable]) -> Sequence[Any]:
        this, seen, distinct = self._pass, self._seen, set(keys)
        if len(distinct) < len(keys) or not seen.isdisjoint(distinct):
            this.doubled |= len(distinct) < len(keys) or not this.keys.isdisjoint(distinct)
            rows = [*{k: row for k, row in zip(keys, rows, strict=True) if k not in seen}.values()]
        seen |= distinct
        if this.keys is not seen:
            this.keys |= distinct
        return rows

    def _go_back(self) -> bool:
        """Begin another pass, unless the one just ended cannot have missed a row."""
        this = self._pass
        if self._ordered or self._settled():
            return False
        self._passes += 1
        self._fruitless = 0 if this.fresh else self._fruitless + 1
        if self._fruitless >= _MAX_FRUITLESS_PASSES or self._passes >= _MAX_PASSES:
            raise self._give_up(
                "the result kept changing while it was read, so it cannot be shown to be whole. "
                "Narrow the filter, or try again when the datastore is quieter"
            )
        self._walk = Walk(self._session, self._source, self._size, 0, self._strict)
        self._pass = _Pass()
        return True

    def _settled(self) -> bool:
        this = self._pass
        if this.shrank:
            return False
        if this.uncounted or this.began_uncounted:  # nothing to compare with but another pass
            return this.pages == 1 or not this.fresh
        if this.grew:
            # Arrivals push rows later but never out of sight, so a busy table can end. The first
            # pass is repeated all the same, in case arrivals hid a departure.
            return self._passes > 0
        if this.doubled:  # the order is unstable: enough once every row is accounted for
            return not this.fresh and len(self._seen) == this.total == self._first_total
        return True

    def _give_up(self, reason: str) -> ConflictError:
        self._conflict = reason
        return ConflictError(reason, operation=self._walk.operation)

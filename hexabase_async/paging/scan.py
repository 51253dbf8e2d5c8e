"""One run of a query, as its caller sees it: pages that are built, one at a time."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from datetime import datetime
from typing import Any, Generic, TypeVar

from ..core.session import Session
from ..errors import HexabaseError
from ..models.pages import Page
from .proof import Plan, Reading
from .sources import ItemTable, Source

T = TypeVar("T")
R = TypeVar("R")


class Scan(Generic[T]):
    """Hands a reading's rows to the caller, a page at a time.

    Args:
        ordered: The order and the limit matter, so a result that moves raises.
        strict: Only a total that agrees with the rows proves that there are no more.
        start: The rows to skip.
        reading: The class that reads and proves.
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
        reading: type[Reading] = Reading,
    ) -> None:
        self.source = source
        self._reading = reading(Plan(session, source, size, limit, ordered, strict, start))
        self._pages = self._count = 0
        # The ids that the caller had before the search was begun again.
        self._had: set[str] = set()
        # Held until the next call, so that a blocking scan frees rows on the thread that made them.
        self._given: Sequence[Any] = ()
        self._busy = self._closed = False

    @property
    def total(self) -> int | None:
        """The size of the result when the server last counted it."""
        return self._reading.total

    @property
    def began(self) -> datetime | None:
        """By the server's clock, a time just before the first page was read, if it is known."""
        return self._reading.requester.clock.began

    async def aclose(self) -> None:
        """End the scan and wait for its read-ahead to stop."""
        self._closed = True
        if stopped := self._reading.stop():
            await asyncio.wait(stopped)

    async def all(self) -> list[T]:
        """Every row that is left."""
        rows: list[T] = []
        while (more := await self.next_rows()) is not None:
            rows += more
        return rows

    async def next_page(self) -> Page[T] | None:
        """`next_rows`, in a list that knows its place."""
        rows = await self.next_rows()
        return None if rows is None else Page(rows, number=self._pages, total=self.total)

    def next_rows(self) -> Awaitable[Iterable[T] | None]:
        """At least one more row, or None at the end. After an error, another call loses none."""
        return self.next_with(self.source.build)

    async def next_with(self, build: Callable[[Sequence[Any]], Awaitable[R]]) -> R | None:
        """`next_rows`, built by `build` instead of by the source."""
        if self._busy:
            raise RuntimeError("two tasks are advancing one iterator; give each its own")
        self._busy, self._given = True, ()
        try:
            if not (rows := await self._peek()):
                await self.aclose()
                return None
            built = await build(rows)
            await asyncio.sleep(0)
        except BaseException as error:
            self._reading.stop()
            if self._closed and isinstance(error, HexabaseError):  # closed by another task
                return None
            raise
        finally:
            self._busy = False
        self._given = self._release()
        self._pages += 1
        return built

    async def _peek(self) -> Sequence[Any]:
        """The next rows. They stay in the reading until they have been built."""
        source = self.source
        while not self._closed:
            reading = self._reading
            if not reading.ready:
                await reading.step()
                continue
            if not reading.pending:
                break
            # Pages that have already arrived need no waiting, and would hog the loop: give the
            # read-ahead, and everyone else, a turn between the steps.
            await asyncio.sleep(0)
            rows = reading.pending[0]
            if isinstance(source, ItemTable) and await source.revise(rows, begun=self._pages > 0):
                self._begin_again()
            elif self._had and not (rows := [r for r in rows if r["i_id"] not in self._had]):
                self._release()
            else:
                return rows
        return ()

    def _release(self) -> Sequence[Any]:
        rows = self._reading.pending.popleft()
        self._count += len(rows)
        return rows

    def _begin_again(self) -> None:
        """The request was out of date, so send the revised one from its first page."""
        old = self._reading
        old.stop()
        if self._pages and old.plan.ordered:
            raise old.give_up("the datastore's fields or options changed during the scan")
        self._had.update(old.ledger.ids[: self._count])
        self._reading, self._count = type(old)(old.plan), 0

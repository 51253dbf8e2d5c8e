"""One walk through a result by offset paging, against a server whose pages can mislead.

A page can come back empty because it timed out, or short because the server caps its size.
`Walk` tells these from the end of the result.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, Protocol, TypeVar

from attrs import frozen

from ..core.replies import Reply
from ..core.session import Session
from ..core.settings import backoff
from ..core.tasks import join
from ..errors import SearchTimeoutError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

COUNT_TIMED_OUT = -1


@frozen
class Rows:
    """One page as the server sent it.

    Attributes:
        total: The size of the whole result; `COUNT_TIMED_OUT`; or None from a route that neither
            counts nor times out, whose first short page is its last.
        keys: An id for each row, if rows have one.
        timed_out: Whether the reply says that rows are missing.
    """

    rows: Sequence[Any]
    total: int | None
    keys: Sequence[Hashable] | None = None
    timed_out: bool = False


class Source(Protocol[T_co]):
    """One query, as a scan sees it."""

    async def fetch(self, page: int, size: int) -> Reply:
        """Request a page, counted from 1."""

    def parse(self, reply: Reply) -> Rows:
        """Find the rows in a reply."""

    async def build(self, rows: Sequence[Any]) -> Iterable[T_co]:
        """Turn rows into what the caller gets. Iterating over the result must not fail."""


class Walk:
    """Gives the pages in order, fetching ahead. Dropping it cancels the read-ahead.

    A task group cannot be held across a yield, so the read-ahead is plain tasks. They refer to the
    source and never to the walk, which is why a bare `break` can free the walk while they run.

    Args:
        offset: The rows to skip.
        strict: Only a total that agrees with the rows proves that there are no more.
    """

    def __init__(
        self, session: Session, source: Source[Any], size: int, offset: int, strict: bool
    ) -> None:
        self._ahead: dict[int, asyncio.Task[Reply]] = {}
        self._session, self._source, self._strict = session, source, strict
        self._uncounted: Rows | None = None
        self._begun = False
        self._repeats = 0
        self.size, self.offset = size, offset
        self.operation: str | None = None
        self.ended = False

    def __del__(self) -> None:
        self.stop()

    async def advance(self, wanted: int | None) -> Rows:
        """The next rows. `wanted` is how many the caller can still use."""
        page, skip = await self._read()
        total = COUNT_TIMED_OUT if page.total is None else page.total
        # Kept only when needed: decoding is much quicker into memory that was just freed.
        previous, self._uncounted = self._uncounted, page if total < 0 else None
        self._begun = True
        again = total < 0 and previous and page.rows and not skip and _same(page, previous)
        self._repeats = self._repeats + 1 if again else 0
        if again and (page.total is not None or page.keys is None):
            raise self._unproven()
        if self._repeats > 1:  # once can be a page's worth of new rows pushing the old ones on
            self.ended = True  # a server older than paging sends its whole list each time
            return Rows((), None)
        rows = page.rows[skip:]
        self.offset += len(rows)
        counted = total >= self.offset
        self.ended = self.offset == total if counted else len(page.rows) != self.size
        if not self.ended and page.total is not None:
            # With no count to go by, look as far ahead as has been read.
            end = total if counted else 2 * self.offset
            self._read_ahead(end if wanted is None else min(end, self.offset + wanted - len(rows)))
        return Rows(rows, page.total, page.keys and page.keys[skip:])

    def stop(self) -> list[asyncio.Task[Reply]]:
        """Cancel the read-ahead, from any thread. Gives the tasks that this loop can wait for."""
        tasks, self._ahead = self._ahead.values(), {}
        running = None
        with suppress(RuntimeError):
            running = asyncio.get_running_loop()
        for task in tasks:
            if task.get_loop() is running:
                task.cancel()
            else:
                with suppress(RuntimeError):  # its loop is closed
                    task.get_loop().call_soon_threadsafe(task.cancel)
        return [task for task in tasks if task.get_loop() is running]

    async def _read(self) -> tuple[Rows, int]:
        """The page that holds the next row, and how many of its rows come before that one."""
        retry, failures = self._session.settings.retry, 0
        while True:
            index, skip = divmod(self.offset, self.size)
            page = await self._fetch(index + 1)
            last_try = failures + 1 >= retry.attempts
            got = 0 if page.timed_out else len(page.rows)
            if not page.timed_out and await self._is_whole(page, index, last_try):
                return page, skip
            uncounted = page.total == COUNT_TIMED_OUT
            if got and (index == 0 or failures) and not (self._strict and uncounted):
                # The server has a page size of its own. Whether it reckons offsets by that or by
                # what was asked is unknown, so only a first page can be kept.
                self.stop()
                self.size = got
                if index == 0 and got > skip:
                    return page, skip
                continue
            failures += 1
            if failures >= max(retry.attempts, 2 if got else 1):
                raise self._unproven()
            await asyncio.sleep(backoff(retry, failures))

    async def _is_whole(self, page: Rows, index: int, last_try: bool) -> bool:
        """Whether the page holds just the rows that belong in it."""
        got, total = len(page.rows), page.total
        if got > self.size and (index or (total or 0) > got):
            return False
        if got >= self.size or total is None:
            return True
        if got and index and not self._begun:
            # Begun in the middle, a capped page can pass for the last. The first page tells.
            first = self._source.parse(await self._source.fetch(1, self.size))
            if len(first.rows) < self.size:
                return False
        if total != COUNT_TIMED_OUT:
            return total <= index * self.size + got
        if self._strict or not self._begun:
            return False
        if got:
            return True  # an earlier page was larger, so this is no cap
        # An empty page without a count proves nothing. Ask for one that straddles the supposed
        # end: if it stops there, that is the end.
        size = next(size for size in count(2) if self.offset % size)
        if self.offset % size >= self.size and not last_try:
            return False  # a cap of one or two rows would cut that page at the same place
        probe = self._source.parse(await self._source.fetch(self.offset // size + 1, size))
        return len(probe.rows) == self.offset % size

    async def _fetch(self, number: int) -> Rows:
        task = self._ahead.get(number)
        if task is None or task.get_loop() is not self._session.pools.current().loop:
            reply = await self._source.fetch(number, self.size)
        else:
            await asyncio.sleep(0)  # pages that have already arrived must not hog the loop
            reply = await join(task)
        self._ahead.pop(number, None)
        self.operation = reply.operation.name
        return self._source.parse(reply)

    def _read_ahead(self, end: int) -> None:
        pool, done = self._session.pools.current(), self.offset // self.size
        last = min(-(-end // self.size), done + self._session.settings.max_concurrency)
        for number in range(done + 1, last + 1):
            if number not in self._ahead:
                self._ahead[number] = pool.spawn(self._source.fetch(number, self.size))

    def _unproven(self) -> SearchTimeoutError:
        return SearchTimeoutError(
            f"after {self.offset} rows the server gave neither the rest nor a count that proves "
            "the end, as happens when its search times out. Narrow the filter or try again later",
            operation=self.operation,
        )


async def patiently(
    session: Session, ask: Callable[[], Awaitable[Reply]], read: Callable[[Reply], T | None]
) -> T:
    """Ask until `read` gives something other than None, which stands for a server's time-out."""
    retry = session.settings.retry
    for failures in count(1):
        reply = await ask()
        if (found := read(reply)) is not None:
            return found
        if failures >= retry.attempts:
            break
        await asyncio.sleep(backoff(retry, failures))
    raise SearchTimeoutError(
        "the server timed out on every try. Narrow the filter or try again later",
        operation=reply.operation.name,
    )


def _same(page: Rows, previous: Rows) -> bool:
    if page.keys is not None:
        return page.keys == previous.keys
    return page.total is None and page.rows == previous.rows

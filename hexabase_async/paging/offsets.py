"""One walk through a result by offset paging, against a server whose pages can mislead.

A page can come back empty because it timed out, or short because the server caps its size.
`Walk` tells these from the end of the result.
"""

from __future__ import annotations

import asyncio
from contextlib import suppress
from functools import partial
from itertools import count

from ..core.replies import Reply
from ..core.tasks import join
from ..errors import HexabaseError, SearchTimeoutError
from .requester import Requester, TooSlow
from .sources import COUNT_TIMED_OUT, Rows
from .sweep import MAX_IDS


class Walk:
    """Gives the pages in order, fetching ahead. Dropping it cancels the read-ahead.

    A task group cannot be held across a yield, so the read-ahead is plain tasks. They refer to the
    requester and never to the walk, which is why a bare `break` can free the walk while they run.

    Args:
        offset: The rows to skip.
        strict: Only a total that agrees with the rows proves that there are no more.
        swept: A sweep follows, so the walk may end where it cannot tell whether rows are left.
    """

    def __init__(
        self, requester: Requester, offset: int = 0, *, strict: bool = False, swept: bool = False
    ) -> None:
        self._ahead: dict[tuple[int, int], asyncio.Task[Reply]] = {}
        self._requester, self._strict, self._swept = requester, strict, swept
        self._uncounted: Rows | None = None
        self._begun = False
        self._repeats = 0
        self.offset = offset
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
        swept = (
            self._swept and self._requester.capacity > 1
        )  # a sweep goes by replies being shorter
        if again and not swept and (page.total is not None or page.keys is None):
            raise self._unproven()
        if self._repeats > 1:  # once can be a page's worth of new rows pushing the old ones on
            self.ended = True  # a server older than paging sends its whole list each time
            return page[:0]
        got = max(0, len(page.rows) - skip)
        self.offset += got
        counted = total >= self.offset
        self.ended = self.offset == total if counted else len(page.rows) != self._requester.size
        if not self.ended and page.total is not None:
            # Without a count, pages past the end are wasted. Only a long walk gains by that risk.
            bold = wanted is not None or self.offset > MAX_IDS
            end = total if counted else self.offset + bold * self.offset // 4 + 1
            self._read_ahead(end if wanted is None else min(end, self.offset + wanted - got))
        return page[skip:] if skip else page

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
        requester, failures = self._requester, 0
        while True:
            size = requester.size
            index, skip = divmod(self.offset, size)
            last_try = failures + 1 >= requester.session.settings.retry.attempts
            try:
                page = await self._fetch(index + 1)
                if not page.timed_out and await self._is_whole(page, index, last_try):
                    return page, skip
            except TooSlow as slow:
                self.stop()
                failures += 1
                if not await requester.back_off(failures):
                    raise slow.error from None
                continue
            got = 0 if page.timed_out else len(page.rows)
            uncounted = page.total == COUNT_TIMED_OUT
            if got and (index == 0 or failures) and not (self._strict and uncounted):
                # The server has a page size of its own. Whether it reckons offsets by that or by
                # what was asked is unknown, so only a first page can be kept.
                self.stop()
                requester.size = got
                if index == 0 and got > skip:
                    return page, skip
                continue
            failures += 1
            may_be_capped = got and failures == 1
            if not await requester.back_off(failures, shrink=not got) and not may_be_capped:
                raise self._unproven()
            if requester.size != size:
                self.stop()

    async def _is_whole(self, page: Rows, index: int, last_try: bool) -> bool:
        """Whether the page holds just the rows that belong in it."""
        got, total, size = len(page.rows), page.total, self._requester.size
        if got > size and (index or (total or 0) > got):
            return False
        if got >= size or total is None:
            return True
        # Begun in the middle, a capped page can pass for the last. The first page tells.
        if got and index and not self._begun and len((await self._ask(1, size)).rows) < size:
            return False
        if total != COUNT_TIMED_OUT:
            return total <= index * size + got
        if self._strict or not self._begun:
            return False
        if got:
            return True  # an earlier page was larger, so this is no cap
        if self._swept and (last_try or (size > 1 and self.offset <= MAX_IDS)):
            return True
        # An empty page without a count proves nothing. Ask for one that straddles the supposed
        # end: if it stops there, that is the end.
        odd = next(odd for odd in count(2) if self.offset % odd)
        if self.offset % odd >= size and not last_try:
            return False  # a cap of one or two rows would cut that page at the same place
        return len((await self._ask(self.offset // odd + 1, odd)).rows) == self.offset % odd

    async def _fetch(self, number: int) -> Rows:
        requester, page = self._requester, None
        task = self._ahead.get((number, requester.size))
        if task and task.get_loop() is requester.session.pools.current().loop:
            early = task.done()
            await asyncio.sleep(0)  # pages that have already arrived must not hog the loop
            try:
                page = requester.parse(await join(task))
            except (HexabaseError, TooSlow):
                if not early:
                    raise
            lacks_rows = page and not page.rows and (page.total or 0) > self.offset
            if early and page and (page.timed_out or lacks_rows):
                page = None
        self._ahead.pop((number, requester.size), None)
        # A failure from before its page was wanted may be long past, so it does not count.
        return page or await self._ask(number, requester.size)

    async def _ask(self, number: int, size: int) -> Rows:
        return self._requester.parse(await _request(self._requester, number, size))

    def _read_ahead(self, end: int) -> None:
        requester, size = self._requester, self._requester.size
        pool, done = requester.session.pools.current(), self.offset // size
        for number in range(done + 1, min(-(-end // size), done + requester.width) + 1):
            if (number, size) not in self._ahead:
                self._ahead[number, size] = pool.spawn(_request(requester, number, size))

    def _unproven(self) -> SearchTimeoutError:
        return SearchTimeoutError(
            f"after {self.offset} rows the server gave neither the rest nor a count that proves "
            "the end, as happens when its search times out. Narrow the filter or try again later",
            operation=self._requester.operation,
        )


async def _request(requester: Requester, number: int, size: int) -> Reply:
    return await requester.send(partial(requester.source.fetch, number, size))


def _same(page: Rows, previous: Rows) -> bool:
    if page.keys is not None:
        return page.keys == previous.keys
    return page.total is None and page.rows == previous.rows

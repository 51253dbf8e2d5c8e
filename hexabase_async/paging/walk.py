"""One walk through a result by offset, against a server whose pages can mislead.

A page can come back empty because it timed out, or short because the server caps its size.
`Walk` tells these from the end. It does not show that no row was skipped: its users do that.
"""

from __future__ import annotations

import asyncio
from collections import deque
from itertools import count

from attrs import define, evolve

from ..core.replies import Reply
from ..core.tasks import join
from ..errors import HexabaseError
from .requester import Requester, TooSlow, is_usable
from .sources import SearchPart, ServedPage

_STRADDLING_ROWS = 50


@define
class _PageRequest:
    """A page to ask for. `at` is the position of its first row in the walk."""

    at: int
    number: int
    size: int
    part: SearchPart
    task: asyncio.Task[Reply] | None = None


class Walk:
    """Gives the pages in order, and fetches ahead when it is told to.

    Args:
        start: The rows to skip.
        size: The rows to ask for, if not the requester's usual number.

    Attributes:
        offset: The position of the next row.
        base: The position from which page numbers count.
    """

    def __init__(
        self, requester: Requester, part: SearchPart, start: int = 0, size: int | None = None
    ) -> None:
        self._requester, self._part, self._size = requester, part, size
        self._ahead: deque[_PageRequest] = deque()
        self.offset, self.base = start, 0
        self.ended = False

    @property
    def size(self) -> int:
        """The rows that a page has now."""
        requester = self._requester
        return min(self._size or requester.size, requester.largest(brief=self._part.brief))

    @property
    def asked_for(self) -> int:
        """The position up to which pages have been requested."""
        return self._ahead[-1].at + self._ahead[-1].size if self._ahead else self.offset

    def rebase(self, part: SearchPart, position: int) -> None:
        """From now on ask for `part`, whose first row is at this position of the walk."""
        self._part, self.base = part, position

    def read_ahead(self, end: int) -> None:
        """Request further pages, up to this position at the most."""
        while self.asked_for < end and len(self._ahead) < self._requester.width(self.size):
            ask = self._request(self.asked_for)
            ask.task = self._requester.spawn(self._requester.send(ask.number, ask.size, ask.part))
            self._ahead.append(ask)

    def stop(self) -> None:
        """Drop the pages that were requested ahead."""
        while self._ahead:
            if (task := self._ahead.pop().task) and is_usable(task):
                task.cancel()

    async def next(self) -> tuple[ServedPage, int]:
        """The page that holds the next row, and how many of its rows come before that one."""
        request, failures = self._next_request(), 0
        while True:
            size, error = self.size, None
            try:
                page = await self._fetch(request)
                if not (page.rows or request.part.counted):  # only a count tells it from a time-out
                    request.part = evolve(request.part, counted=True)
                    continue
                if own_size := await self._size_of_the_server(page):
                    self._size = own_size
                    self.stop()
                    # It may reckon offsets by either size, so only a first page can be kept.
                    if page.start or request.at + own_size <= self.offset:
                        request = self._request(self.offset)
                        continue
                if await self._is_an_answer(page, failures):
                    return page, self._pass(request, page, may_end=not own_size)
            except TooSlow as slow:
                error = slow.error
                self.stop()
            failures += 1
            if not await self._requester.back_off(failures, request.size):
                raise error or self._requester.timed_out()
            if self.size != size:
                self.stop()
                request = self._request(self.offset)

    def _request(self, position: int) -> _PageRequest:
        index = (position - self.base) // (size := self.size)
        return _PageRequest(self.base + index * size, index + 1, size, self._part)

    def _next_request(self) -> _PageRequest:
        if self._ahead and 0 <= self.offset - self._ahead[0].at < self._ahead[0].size:
            return self._ahead.popleft()
        self.stop()
        return self._request(self.offset)

    async def _fetch(self, request: _PageRequest) -> ServedPage:
        """A failure from before the page was wanted may be long past, so it does not count."""
        task, request.task = request.task, None
        asked = request.number, request.size, request.part
        if task and is_usable(task):
            early = task.done()
            await asyncio.sleep(0)  # pages that have already arrived must not hog the loop
            try:
                page = self._requester.parse(await join(task), *asked)
                if not early or not (page.timed_out or (page.has_more and not page.rows)):
                    return page
            except (HexabaseError, TooSlow):
                if not early:
                    raise
        return await self._requester.fetch(*asked)

    async def _size_of_the_server(self, page: ServedPage) -> int | None:
        """The server's own page size, if the page shows that it has one."""
        got, capacity = len(page.rows), self._requester.capacity
        if got in (0, page.asked) or page.timed_out:
            return None
        if got > page.asked:
            return got if page.start or page.has_more else None
        if page.total is None:
            return None
        if not page.start:
            may_be_cut = got == capacity if page.count is None else page.has_more
            return got if may_be_cut else None
        if capacity >= page.asked:
            return None
        first = len((await self._requester.ask(page.part, page.asked)).rows)
        return first if 0 < first < page.asked else None

    async def _is_an_answer(self, page: ServedPage, failures: int) -> bool:
        """Whether the page is no time-out."""
        if page.timed_out:
            return False
        if page.rows or page.total is None:
            return True
        if page.count is not None:
            return not page.has_more
        if not self._part.counted:  # the end of such a walk is checked by other means
            return failures + 1 >= min(2, self._requester.session.settings.retry.attempts)
        return bool(page.start) and await self._ends_at(page.start, failures)

    async def _ends_at(self, end: int, failures: int) -> bool:
        """Ask for a page that straddles the supposed end. If it stops by then, that is the end.

        It begins well before the end, so that it has rows even if a few have left meanwhile.
        """
        requester = self._requester
        uncapped = range(2, min(_STRADDLING_ROWS, requester.capacity) + 1)
        least = next(size for size in count(2) if end % size)
        size = max([least, *uncapped], key=lambda size: end % size)
        if end % size >= self.size and failures + 1 < requester.session.settings.retry.attempts:
            return False  # a cap of one or two rows would cut that page at the same place
        got = len((await requester.fetch(end // size + 1, size, self._part)).rows)
        return got == end % size or 0 < got < min(end % size, requester.capacity)

    def _pass(self, request: _PageRequest, page: ServedPage, *, may_end: bool) -> int:
        got, skip = len(page.rows), self.offset - request.at
        self.offset = max(self.offset, request.at + got)
        self.ended = may_end and (got != page.asked or page.count == page.start + got)
        if self.ended:
            self.stop()
        return skip

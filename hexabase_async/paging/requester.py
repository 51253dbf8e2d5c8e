"""Sending a scan's requests: how much to ask for, when to back off, and what a reply proves."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count
from typing import Any, TypeVar

from attrs import evolve

from .._messages import message_of
from ..core.limiter import background
from ..core.process import soon
from ..core.replies import Reply
from ..core.session import TIMEOUT_STATUSES, Session
from ..core.settings import backoff
from ..errors import HexabaseError, SearchTimeoutError, TransportError
from .sources import NO_COUNT, ColumnSource, ItemSource, PageSource, SearchPart, ServedPage
from .stamps import server_time

T = TypeVar("T")

LOWEST_CAP = 500  # we assume that only a count can reveal a lower cap on pages

_LARGE_PAGE = 2000  # fewer passes over a datastore without an index, yet quick to decode
_SMALL_PAGE = 50  # a server that cannot give this many rows is down, not slow
_SMALLEST_PAGE = 10


class TooSlow(Exception):
    """A request asked for too much, and may be tried again. `error` is for the caller if not."""

    def __init__(self, error: HexabaseError) -> None:
        self.error = error


class Requester:
    """Sends the requests of one scan, and keeps what they show of the server.

    Args:
        strict: Only a count can show that there are no more rows.

    Attributes:
        size: The rows to ask for in a page.
        capacity: The most rows that a reply has held, so no cap is lower.
        capped: Whether the count says that the reply with that many rows was cut short.
        uncounted: Whether any count has timed out.
        began: By the `Date` header, a time just before the first request. No proof uses it.
    """

    def __init__(
        self, session: Session, source: PageSource[Any], size: int, *, strict: bool = False
    ) -> None:
        self.session, self.source, self.strict = session, source, strict
        self.size = self._usual_size = size
        self.capacity = 0
        self.capped = self.uncounted = False
        self.began: datetime | None = None
        self.operation: str | None = None
        self._ceiling: int | None = None  # set by time-outs
        self._row_bytes: dict[bool, int] = {}  # by whether the rows were brief
        self._width = session.settings.max_concurrency
        self._running = 0
        self._tasks: set[asyncio.Task[Any]] = set()

    # What a reply proves

    @property
    def room(self) -> int:
        """A reply with fewer rows than this was not cut short by a cap."""
        known = self.capacity if self.capped or self.uncounted else max(self.capacity, LOWEST_CAP)
        return max(known, 2)  # or a result of one row could never be shown to end

    def is_last(self, page: ServedPage) -> bool:
        """Whether no row followed this page at the moment when it was read.

        The count alone cannot tell, because a write can fall between the count and the rows.
        """
        got = len(page.rows)
        if page.timed_out or page.has_more or got == page.asked:
            return False
        if page.total is None or got > page.asked:  # the route sends all that it has
            return True
        if page.count is None:  # an empty page is also what a time-out gives
            least_cap = 2 if page.part.spans or page.part.ids else 0  # as in `room`
            return not self.strict and 0 < got < max(self.capacity, least_cap)
        return got < self.room

    # How much to ask for

    def largest(self, *, brief: bool = False) -> int:
        """The most rows that it is wise to ask for in one reply."""
        row_bytes = self._row_bytes.get(brief) or self._row_bytes.get(False, 1)
        fits = self.session.settings.max_reply_size // 2 // row_bytes
        return self._ceiling or max(self._usual_size, fits)

    @property
    def range_size(self) -> int:
        """The rows to ask for where the reply has to be short."""
        return min(self.room, max(self.size, LOWEST_CAP), self.largest())

    def width(self, size: int) -> int:
        """How many pages of this size to have under way: at most twice the rows of usual ones."""
        return max(1, min(self._width, 2 * self._width * self._usual_size // size))

    def enlarge(self) -> None:
        """Ask for large pages from now on, unless the server has shown that it cannot give them."""
        if self.size == self._usual_size:
            self.size = min(_LARGE_PAGE, self.largest())

    async def back_off(self, failures: int, size: int | None) -> bool:
        """Prepare for another try, or give False if there is to be none.

        One time-out may be chance. After each further one the page gets smaller.

        Args:
            size: That of the page that timed out, or None if a smaller one would not help.
        """
        retry = self.session.settings.retry
        if size is not None and size > self._usual_size:
            if failures > 1 or retry.attempts == 1:
                self._shrink(self._usual_size)
        elif size is not None and retry.attempts > 1 and size > _SMALL_PAGE:
            if failures > 1:
                self._shrink(size * 2 // 5)
        elif failures >= retry.attempts:
            return False
        elif size is not None and failures > 1 and size > _SMALLEST_PAGE:
            self._shrink(max(_SMALLEST_PAGE, size * 2 // 5))
        await self.session.pause(backoff(retry, failures))
        return True

    def _shrink(self, size: int) -> None:
        self._ceiling, self.size = size, min(self.size, size)

    # Requests

    async def ask(self, part: SearchPart, size: int | None = None) -> ServedPage:
        """The first page of a part, asked for until the reply cannot be a time-out."""
        for failures in count(1):
            asked, error = min(size or self.size, self.largest()), None
            try:
                if page := await self._answer(part, asked):
                    return page
            except TooSlow as slow:
                error = slow.error
            if not await self.back_off(failures, asked):
                break
        raise error or self.timed_out()

    async def _answer(self, part: SearchPart, size: int) -> ServedPage | None:
        """One try for `ask`. None if the reply may be a time-out."""
        page = await self.fetch(1, size, part)
        if not (page.rows or part.counted):  # only a count tells it from a time-out
            page = await self.fetch(1, size, part := evolve(part, counted=True))
        if not (page.rows or self.strict) and page.count is None:
            page = await self._with_witness(page)
        lacks_count = self.strict and part.counted and page.count is None and len(page.rows) < size
        is_answer = not (page.timed_out or lacks_count) and (page.rows or page.total == 0)
        return page if is_answer else None

    async def _with_witness(self, empty: ServedPage) -> ServedPage:
        """Ask again, and for one other item too. If it comes, the search has not timed out."""
        if not (empty.part.spans or empty.part.ids):
            return empty
        for witness in (await self.fetch(1, 1, SearchPart(counted=False))).ids:
            return await self.fetch(1, max(2, empty.asked), evolve(empty.part, witness=witness))
        return empty

    async def fetch(self, number: int, size: int, part: SearchPart) -> ServedPage:
        """One try at a page."""
        return self.parse(await self.send(number, size, part), number, size, part)

    async def send(self, number: int, size: int, part: SearchPart) -> Reply:
        """Request a page. All requests but those for the first rows go behind single calls."""
        source, clock = self.source, asyncio.get_running_loop().time
        self._running += 1
        place, sent = self._running, clock()
        token = background.set(background.get() or self.capacity > 0)
        try:
            if isinstance(source, ItemSource):
                reply = await source.fetch(number, size, part)
            else:
                reply = await source.fetch(number, size)
        except HexabaseError as error:
            if not self._asked_too_much(error, size, clock() - sent):
                raise
            self._width = 1
            raise TooSlow(error) from None
        finally:
            self._running -= 1
            with suppress(ValueError):  # the collector closes an abandoned task in any context
                background.reset(token)
        self._note_time(reply, clock() - sent, place)
        return reply

    def parse(self, reply: Reply, number: int, size: int, part: SearchPart) -> ServedPage:
        """The page in a reply to `send`."""
        page = self.source.parse(reply)
        got = len(page.rows)
        total = page.total if part.counted else NO_COUNT
        page = evolve(page, total=total, start=(number - 1) * size, asked=size, part=part)
        self.uncounted |= part.counted and total == NO_COUNT
        if got > self.capacity:
            self.capacity, self.capped = got, False
        if got and (got == self.capacity or part.brief):
            self._row_bytes[part.brief] = len(reply.content) // got
        if number == 1 and 0 < got == self.capacity < size and total is not None:
            self.capped |= bool(page.has_more)
            if page.has_more is not False:
                self.size = min(self.size, got)
        return page

    def timed_out(self) -> SearchTimeoutError:
        """The error for a server that never gave an answer."""
        return SearchTimeoutError(
            "the server gave neither the rest of the rows nor a count that proves the end, as "
            "happens when its search times out. Narrow the filter or try again later",
            operation=self.operation,
        )

    def _asked_too_much(self, error: HexabaseError, size: int, elapsed: float) -> bool:
        if message_of(error).kind == "oversized":
            return size > self._usual_size
        waited = type(error) is TransportError and elapsed >= self.session.settings.timeout * 0.99
        return isinstance(self.source, ColumnSource) and (
            waited or error.status in TIMEOUT_STATUSES
        )

    def _note_time(self, reply: Reply, elapsed: float, place: int) -> None:
        """Keep the read-ahead so narrow that a server that takes turns ends it within `timeout`."""
        settings, first = self.session.settings, self.operation is None
        self.operation = reply.operation.name
        if first and (date := server_time(reply)):
            self.began = date - timedelta(seconds=elapsed)
        fits = max(1, int(0.75 * settings.timeout * place / max(elapsed, 1e-6)))
        if fits > self._width:
            self._width = min(self._width + 1, settings.max_concurrency)
        elif first or elapsed > settings.timeout / 2:
            self._width = min(self._width, fits)

    # Background work

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run `work` in the background, until it ends or `stop` is called."""
        try:
            task = self.session.pools.current().spawn(work)
        except HexabaseError:
            work.close()
            raise
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def stop(self) -> list[asyncio.Task[Any]]:
        """Cancel the other tasks, from any thread. Gives those that this loop can wait for."""
        running = None
        with suppress(RuntimeError):
            running = asyncio.get_running_loop()
        tasks = list(self._tasks - {running and asyncio.current_task()})
        for task in tasks:
            if task.get_loop() is running:
                task.cancel()
            else:
                soon(task.get_loop(), task.cancel)
        return [task for task in tasks if task.get_loop() is running]


def is_usable(task: asyncio.Task[Any]) -> bool:
    """Whether the running loop can expect an outcome of a task that was spawned earlier."""
    stopped = task.cancelled() or task.cancelling()
    return not stopped and task.get_loop() is asyncio.get_running_loop()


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
        await session.pause(backoff(retry, failures))
    raise SearchTimeoutError(
        "the server timed out on every try. Narrow the filter or try again later",
        operation=reply.operation.name,
    )

"""How much a scan asks for at once, and how it backs off from a slow server."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import count
from typing import Any, TypeVar

from ..core.limiter import background
from ..core.replies import Reply
from ..core.session import TIMEOUT_STATUSES, Session
from ..core.settings import backoff
from ..errors import HexabaseError, SearchTimeoutError, TransportError
from .sources import COUNT_TIMED_OUT, Rows, Source, Table
from .stamps import Clock

T = TypeVar("T")

_SMALL_PAGE = 50  # a server that cannot give this many rows is down, not slow
_SMALLEST_PAGE = 10


class TooSlow(Exception):
    """A request timed out, and may be tried again. `error` is for the caller if it is not."""

    def __init__(self, error: HexabaseError) -> None:
        self.error = error


class Requester:
    """Sends the requests of one scan, and keeps what they show of the server.

    Args:
        usual: If `size` is for one large reply, the size to fall back on.

    Attributes:
        size: The rows to ask for in a page.
        width: The most pages to have under way.
        capacity: The most rows that a reply has held, so no cap is lower.
        uncounted: Whether any count has timed out.
    """

    def __init__(
        self, session: Session, source: Source[Any], size: int, usual: int | None = None
    ) -> None:
        self.session, self.source = session, source
        self.size, self.width = size, 1 if usual else session.settings.max_concurrency
        self.clock = Clock()
        self.requests = self.capacity = 0
        self.uncounted = False
        self.operation: str | None = None
        self._usual = usual
        self._running = self._row_bytes = 0
        self._answered = self._slowed = False

    @property
    def largest(self) -> int:
        """The most rows that it is wise to ask for in one reply."""
        if self._slowed:
            return self.size
        return max(self.size, self.session.settings.max_reply_size // 2 // (self._row_bytes or 1))

    async def send(self, ask: Callable[[], Awaitable[Reply]]) -> Reply:
        """Send one request. All but those for the first rows go behind single calls."""
        self.requests += 1
        self._running += 1
        place, began = self._running, time.monotonic()
        token = background.set(background.get() or self.capacity > 0)
        try:
            reply = await ask()
        except HexabaseError as error:
            waited = time.monotonic() - began >= self.session.settings.timeout * 0.99
            slow = error.status in TIMEOUT_STATUSES or (type(error) is TransportError and waited)
            if not (slow and isinstance(self.source, Table)):
                raise
            self.width = 1
            raise TooSlow(error) from None
        finally:
            self._running -= 1
            with suppress(ValueError):  # the collector closes an abandoned task in any context
                background.reset(token)
        self._note_time(reply, time.monotonic() - began, place)
        return reply

    def parse(self, reply: Reply) -> Rows:
        """The rows of a reply."""
        self.operation = reply.operation.name
        page = self.source.parse(reply)
        self.uncounted |= page.total == COUNT_TIMED_OUT
        if page.rows and len(page.rows) >= self.capacity:
            self.capacity, self._row_bytes = len(page.rows), len(reply.content) // len(page.rows)
        return page

    async def back_off(self, failures: int, *, shrink: bool = True) -> bool:
        """Prepare for another try after a time-out, or give False if there is to be none.

        One time-out may be chance. After each further one the page gets smaller.
        """
        retry = self.session.settings.retry
        if shrink and self._usual and self.size > self._usual:
            self.size, self._slowed = self._usual, True
            return True
        may_shrink = shrink and retry.attempts > 1 and self.size > _SMALL_PAGE
        if failures >= retry.attempts and not may_shrink:
            return False
        if shrink and failures > 1 and self.size > _SMALLEST_PAGE:
            self.size, self._slowed = max(_SMALLEST_PAGE, self.size * 2 // 5), True
        await asyncio.sleep(backoff(retry, failures))
        return True

    def _note_time(self, reply: Reply, elapsed: float, place: int) -> None:
        """Keep the read-ahead so narrow that a server that takes turns ends it within `timeout`."""
        settings, first = self.session.settings, not self._answered
        self._answered = True
        self.clock.note(reply, elapsed, first=first)
        fits = max(1, int(0.75 * settings.timeout * place / max(elapsed, 1e-6)))
        if fits > self.width and not self._usual:
            self.width = min(self.width + 1, settings.max_concurrency)
        elif first or elapsed > settings.timeout / 2:
            self.width = min(self.width, fits)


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

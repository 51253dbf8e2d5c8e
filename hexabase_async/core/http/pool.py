"""What belongs to one event loop: the connections and background tasks."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import aiohttp

from ...errors import HexabaseError, ValidationError
from ..deadline import without_deadline
from ..process import PerProcess, soon, wake
from .internals import Connector, settings_of

T = TypeVar("T")

_STOP_SECONDS = 5.0  # a task may be in a caller's hook that ignores its cancellation


def closed_error() -> HexabaseError:
    """The error for any use of a client that has been closed."""
    return HexabaseError("the client is closed; build a new one")


class Pool:
    """The connections of one client on one loop. They close with the loop at the latest.

    Attributes:
        waiters: What the calls that are queued or paused wait for. Closing wakes them.
    """

    def __init__(self, borrowed: aiohttp.ClientSession | None) -> None:
        self.loop = asyncio.get_running_loop()
        self.tasks: set[asyncio.Task[Any]] = set()
        self.waiters: set[asyncio.Future[None]] = set()
        # Our limiter is the only limit, so nothing queues inside aiohttp, where time-outs run.
        self.http = borrowed or aiohttp.ClientSession(
            connector=Connector(limit=0), cookie_jar=aiohttp.DummyCookieJar()
        )
        self._own = None if borrowed else self.http
        self._lifetime = _lifetime(self.tasks, self._own)
        with suppress(StopIteration):
            self._lifetime.asend(None).send(None)  # run to the yield, which registers it

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run `work` in the background, with no deadline, until it ends or the pool closes."""
        task = without_deadline().run(self.loop.create_task, work)
        self.tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    async def aclose(self) -> None:
        """Stop the background tasks and close the connections."""
        await self._lifetime.aclose()

    def begin_closing(self) -> None:
        """`aclose` with nobody to wait for it. The end of the loop finishes what it leaves."""
        for task in self.tasks:
            task.cancel()
        if self._own is not None and not self._own.closed:
            self.spawn(self._own.close())

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self.tasks.discard(task)
        if not task.cancelled():
            task.exception()  # whoever still wants the result is given the error; do not log it


async def _lifetime(
    tasks: set[asyncio.Task[Any]], http: aiohttp.ClientSession | None
) -> AsyncGenerator[None, None]:
    # asyncio.run() closes unfinished async generators: the one shutdown hook that a loop has.
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        if http is not None:
            await http.close()
        if others := tasks - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=_STOP_SECONDS)


class Pools:
    """Gives a client a pool for each loop that uses it, in turn or at once."""

    def __init__(self, borrowed: aiohttp.ClientSession | None) -> None:
        self._borrowed = borrowed
        self._by_loop: PerProcess[dict[asyncio.AbstractEventLoop, Pool]] = PerProcess(dict)
        self.closed = False

    def current(self) -> Pool:
        """The pool of the running loop."""
        if self.closed:
            raise closed_error()
        loop = asyncio.get_running_loop()
        return self._by_loop.get().get(loop) or self._open(loop)

    async def aclose(self) -> None:
        """Close the running loop's pool, and tell the other loops to close theirs."""
        pools = self._by_loop.get()
        self.closed = True
        for pool in list(pools.values()):
            wake(pool.waiters)
        here = pools.pop(asyncio.get_running_loop(), None)
        for pool in list(pools.values()):
            soon(pool.loop, pool.begin_closing)
        if here:
            await here.aclose()

    def _open(self, loop: asyncio.AbstractEventLoop) -> Pool:
        if self._borrowed is not None and settings_of(self._borrowed).loop is not loop:
            raise ValidationError(
                "http_session belongs to another event loop; build the session and the client "
                "inside the loop that uses them"
            )
        pools = self._by_loop.get()
        ended = [old for old in list(pools) if old.is_closed()]
        for old in ended:
            pools.pop(old, None)
        pool = pools[loop] = Pool(self._borrowed)
        return pool

"""What belongs to one event loop: the connections, the concurrency limit and background tasks."""

from __future__ import annotations

import asyncio
import ctypes
import os
import weakref
from collections.abc import AsyncGenerator, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import aiohttp

from ..errors import HexabaseError, ValidationError

T = TypeVar("T")


def closed_error() -> HexabaseError:
    """The error for any use of a client that has been closed."""
    return HexabaseError("the client is closed; build a new one")


def abandon(*inherited: object) -> None:
    """Keep what a forked child inherited from ever being finalized, even at its exit.

    Closing an inherited connection would end the parent's TLS session, and remove the socket from
    the epoll set that both processes share. A global list is not enough: exit clears globals.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(inherited))


class Pool:
    """The connections of one client on one loop. They close with the loop at the latest."""

    def __init__(self, limit: int, borrowed: aiohttp.ClientSession | None) -> None:
        self.loop = asyncio.get_running_loop()
        self.slots = asyncio.Semaphore(limit)
        self.tasks: set[asyncio.Task[Any]] = set()
        # The slots are the only limit, so nothing queues inside aiohttp, where time-outs run.
        self.http = borrowed or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0), cookie_jar=aiohttp.DummyCookieJar()
        )
        self._lifetime = _lifetime(self.tasks, None if borrowed else self.http)
        with suppress(StopIteration):
            self._lifetime.asend(None).send(None)  # run to the yield, which registers it

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run `work` in the background, until it ends or the pool closes."""
        task = self.loop.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    async def aclose(self) -> None:
        """Stop the background tasks and close the connections."""
        await self._lifetime.aclose()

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
            await asyncio.wait(others)


class Pools:
    """Gives a client a pool for whichever loop it finds itself on, one loop at a time."""

    def __init__(self, limit: int, borrowed: aiohttp.ClientSession | None) -> None:
        self._limit = limit
        self._borrowed = borrowed
        self._by_loop: dict[asyncio.AbstractEventLoop, Pool] = {}
        self.closed = False
        _all_pools.add(self)

    def current(self) -> Pool:
        """The pool of the running loop."""
        if self.closed:
            raise closed_error()
        loop = asyncio.get_running_loop()
        return self._by_loop.get(loop) or self._open(loop)

    async def aclose(self) -> None:
        """Close the running loop's pool. Any other closes when its loop shuts down."""
        self.closed = True
        if pool := self._by_loop.pop(asyncio.get_running_loop(), None):
            await pool.aclose()

    def _open(self, loop: asyncio.AbstractEventLoop) -> Pool:
        if any(other.is_running() for other in list(self._by_loop)):
            raise HexabaseError(
                "this client is in use on another thread's event loop. Build one AsyncHexabase "
                "for each loop, or share a blocking Hexabase between threads"
            )
        if self._borrowed is not None and getattr(self._borrowed, "_loop", loop) is not loop:
            raise ValidationError(
                "http_session belongs to another event loop; build the session and the client "
                "inside the loop that uses them"
            )
        self._by_loop = {old: pool for old, pool in self._by_loop.items() if not old.is_closed()}
        pool = self._by_loop[loop] = Pool(self._limit, self._borrowed)
        return pool

    def _after_fork(self) -> None:
        if self._by_loop:
            abandon(self._by_loop)
            self._by_loop = {}


_all_pools: weakref.WeakSet[Pools] = weakref.WeakSet()


def _after_fork() -> None:
    for pools in _all_pools:
        pools._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

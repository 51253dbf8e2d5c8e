"""An event loop on a real thread, also where gevent has turned threads into greenlets.

As a greenlet, the loop would count as running in every other greenlet of its thread: a second
client could not start, and Django would refuse its ORM to all of them.
"""

from __future__ import annotations

import asyncio
import os
import selectors
import socket
import sys
import threading
from _queue import SimpleQueue  # gevent replaces `queue.SimpleQueue`
from collections.abc import Awaitable, Callable
from functools import partial
from importlib import import_module
from typing import Any, Generic, TypeVar, TypeVarTuple, cast

import anyio

from ..core.deadline import without_deadline
from ..core.http.pool import closed_error
from ..core.process import original, patched_gevent, real_lock, soon
from ..core.tasks import in_thread, no_thread_error

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

GRACE_SECONDS = 1.0


class Mailbox(Generic[T]):
    """A queue from any thread to the one that builds it. A greenlet that waits on it yields.

    Attributes:
        spawn: Under gevent, starts a greenlet on the receiver's thread, from any thread.
    """

    def __init__(self) -> None:
        gevent = patched_gevent()
        queue = import_module("gevent.queue").Queue() if gevent else SimpleQueue()
        self.get: Callable[..., T] = queue.get
        self.put: Callable[[T], object] = queue.put
        self.spawn: Callable[[Callable[[], None]], None] | None = None
        if gevent:
            on_hub = gevent.get_hub().loop.run_callback_threadsafe
            self.put, self.spawn = partial(on_hub, queue.put), partial(on_hub, gevent.spawn)


class LoopThread:
    """A daemon thread that runs a loop from first use until `stop`.

    Attributes:
        calls: The tasks that get a moment to end by themselves when it stops.
    """

    def __init__(self, cleanup: Callable[[], Awaitable[None]]) -> None:
        self.calls: set[asyncio.Task[None]] = set()
        self._cleanup = cleanup
        self._lock = real_lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: threading.Thread | None = None
        self._ident: int | None = None
        self._stopping = asyncio.Event()
        self._stopped = self._ended = False
        self._pid = os.getpid()

    @property
    def is_gone(self) -> bool:
        """Whether it will never run again. An exit freezes it, and a fork leaves it behind."""
        return self._ended or sys.is_finalizing() or self._pid != os.getpid()

    @property
    def is_current(self) -> bool:
        """Whether the caller is on this very thread, as a finalizer or a log handler may be."""
        return not self._ended and self._ident == original("_thread", "get_ident")()

    def running_loop(self) -> asyncio.AbstractEventLoop:
        """The loop, started if need be."""
        with self._lock:
            if self._stopped:
                raise closed_error()
            self._loop = self._loop or self._start()
            return self._loop

    def stop(self, wait: float, *, in_finalizer: bool = False) -> None:
        """Stop the loop, and wait up to `wait` seconds for the thread to end."""
        with self._lock:
            self._stopped = True
        if self._loop is None:
            return
        soon(self._loop, self._stopping.set)
        if self.is_current:
            return
        gevent = patched_gevent()
        if self._thread and not gevent:
            self._thread.join(wait)
        elif not in_finalizer:  # that may run in gevent's hub, which must not wait
            with gevent.Timeout(wait, False):
                while not self._ended:
                    gevent.sleep(0.002)

    def _start(self) -> asyncio.AbstractEventLoop:
        started: SimpleQueue[asyncio.AbstractEventLoop | BaseException] = SimpleQueue()
        try:
            if patched_gevent():
                original("_thread", "start_new_thread")(self._run, (started,))
            else:
                self._thread = threading.Thread(
                    target=self._run, args=(started,), name="hexabase-async", daemon=True
                )
                self._thread.start()
        except RuntimeError as error:
            raise no_thread_error(error) from error
        if isinstance(loop := started.get(), BaseException):
            raise loop
        return loop

    def _run(self, started: SimpleQueue[asyncio.AbstractEventLoop | BaseException]) -> None:
        try:
            loop = _Loop()
        except BaseException as error:  # such as too many open files
            started.put(error)
            return
        self._ident = original("_thread", "get_ident")()
        started.put(loop)
        try:
            anyio.run(self._serve, backend_options={"loop_factory": lambda: loop})
            if gevent := patched_gevent():  # its sockets have given this thread a hub
                gevent.get_hub().destroy(destroy_loop=True)
        finally:
            self._ended = True

    async def _serve(self) -> None:
        await self._stopping.wait()
        await self._cleanup()
        if self.calls:  # let a write in flight end by itself, as "outcome unknown"
            await asyncio.wait(self.calls, timeout=GRACE_SECONDS)


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        # Unlike epoll and kqueue, poll keeps no state in the kernel for a forked child to disturb.
        selector: Any
        if hasattr(selectors, "PollSelector"):
            selector = selectors.PollSelector()
            selector._selector = original("select", "poll")()
        else:
            selector = selectors.SelectSelector()
        super().__init__(selector)

    def _check_thread(self) -> None:
        """Skip this check of debug mode: a later patch by gevent changes the thread's id."""

    def run_in_executor(
        self, executor: Any, func: Callable[[*Ts], T], *args: *Ts
    ) -> asyncio.Future[T]:
        # Executors refuse work, DNS look-ups included, as soon as the main thread has returned.
        if func is cast(object, socket.getaddrinfo):  # gevent's would start a hub for each look-up
            func = original("socket", "getaddrinfo")
        return self.create_task(in_thread(func, *args), context=without_deadline())

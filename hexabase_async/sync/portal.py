"""The background loop behind a blocking client, and the way across to it."""

from __future__ import annotations

import asyncio
import os
import selectors
import threading
import weakref
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar, TypeVarTuple

import anyio
import anyio.to_thread
from anyio.from_thread import BlockingPortal

from ..core.callbacks import on_calling_thread
from ..core.pool import abandon, closed_error
from ..errors import HexabaseError
from ..models.bulk import BulkResult

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_Letter = tuple[Callable[[], Any], Future[Any]]

_GRACE_SECONDS = 1.0


class Portal:
    """A loop thread that starts on first use, and afresh in a forked child.

    Args:
        cleanup: Runs on the loop just before it stops.
    """

    def __init__(self, cleanup: Callable[[], Awaitable[None]]) -> None:
        self._cleanup = cleanup
        self._lock = threading.Lock()
        self._thread: _LoopThread | None = None
        self._closed = False
        _portals.add(self)

    def call(self, work: Callable[[], Awaitable[T]]) -> T:
        """Run `work` on the loop and wait for it, running its callbacks here meanwhile."""
        result: T = _Call(self._running()).result(work)
        return result

    def tidy(self, work: Callable[[], Awaitable[object]]) -> None:
        """`call`, for a closing step, which has nothing left to do once the client is closed."""
        try:
            self.call(work)
        except HexabaseError:
            if not self._closed:
                raise

    def close(self) -> None:
        """Clean up and stop the thread. Calls still under way on other threads raise."""
        if self._thread is not None:
            self._thread.refuse_reentry()
        with self._lock:
            self._closed = True
        if self._thread is not None:
            self._thread.stop(wait=None)

    def _running(self) -> _LoopThread:
        with self._lock:
            if self._closed:
                raise closed_error()
            if self._thread is None:
                thread = _LoopThread(self._cleanup)
                thread.start()
                # For a client that is dropped. Not at exit, when other handlers may still need it.
                self._finalizer = weakref.finalize(self, thread.stop, _GRACE_SECONDS)
                self._finalizer.atexit = False
                self._thread = thread
            thread = self._thread
        thread.refuse_reentry()
        return thread

    def _after_fork(self) -> None:
        self._lock = threading.Lock()
        if self._thread is not None:
            self._finalizer.detach()
            abandon(self._thread)
            self._thread = None


class _LoopThread(threading.Thread):
    def __init__(self, cleanup: Callable[[], Awaitable[None]]) -> None:
        super().__init__(name="hexabase-async", daemon=True)
        self._cleanup = cleanup
        self._stopping: Future[None] = Future()
        self.ready: Future[tuple[BlockingPortal, asyncio.AbstractEventLoop]] = Future()
        self.calls: set[asyncio.Task[None]] = set()

    def run(self) -> None:
        try:
            anyio.run(self._serve, backend_options={"loop_factory": _Loop})
        except BaseException as error:
            if self.ready.done():
                raise
            self.ready.set_exception(error)

    def stop(self, wait: float | None) -> None:
        if not self._stopping.done():
            with suppress(Exception):  # another thread got there first
                self._stopping.set_result(None)
        if self.is_alive() and threading.current_thread() is not self:
            self.join(wait)

    def refuse_reentry(self) -> None:
        if threading.current_thread() is self:
            raise HexabaseError(
                "the blocking client was called from its own loop thread, where it would wait for "
                "itself for ever. Move the call out of the log handler or finalizer that made it"
            )

    async def _serve(self) -> None:
        async with BlockingPortal() as portal:
            self.ready.set_result((portal, asyncio.get_running_loop()))
            await asyncio.wrap_future(self._stopping)
            await self._cleanup()
            if self.calls:  # let a write in flight end by itself, as "outcome unknown"
                await asyncio.wait(self.calls, timeout=_GRACE_SECONDS)


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        # Unlike epoll and kqueue, poll keeps no state in the kernel for a forked child to disturb.
        super().__init__(getattr(selectors, "PollSelector", selectors.SelectSelector)())

    def run_in_executor(
        self, executor: Any, func: Callable[[*Ts], T], *args: *Ts
    ) -> asyncio.Future[T]:
        # Executors refuse work, DNS look-ups included, as soon as the main thread has returned.
        return self.create_task(anyio.to_thread.run_sync(func, *args, abandon_on_cancel=True))


class _Call:
    """One call in flight. The waiting thread serves a mailbox of callbacks until the work ends.

    It must not keep the work: background tasks inherit this object through their context, and
    would then keep an abandoned scan alive.
    """

    def __init__(self, thread: _LoopThread) -> None:
        self._thread = thread
        self._portal, self._loop = thread.ready.result()
        self._mailbox: SimpleQueue[_Letter | None] = SimpleQueue()
        self._task: asyncio.Task[None] | None = None
        self._value: Any = None
        self._error: BaseException | None = None

    def result(self, work: Callable[[], Awaitable[Any]]) -> Any:
        try:
            # Not the portal's start_task_soon(): it wakes this thread once more, only to say that
            # the task has begun, which makes a small call a fifth slower.
            with suppress(RuntimeError):  # the loop is closed, as the wait will find
                self._loop.call_soon_threadsafe(self._begin, work)
            self._serve_mailbox()
        except BaseException as interruption:  # Ctrl-C, or an exception from a signal handler
            with suppress(Exception):
                self._portal.call(self._cancel)
            self._hand_over_account(interruption)
            raise
        try:
            if isinstance(self._error, asyncio.CancelledError):
                raise self._hand_over_account(closed_error())
            if self._error is not None:
                raise self._error
            return self._value
        finally:
            self._value = self._error = None

    def _serve_mailbox(self) -> None:
        while letter := self._next_letter():
            callback, answer = letter
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(callback())
                except StopIteration as error:  # a future cannot carry this one
                    answer.set_exception(RuntimeError(f"the callback raised {error!r}"))
                except Exception as error:
                    answer.set_exception(error)

    def _next_letter(self) -> _Letter | None:
        while True:
            try:  # an endless wait can miss a Ctrl-C, and on Windows always does
                return self._mailbox.get(timeout=0.5)
            except Empty:
                if self._loop.is_closed() and self._mailbox.empty():
                    raise closed_error() from None

    def _hand_over_account(self, error: BaseException) -> BaseException:
        account = getattr(self._error, "result", self._value)
        if isinstance(account, BulkResult):
            vars(error)["result"] = account
        return error

    # The rest runs on the loop.

    def _begin(self, work: Callable[[], Awaitable[Any]]) -> None:
        self._task = self._loop.create_task(self._run(work))
        self._thread.calls.add(self._task)
        self._task.add_done_callback(self._thread.calls.discard)

    async def _run(self, work: Callable[[], Awaitable[Any]]) -> None:
        on_calling_thread.set(self._dispatch)
        try:
            self._value = await work()
        except BaseException as error:
            self._error = error
        self._task = None
        # After the tasks that the work has woken, so that the two threads do not share the GIL.
        self._loop.call_soon(self._mailbox.put, None)

    async def _cancel(self) -> None:
        """Stop the work and wait until it has stopped, so that its account is final."""
        if self._task is not None and self._task.cancel():
            await asyncio.wait([self._task])

    async def _dispatch(self, callback: Callable[[], T]) -> T:
        answer: Future[T] = Future()
        self._mailbox.put((callback, answer))
        return await asyncio.wrap_future(answer)


def off_loop(function: Any) -> Any:
    """Make a client-wide callback run on a worker thread. Anything else passes through."""
    if not callable(function):
        return function

    def guarded(*args: Any) -> Any:
        try:
            return function(*args)
        except (SystemExit, KeyboardInterrupt) as error:  # either would stop the loop for good
            raise RuntimeError(f"the callback raised {error!r} on a worker thread") from error

    return partial(anyio.to_thread.run_sync, guarded, abandon_on_cancel=True)


_portals: weakref.WeakSet[Portal] = weakref.WeakSet()


def _after_fork() -> None:
    for portal in _portals:
        portal._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

"""The background loop behind a blocking client, and the way across to it."""

from __future__ import annotations

import asyncio
import sys
import weakref
from collections.abc import Awaitable, Callable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import partial
from queue import Empty
from typing import Any, TypeVar

from ..core.callbacks import on_calling_thread
from ..core.http.pool import closed_error
from ..core.process import PerProcess, soon
from ..core.tasks import Errand, in_thread
from ..errors import HexabaseError
from ..models.bulk import BulkResult
from .loop import GRACE_SECONDS, LoopThread, Mailbox

T = TypeVar("T")

_CLOSE_SECONDS = 10.0  # only a stuck disk, or a stuck callback on the loop, takes this long

_spawn_greenlet: ContextVar[Callable[[Callable[[], None]], None] | None] = ContextVar(
    "spawn_greenlet", default=None
)


class Portal:
    """A loop thread that starts on first use, and afresh in a forked child.

    Args:
        cleanup: Runs on the loop just before it stops.
    """

    def __init__(self, cleanup: Callable[[], Awaitable[None]]) -> None:
        self._thread = PerProcess(partial(LoopThread, cleanup))
        self._closed = False
        # For a client that is dropped. Not at exit, when other handlers may still need it.
        weakref.finalize(self, _stop_dropped, self._thread).atexit = False

    def call(self, work: Callable[[], Awaitable[T]]) -> T:
        """Run `work` on the loop and wait for it, running its callbacks here meanwhile."""
        thread = self._usable_thread()
        if thread.is_current:
            raise HexabaseError(
                "the blocking client was called from its own loop thread, where it would wait for "
                "itself for ever. Move the call out of the log handler or finalizer that made it"
            )
        result: T = _BlockingCall(thread).result(work)
        return result

    def clock(self) -> Callable[[], float]:
        """The loop's clock, which any thread can read."""
        return self._usable_thread().running_loop().time

    def tidy(self, work: Callable[[], Awaitable[object]]) -> None:
        """`call`, for a closing step. A finalizer may take one, on any thread and at any time."""
        if self._closed or sys.is_finalizing():
            return
        thread = self._thread.get()
        if thread.is_current:
            _BlockingCall(thread).start(work)
            return
        try:
            self.call(work)
        except HexabaseError:
            if not self._closed:
                raise

    def close(self) -> None:
        """Clean up and stop the thread. Calls still under way on other threads raise."""
        self._closed = True
        if not sys.is_finalizing():
            self._thread.get().stop(_CLOSE_SECONDS)

    def _usable_thread(self) -> LoopThread:
        if self._closed:
            raise closed_error()
        if sys.is_finalizing():
            raise HexabaseError(
                "Python is exiting and has stopped the blocking client's thread, so nothing was "
                "sent. Make this call before the end of the program, and not in a finalizer"
            )
        return self._thread.get()


def _stop_dropped(thread: PerProcess[LoopThread]) -> None:
    thread.get().stop(GRACE_SECONDS, in_finalizer=True)


class _BlockingCall:
    """One call in flight. The waiting thread serves a mailbox of callbacks until the work ends.

    It must not keep the work: background tasks inherit this object through their context, and
    would then keep an abandoned scan alive.
    """

    def __init__(self, thread: LoopThread) -> None:
        self._thread, self._loop = thread, thread.running_loop()
        self._mailbox: Mailbox[Errand[Any] | None] = Mailbox()
        self._task: asyncio.Task[None] | None = None
        self._value: Any = None
        self._error: BaseException | None = None
        self._is_served = True  # whether the caller's thread still runs callbacks

    def start(self, work: Callable[[], Awaitable[Any]]) -> None:
        soon(self._loop, self._begin, work)  # if the loop is closed, the wait will find out

    def result(self, work: Callable[[], Awaitable[Any]]) -> Any:
        try:
            self.start(work)
            while errand := self._receive(self._mailbox):
                errand.run()
        except BaseException as interruption:  # Ctrl-C, a signal handler's error, gevent.Timeout
            self._stop_work()
            self._attach_result(interruption)
            raise
        try:
            if isinstance(self._error, asyncio.CancelledError):
                raise self._attach_result(closed_error())
            if self._error is not None:
                raise self._error
            return self._value
        finally:
            self._value = self._error = None

    def _receive(self, mailbox: Mailbox[T]) -> T:
        while True:
            was_gone = self._thread.is_gone
            try:  # an endless wait can miss a Ctrl-C, and on Windows always does
                return mailbox.get(timeout=0.01 if was_gone else 0.5)
            except Empty:
                if was_gone:
                    raise closed_error() from None

    def _stop_work(self) -> None:
        """Cancel the work and wait until it has stopped, so that its result is final."""
        stopped: Mailbox[object] = Mailbox()
        if soon(self._loop, self._cancel, stopped):
            with suppress(HexabaseError):
                self._receive(stopped)

    def _attach_result(self, error: BaseException) -> BaseException:
        result = getattr(self._error, "result", self._value)
        if isinstance(result, BulkResult):
            vars(error)["result"] = result
        return error

    # The rest runs on the loop.

    def _begin(self, work: Callable[[], Awaitable[Any]]) -> None:
        self._task = self._loop.create_task(self._run(work))
        self._thread.calls.add(self._task)
        self._task.add_done_callback(self._thread.calls.discard)

    async def _run(self, work: Callable[[], Awaitable[Any]]) -> None:
        on_calling_thread.set(self._dispatch)
        _spawn_greenlet.set(self._mailbox.spawn)
        try:
            self._value = await work()
        except BaseException as error:
            self._error = error
        self._task, self._is_served = None, False
        # After the tasks that the work has woken, so that the two threads do not share the GIL.
        self._loop.call_soon(self._mailbox.put, None)

    def _cancel(self, stopped: Mailbox[object]) -> None:
        self._is_served = False
        if self._task is None or self._task.done():
            stopped.put(None)
        else:
            self._task.add_done_callback(stopped.put)
            self._loop.call_soon(self._task.cancel)  # after its first step, if that is still due

    async def _dispatch(self, callback: Callable[[], T]) -> T:
        if not self._is_served:
            raise HexabaseError("the call that was given this callback is over")
        errand = Errand(callback)
        self._mailbox.put(errand)
        return await errand.result()


def off_loop(function: Any) -> Any:
    """Make a client-wide callback run on a worker thread. Anything else passes through.

    Under gevent it runs in a greenlet of the caller's thread, where the caller's sockets work.
    """
    if not callable(function):
        return function

    def guarded(*args: Any) -> Any:
        try:
            return function(*args)
        except Exception:
            raise
        except BaseException as error:  # SystemExit, for one, would stop the loop for good
            raise RuntimeError(f"the callback raised {error!r} on a worker thread") from error

    async def run(*args: Any) -> Any:
        if spawn := _spawn_greenlet.get():
            errand = Errand(copy_context().run, guarded, *args)
            spawn(errand.run)
            return await errand.result()
        return await in_thread(guarded, *args)

    return run

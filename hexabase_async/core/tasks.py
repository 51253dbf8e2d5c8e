"""Concurrency helpers that let no `ExceptionGroup` or stray cancellation reach a caller."""

from __future__ import annotations

import asyncio
import copy
import os
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Sequence
from contextlib import asynccontextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, Generic, TypeVar

import anyio
import anyio.to_thread

from ..errors import HexabaseError
from .deadline import in_time, require_time
from .http.pool import Pools, closed_error
from .limiter import background
from .process import guard, original, patched_gevent, soon, wake

T = TypeVar("T")
R = TypeVar("R")

_LOOK_SECONDS = 0.1  # how often a waiter checks that the loop it depends on still runs
_FOR_A_REPLY = "while the call waited for a reply"
_FOR_ITS_TURN = "while the call waited for a login, a look-up or an earlier call"


async def join(task: asyncio.Task[T]) -> T:
    """Wait for a background task. The waiter's cancellation or deadline leaves it running.

    Past the deadline it raises even if the result is ready, or a fast read-ahead would never end.
    """
    require_time(_FOR_A_REPLY)
    if not task.done():
        await in_time(asyncio.wait([task]), _FOR_A_REPLY)
    if task.cancelled():
        raise closed_error()
    error = task.exception()
    if isinstance(error, HexabaseError):
        # A copy for each waiter, or they would pile their tracebacks on to one object.
        raise copy.copy(error) from error.__cause__
    return task.result()


async def stop(task: asyncio.Task[Any]) -> None:
    """Cancel a background task, and wait for its end unless it belongs to another loop."""
    if task.get_loop() is not asyncio.get_running_loop():  # which may never run again
        soon(task.get_loop(), task.cancel)
    elif task.cancel():
        await asyncio.wait([task])


def require_own_loop(task: asyncio.Task[Any], what: str) -> None:
    """Refuse to wait for a task of another loop, such as that of a forked child's parent."""
    if task.get_loop() is not asyncio.get_running_loop():
        raise HexabaseError(
            f"this {what} was entered on another event loop or in another process; open a new one"
        )


def no_thread_error(cause: RuntimeError) -> HexabaseError:
    """The error for a thread that Python would not start."""
    return HexabaseError(
        f"this call needs a thread, and Python starts none ({cause}). If the program is "
        "exiting, make the call before the end of its main code, and not in an atexit handler"
    )


async def in_thread(function: Callable[..., T], *args: Any) -> T:
    """Call `function` on a worker thread. Neither a cancellation nor a deadline waits for it."""
    began = False

    def call() -> T:
        nonlocal began
        began = True
        return function(*args)

    try:
        return await in_time(_in_thread(call), "while the call worked on a file or a table")
    except RuntimeError as error:
        if began:
            raise
        raise no_thread_error(error) from error


async def _in_thread(call: Callable[[], T]) -> T:
    # anyio's workers are of this thread's kind. One that is stuck on a pipe would keep the
    # program from exiting unless it is a daemon, and to a greenlet the loop would never yield.
    if not patched_gevent() and threading.current_thread().daemon:
        return await anyio.to_thread.run_sync(call, abandon_on_cancel=True)
    errand: Errand[T] = Errand(call)
    original("_thread", "start_new_thread")(copy_context().run, (errand.run, BaseException))
    return await errand.result()


class Errand(Generic[T]):
    """A call that the running loop has another thread make."""

    def __init__(self, function: Callable[..., T], *args: Any) -> None:
        self._call = partial(function, *args)
        self._answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()

    def run(self, carried: type[BaseException] = Exception) -> None:
        """Make the call, unless the loop no longer waits. What is not `carried` is raised here."""
        if self._answer.cancelled():
            return
        try:
            self._reply(self._answer.set_result, self._call())
        except StopIteration as error:  # a future cannot carry this one
            self._reply(self._answer.set_exception, RuntimeError(f"the callback raised {error!r}"))
        except carried as error:
            self._reply(self._answer.set_exception, error)

    def result(self) -> Awaitable[T]:
        """What the call returns or raises."""
        return self._answer

    def _reply(self, settle: Callable[[Any], None], value: object) -> None:
        soon(self._answer.get_loop(), lambda: None if self._answer.done() else settle(value))


async def share_loop(step: int) -> None:
    """Now and then in a long loop that never has to wait: let others run, mind the deadline."""
    if step % 100 == 99:
        require_time("while the input was being checked")
        await asyncio.sleep(0)


async def run_all(*workers: Callable[[], Awaitable[object]]) -> None:
    """Run the workers together. The first failure cancels the rest and is raised by itself."""
    failures: list[BaseException] = []

    async def guard(worker: Callable[[], Awaitable[object]]) -> None:
        try:
            await worker()
        except (asyncio.CancelledError, GeneratorExit):
            raise
        except BaseException as error:
            failures.append(error)
            group.cancel_scope.cancel()

    async with anyio.create_task_group() as group:
        for worker in workers:
            group.start_soon(guard, worker)
    if failures:
        raise failures[0]


async def map_concurrently(
    work: Callable[[T], Awaitable[R]], inputs: Sequence[T], limit: int
) -> list[R]:
    """`work` on every input, at most `limit` at a time, with the results in order."""
    if len(inputs) < 2:
        return [await work(value) for value in inputs]
    results: dict[int, R] = {}
    waiting = enumerate(inputs)

    async def worker() -> None:
        for index, value in waiting:
            results[index] = await work(value)

    await run_all(*[worker] * min(limit, len(inputs)))
    return [results[index] for index in range(len(inputs))]


class Activity:
    """Something that the running loop has begun, and whose end any loop can wait for."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._pid = os.getpid()
        self._ended = False
        self._waiters: set[asyncio.Future[None]] = set()

    @property
    def under_way(self) -> bool:
        """False once it has ended, and if it cannot: its loop has stopped, or is the parent's."""
        return not self._ended and self._pid == os.getpid() and self.loop.is_running()

    def end(self) -> None:
        """Wake the waiters."""
        self._ended = True
        if self._pid == os.getpid():
            wake(self._waiters)

    async def wait(self) -> None:
        """Return once it is no longer under way, or raise at the waiter's deadline."""
        loop = asyncio.get_running_loop()
        look = None if loop is self.loop else _LOOK_SECONDS
        waiter = loop.create_future()
        self._waiters.add(waiter)
        try:
            while self.under_way:
                await in_time(asyncio.wait([waiter], timeout=look), _FOR_ITS_TURN)
        finally:
            self._waiters.discard(waiter)


class Lock:
    """A fair lock for tasks on any loops. It is not re-entrant.

    A holder whose loop has stopped, or that was left behind by a fork, no longer counts.
    """

    def __init__(self) -> None:
        self._queue: list[Activity] = []

    @property
    def last(self) -> Activity | None:
        """The turn of the last task that holds the lock or waits for it, if any does."""
        return self._ahead_of(None)

    @asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        """Hold the lock for a block."""
        turn = Activity()
        with guard():
            self._queue.append(turn)
        try:
            while ahead := self._ahead_of(turn):
                await ahead.wait()
            yield
        finally:
            with guard():
                self._queue.remove(turn)
            turn.end()

    def _ahead_of(self, turn: Activity | None) -> Activity | None:
        with guard():
            ahead = self._queue[: self._queue.index(turn) if turn else None]
        return next((other for other in reversed(ahead) if other.under_way), None)


class Fetch(Activity, Generic[T]):
    """One attempt to get a value, in a background task.

    Attributes:
        began: The time of its start, by `time.monotonic`.
        arrived: Whether it has succeeded.
        value: What it gave, once it has.
    """

    value: T

    def __init__(self, task: asyncio.Task[T]) -> None:
        super().__init__()
        self.began = time.monotonic()
        self.arrived = False
        self._failed: asyncio.Task[T] | None = None
        task.add_done_callback(self._finish)

    async def succeeds(self) -> bool:
        """Wait, and raise its error if it fails. False means that it was lost with its loop."""
        if not self.arrived:
            await self.wait()
        failed = self._failed
        if failed and (not failed.cancelled() or self.loop is asyncio.get_running_loop()):
            await join(failed)
        return self.arrived

    def _finish(self, task: asyncio.Task[T]) -> None:
        if task.cancelled() or task.exception():
            self._failed = task
        else:
            self.value, self.arrived = task.result(), True
        self.end()


class Memo(Generic[T]):
    """Values that are fetched once, however many callers on however many loops ask for them.

    The fetch runs in a task of its own, so the cancellation or the deadline of the caller who
    began it fails no other. If its loop ends first, a caller on another loop fetches again. A
    failure is not kept.

    Args:
        keep: False shares a fetch only while it is under way, and keeps no value.
    """

    def __init__(self, pools: Pools, *, keep: bool = True) -> None:
        self._pools, self._keep = pools, keep
        self._fetches: dict[Hashable, Fetch[T]] = {}

    def peek(self, key: Hashable = None) -> T | None:
        """The value, if it has arrived."""
        known = self._fetches.get(key)
        return known.value if known and known.arrived else None

    def start(self, fetch: Callable[[], Awaitable[T]], key: Hashable = None) -> Fetch[T]:
        """Begin the fetch, unless it has succeeded or is under way."""
        pool = self._pools.current()
        with guard():
            known = self._fetches.get(key)
            if not (known and (known.under_way or (self._keep and known.arrived))):
                task = pool.spawn(_shared(fetch))
                known = self._fetches[key] = Fetch(task)
                if not self._keep:
                    task.add_done_callback(partial(self._drop, key, known))
        return known

    async def get(self, fetch: Callable[[], Awaitable[T]], key: Hashable = None) -> T:
        """The value, fetched if need be."""
        while True:
            attempt = self.start(fetch, key)
            if await attempt.succeeds():
                return attempt.value

    def discard(self, stale: T) -> None:
        """Forget `stale`, but not a newer value that has replaced it."""
        with guard():
            self._fetches = {
                key: known
                for key, known in self._fetches.items()
                if not (known.arrived and known.value is stale)
            }

    def clear(self) -> None:
        """Forget everything."""
        with guard():
            self._fetches = {}

    def _drop(self, key: Hashable, ended: Fetch[T], _: object) -> None:
        with guard():
            if self._fetches.get(key) is ended:
                del self._fetches[key]


async def _shared(fetch: Callable[[], Awaitable[T]]) -> T:
    background.set(False)  # whoever began it, a single call may come to wait for it
    await asyncio.sleep(0)  # an eager task factory would run the fetch while the guard is held
    return await fetch()

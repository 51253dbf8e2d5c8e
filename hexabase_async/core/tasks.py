"""Concurrency helpers that let no `ExceptionGroup` or stray cancellation reach a caller."""

from __future__ import annotations

import asyncio
import copy
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from typing import Any, Generic, TypeVar

import anyio

from ..errors import HexabaseError
from .pool import Pools, closed_error

T = TypeVar("T")
R = TypeVar("R")


async def join(task: asyncio.Task[T]) -> T:
    """Wait for a background task. Cancelling the waiter leaves the task running."""
    if not task.done():
        await asyncio.wait([task])
    if task.cancelled():
        raise closed_error()
    error = task.exception()
    if isinstance(error, HexabaseError):
        # A copy for each waiter, or they would pile their tracebacks on to one object.
        raise copy.copy(error) from error.__cause__
    return task.result()


async def share_loop(step: int) -> None:
    """Let other tasks run now and then, during a long loop that never has to wait."""
    if step % 100 == 99:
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


class Memo(Generic[T]):
    """Values that are fetched once, however many callers ask at the same time.

    The fetch runs in a task of its own, so cancelling the caller who began it fails no other.
    A failure is not kept.
    """

    def __init__(self, pools: Pools) -> None:
        self._pools = pools
        self._tasks: dict[Hashable, asyncio.Task[T]] = {}

    def peek(self, key: Hashable = None) -> T | None:
        """The value, if it has arrived."""
        task = self._tasks.get(key)
        return task.result() if task and _succeeded(task) else None

    def start(
        self, fetch: Callable[[], Coroutine[Any, Any, T]], key: Hashable = None
    ) -> asyncio.Task[T]:
        """Begin the fetch, unless it has succeeded or is under way."""
        pool, task = self._pools.current(), self._tasks.get(key)
        if task is None or not (
            (task.get_loop() is pool.loop and not task.done()) or _succeeded(task)
        ):
            task = self._tasks[key] = pool.spawn(fetch())
        return task

    async def get(self, fetch: Callable[[], Coroutine[Any, Any, T]], key: Hashable = None) -> T:
        """The value, fetched if need be."""
        return await join(self.start(fetch, key))

    def discard(self, stale: T) -> None:
        """Forget `stale`, but not a newer value that has replaced it."""
        self._tasks = {
            key: task for key, task in self._tasks.items() if self.peek(key) is not stale
        }

    def clear(self) -> None:
        """Forget everything."""
        self._tasks = {}


def _succeeded(task: asyncio.Task[Any]) -> bool:
    return task.done() and not task.cancelled() and task.exception() is None

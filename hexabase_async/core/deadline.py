"""The caller's deadline. It travels in the context, so it reaches a blocking client's loop too.

A task inherits it, unless `Pool.spawn` starts the task.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from typing import TypeVar

from attrs import define

from ..errors import DeadlineError
from .settings import require_seconds

T = TypeVar("T")

_MONOTONIC = partial(time.monotonic)  # what a loop reads; freezegun would replace the bare function


@define
class _Deadline:
    clock: Callable[[], float]
    at: float
    outer: _Deadline | None


_innermost: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def limit(seconds: float, clock: Callable[[], float] | None = None) -> Iterator[None]:
    """Set a deadline for a block.

    Args:
        clock: That of the loop that makes the calls, if it is not the running one.
    """
    clock = clock or _running_clock()
    outer = _innermost.get()
    while outer and outer.at == math.inf:
        outer = outer.outer
    deadline = _Deadline(clock, clock() + require_seconds(seconds, "deadline", zero=True), outer)
    _innermost.set(deadline)
    try:
        yield
    finally:
        deadline.at = math.inf  # a reset would miss the tasks that outlive the block


def time_left() -> float:
    """The seconds until the nearest deadline. Without one it is infinite."""
    left, deadline = math.inf, _innermost.get()
    while deadline:
        left, deadline = min(left, deadline.at - deadline.clock()), deadline.outer
    return left


def without_deadline() -> Context:
    """A copy of the context, for work that is not the caller's alone."""
    context = copy_context()
    context.run(_innermost.set, None)
    return context


def deadline_error(when: str, operation: str | None = None) -> DeadlineError:
    """The error for a deadline that passed `when`, such as "while it was queued"."""
    return DeadlineError(f"the deadline passed {when}", operation=operation)


def require_time(when: str, operation: str | None = None) -> None:
    """Raise `DeadlineError` if the deadline has passed."""
    if time_left() <= 0:
        raise deadline_error(when, operation)


async def in_time(waiting: Awaitable[T], when: str, operation: str | None = None) -> T:
    """Await something that is safe to cancel, but raise `DeadlineError` at the deadline."""
    if (left := time_left()) == math.inf:
        return await waiting
    try:
        async with asyncio.timeout(left) as timer:
            return await waiting
    except TimeoutError:
        if not timer.expired():
            raise
    raise deadline_error(when, operation)


def _running_clock() -> Callable[[], float]:
    try:
        return asyncio.get_running_loop().time
    except RuntimeError:  # the block is around asyncio.run()
        return _MONOTONIC

"""Calling the caller's code: its callbacks and its iterables.

An async caller's code runs on the loop. A blocking caller's code runs on the thread that made the
call, so it may block, use the client, or touch a database cursor that is bound to that thread.
"""

from __future__ import annotations

import inspect
from collections.abc import AsyncIterable, Awaitable, Callable, Iterable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from typing_extensions import TypeIs

from ..errors import ValidationError
from ..models._text import show

T = TypeVar("T")

on_calling_thread: ContextVar[Callable[[Callable[[], Any]], Awaitable[Any]] | None] = ContextVar(
    "on_calling_thread", default=None
)

END: Any = object()


def require_callback(function: object, name: str) -> None:
    """Refuse a callback that is neither a function nor None."""
    if function is not None and not callable(function):
        raise ValidationError(f"{name} must be a function, not {show(function)}")


async def settle(result: Awaitable[T] | T) -> T:
    """The result of a function that may be plain or async."""
    return await result if inspect.isawaitable(result) else result


async def run_callback(function: Callable[..., Awaitable[T] | T], *args: Any) -> T:
    """Call the caller's function. Do not hold a concurrency slot meanwhile: it may need one."""
    dispatch = on_calling_thread.get()
    return await settle(await dispatch(partial(function, *args)) if dispatch else function(*args))


def is_async(values: Iterable[T] | AsyncIterable[T]) -> TypeIs[AsyncIterable[T]]:
    """Whether to read the caller's values with `async for`.

    Some offer both ways, as a Django QuerySet does. A blocking caller's are then read on that
    caller's thread, which has its database connection and its transaction.
    """
    is_callers_way = on_calling_thread.get() is None or not isinstance(values, Iterable)
    return is_callers_way and isinstance(values, AsyncIterable)


async def reader(values: Iterable[T] | AsyncIterable[T]) -> Callable[[], Awaitable[T]]:
    """A function that gives the caller's next value, or `END`. Await one call at a time."""
    if is_async(values):
        return partial(anext, aiter(values), END)
    iterator = await run_callback(iter, values)
    return partial(run_callback, next, iterator, END)


async def collect(values: Iterable[T] | AsyncIterable[T]) -> list[T]:
    """All of the caller's values."""
    if is_async(values):
        return [value async for value in values]
    return list(values) if type(values) in (list, tuple) else await run_callback(list, values)

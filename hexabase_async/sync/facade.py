"""The wrappers that turn an async method into a blocking one, signature and all."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Coroutine
from types import FunctionType
from typing import Any, Concatenate, Generic, ParamSpec, cast

from typing_extensions import TypeVar

from ..core.handle import Handle
from ..models.items import Item
from .portal import Portal

A = TypeVar("A", covariant=True)
S = TypeVar("S")
T = TypeVar("T")
P = ParamSpec("P")
# For a generic method mypy keeps this variable, not the method's own, and so needs its default.
R = TypeVar("R", default=Item)


class Facade(Handle, Generic[A]):
    """A blocking object that holds its async twin."""

    def __init__(self, twin: A, portal: Portal) -> None:
        self._async = twin
        self._portal = portal

    def __repr__(self) -> str:
        return repr(self._async)


def blocking(
    method: Callable[Concatenate[S, P], Coroutine[Any, Any, R]],
) -> Callable[Concatenate[Facade[S], P], R]:
    """The blocking form of an async method."""

    def forward(self: Facade[S], /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._portal.call(lambda: method(self._async, *args, **kwargs))

    return _described_as(method, forward)


def _described_as(method: Any, forward: Callable[P, T]) -> Callable[P, T]:
    """`functools.wraps` without `__wrapped__`, which `unittest.mock` follows to the coroutine.

    `typing.get_type_hints` would follow it too, to find the names in the annotations. So the
    result has the method's globals, and `forward` must use none of its own.
    """
    function: Any = FunctionType(forward.__code__, method.__globals__, closure=forward.__closure__)
    functools.update_wrapper(function, method)
    del function.__wrapped__
    function.__signature__ = inspect.signature(method)
    return cast(Callable[P, T], function)


def wrapping(
    method: Callable[Concatenate[S, P], Any], face: Callable[[Any, Portal], T]
) -> Callable[Concatenate[Facade[S], P], T]:
    """The blocking form of a method that does no I/O, and returns the twin of `face`."""

    @functools.wraps(method)
    def forward(self: Facade[S], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return face(method(self._async, *args, **kwargs), self._portal)

    return forward

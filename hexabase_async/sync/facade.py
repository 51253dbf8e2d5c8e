"""The wrappers that turn an async method into a blocking one, signature and all."""

from __future__ import annotations

import functools
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Generic, ParamSpec

from typing_extensions import TypeVar

from ..models.items import Item
from .portal import Portal

A = TypeVar("A", covariant=True)
S = TypeVar("S")
T = TypeVar("T")
P = ParamSpec("P")
# For a generic method mypy keeps this variable, not the method's own, and so needs its default.
R = TypeVar("R", default=Item)


class Facade(Generic[A]):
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

    @functools.wraps(method)
    def forward(self: Facade[S], /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._portal.call(lambda: method(self._async, *args, **kwargs))

    return forward


def wrapping(
    method: Callable[Concatenate[S, P], Any], face: Callable[[Any, Portal], T]
) -> Callable[Concatenate[Facade[S], P], T]:
    """The blocking form of a method that does no I/O, and returns the twin of `face`."""

    @functools.wraps(method)
    def forward(self: Facade[S], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return face(method(self._async, *args, **kwargs), self._portal)

    return forward

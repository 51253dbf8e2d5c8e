"""The blocking forms of a pager, and of any async iterator."""

from __future__ import annotations

import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from typing import Concatenate, Generic, ParamSpec, Self

from typing_extensions import TypeVar

from ..errors import HexabaseError
from ..models.pages import Page
from ..paging.pager import AsyncPager
from .facade import Facade, R, blocking, wrapping
from .portal import Portal

S = TypeVar("S")
T = TypeVar("T")
P = ParamSpec("P")


def paged(
    method: Callable[Concatenate[S, P], AsyncPager[R]],
) -> Callable[Concatenate[Facade[S], P], Pager[R]]:
    """The blocking form of a method that returns a pager."""
    return wrapping(method, Pager)


def pull(portal: Portal, values: AsyncIterator[T]) -> Iterator[T]:
    """An async iterator as a blocking one."""

    async def next_one() -> list[T] | None:
        async for value in values:
            return [value]
        return None

    return Pulled(portal, next_one)


class Pager(Facade[AsyncPager[T]], Generic[T]):
    """The blocking form of `AsyncPager`. It crosses to the loop thread once for each page."""

    def __iter__(self) -> Iterator[T]:
        return Pulled(self._portal, self._async._batches(threading.current_thread()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        leaver = threading.current_thread()
        self._portal.tidy(lambda: self._async._leave(leaver))

    @property
    def checkpoint(self) -> str:
        """Where the latest iteration has got to, for `search(resume=)`."""
        return self._async.checkpoint

    def pages(self) -> Iterator[Page[T]]:
        """Iterate a page at a time. A page is never empty, and may be short of `page_size`."""
        return pull(self._portal, self._async._pages(threading.current_thread()))

    def all(self) -> list[T]:
        """Every result, in a list."""
        return self._portal.call(self._async.all)

    def first(self) -> T | None:
        """The first result, or None if there is none."""
        return self._portal.call(self._async.first)

    def page(self, number: int) -> Page[T]:
        """One page, counted from 1. Past the end it is empty."""
        return self._portal.call(lambda: self._async.page(number))

    def close(self) -> None:
        """Stop every iteration that is under way. Reading on from one raises."""
        self._portal.tidy(self._async.aclose)

    to_arrow = blocking(AsyncPager.to_arrow)
    to_pandas = blocking(AsyncPager.to_pandas)
    to_polars = blocking(AsyncPager.to_polars)


class Pulled(Iterator[T]):
    """Values that cross from the loop in batches.

    Not a generator: one that has raised would go on to report a clean end.
    """

    def __init__(
        self, portal: Portal, next_batch: Callable[[], Awaitable[Iterable[T] | None]]
    ) -> None:
        self._portal, self._next_batch = portal, next_batch
        self._batch: Iterator[T] = iter(())
        self._interrupted = False

    def __next__(self) -> T:
        try:
            for value in self._batch:
                return value
            if self._interrupted:
                raise HexabaseError("this iteration was interrupted; start the search again")
            batch = self._portal.call(self._next_batch)
            self._batch = iter(batch or ())
            return next(self._batch)
        except (HexabaseError, StopIteration):
            raise
        except BaseException:  # Ctrl-C can land while a batch is in nobody's hands
            self._batch, self._interrupted = iter(()), True
            raise

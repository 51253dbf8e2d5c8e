"""The pager that every paged read returns."""

from __future__ import annotations

import weakref
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing
from typing import Any, Generic, Literal, Self, TypeVar

from ..core.handle import Handle
from ..core.operation import require_count
from ..core.session import Session
from ..errors import ValidationError
from ..formats.frames.arrow import Numbers
from ..formats.table.column_names import Headers
from ..models.pages import Page
from .frames import to_frame
from .proof import Reading
from .raw import RawPage
from .recovery import HeldReading
from .scan import Scan
from .sources import ItemTable, Source, Table
from .sweep import MAX_IDS

T = TypeVar("T")


class AsyncPager(Handle, Generic[T]):
    """A query that has not run yet. Each iteration, or call of a method, runs it afresh.

    Pages are fetched ahead concurrently and come in order, in bounded memory. Leaving a loop early
    stops the read-ahead; `aclose()` or `async with` also waits until it has stopped.

    Raises:
        SearchTimeoutError: The server timed out until the retries were spent.
        ConflictError: The result changed, and cannot be given whole and in order. A search of items
            with neither `order_by` nor `limit` finds what it missed instead, and `all` recovers
            wherever it can.
    """

    def __init__(
        self,
        session: Session,
        source: Source[T],
        *,
        page_size: int,
        limit: int | None = None,
        ordered: bool = False,
    ) -> None:
        self._session, self._source, self._ordered = session, source, ordered
        self._size = require_count(page_size, "page_size")
        self._limit = None if limit is None else require_count(limit, "limit", 0)
        self._scans: weakref.WeakSet[Scan[T]] = weakref.WeakSet()

    def __aiter__(self) -> AsyncIterator[T]:
        return _Rows(self._scan(self._limit))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.aclose()

    def pages(self) -> AsyncIterator[Page[T]]:
        """Iterate a page at a time. A page is never empty, and may be short of `page_size`."""
        return _Pages(self._scan(self._limit))

    async def all(self) -> list[T]:
        """Every result, in a list. A search in order is read again if it changes meanwhile."""
        return await self._scan(self._limit, recover=True).all()

    async def first(self) -> T | None:
        """The first result, or None if there is none."""
        return next(iter(await self._scan(0 if self._limit == 0 else 1, recover=True).all()), None)

    async def page(self, number: int) -> Page[T]:
        """One page, counted from 1. Past the end it is empty."""
        number = require_count(number, "number")
        start = (number - 1) * self._size
        room = self._size if self._limit is None else max(0, min(self._size, self._limit - start))
        scan = self._scan(room, start=start, recover=True)
        return Page(await scan.all(), number=number, total=scan.total)

    async def to_arrow(self, *, numbers: Numbers = "auto", headers: Headers = "ids") -> Any:
        """Every result as a `pyarrow.Table`. Needs the `arrow` extra.

        For a search, the columns `i_id` and `rev_no` come first.

        Args:
            numbers: `"auto"` gives 64-bit integers if all of a column's numbers are whole, floats
                if a float holds each one, and else decimals. `"float"` or `"decimal"` fixes the
                type.
            headers: `"captions"` names the columns as the screen does.
        """
        return await self._frame("arrow", numbers, headers)

    async def to_pandas(self, *, numbers: Numbers = "auto", headers: Headers = "ids") -> Any:
        """`to_arrow`, as a `pandas.DataFrame`. Needs the `pandas` extra."""
        return await self._frame("pandas", numbers, headers)

    async def to_polars(self, *, numbers: Numbers = "auto", headers: Headers = "ids") -> Any:
        """`to_arrow`, as a `polars.DataFrame`. Needs the `polars` extra."""
        return await self._frame("polars", numbers, headers)

    async def aclose(self) -> None:
        """End the iterations that are under way."""
        for scan in list(self._scans):
            await scan.aclose()

    def _batches(self) -> Callable[[], Awaitable[Iterable[T] | None]]:
        """For the blocking pager: a function that gives a page's rows, or None at the end."""
        return self._scan(self._limit).next_rows

    async def _frame(
        self, kind: Literal["arrow", "pandas", "polars"], numbers: Numbers, headers: Headers
    ) -> Any:
        table = _table(self._source)
        async with aclosing(self._raw_pages(recover=True)) as pages:
            return await to_frame(pages, kind, view=table.view, numbers=numbers, headers=headers)

    async def _raw_pages(self, *, recover: bool = False) -> AsyncGenerator[RawPage, None]:
        """The undecoded rows, for use inside `async with pager`. An empty result is one empty page.

        Args:
            recover: Hold an ordered or limited result back until it is whole, as `all` does.
        """
        scan, empty = self._scan(self._limit, recover=recover), True
        source = _table(scan.source)
        try:
            while raw := await scan.next_with(source.raw):
                empty = False
                yield RawPage(*raw, scan.total, scan.began)
                del raw  # decoding is much quicker into memory that was just freed
            if empty:
                yield RawPage(*await source.raw(()), scan.total, scan.began)
        finally:
            await scan.aclose()

    def _scan(self, limit: int | None, *, start: int = 0, recover: bool = False) -> Scan[T]:
        source, ordered, held = self._source, self._ordered or start > 0, False
        if isinstance(source, ItemTable):
            # A batch of work, which the loop may well take out of the result, is read beforehand.
            batch = not ordered and limit is not None and limit <= MAX_IDS
            ordered |= limit is not None
            held = ordered and (recover or batch or source.may_be_mixed)
        scan = Scan(
            self._session,
            source.afresh() if isinstance(source, Table) else source,
            size=self._size,
            limit=limit,
            ordered=ordered,
            start=start,
            reading=HeldReading if held else Reading,
        )
        self._scans.add(scan)
        return scan


def _table(source: object) -> Table:
    if not isinstance(source, Table):
        raise ValidationError("only searches and reports have columns; use all() here")
    return source


# Classes rather than async generators: an abandoned generator is finalized in a later task, if at
# all, whereas these free their scan the moment that the loop lets go of them.


class _Pages(AsyncIterator[Page[T]]):
    def __init__(self, scan: Scan[T]) -> None:
        self._scan = scan
        self.aclose = scan.aclose

    async def __anext__(self) -> Page[T]:
        if page := await self._scan.next_page():
            return page
        raise StopAsyncIteration


class Flattened(AsyncIterator[T]):
    """The values of each batch in turn. A batch is never empty, and None is the end."""

    def __init__(self, next_batch: Callable[[], Awaitable[Iterable[T] | None]]) -> None:
        self._next_batch = next_batch
        self._rows: Iterator[T] = iter(())

    async def __anext__(self) -> T:
        for row in self._rows:
            return row
        self._rows = iter(await self._next_batch() or ())
        for row in self._rows:
            return row
        raise StopAsyncIteration


class _Rows(Flattened[T]):
    def __init__(self, scan: Scan[T]) -> None:
        super().__init__(scan.next_rows)
        self.aclose = scan.aclose

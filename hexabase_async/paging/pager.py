"""The pager that every paged read returns."""

from __future__ import annotations

import asyncio
import threading
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import aclosing
from functools import partial
from typing import Any, Generic, Self, TypeAlias, TypeVar

from ..core.handle import Handle
from ..core.operation import require_count
from ..core.session import Session
from ..errors import ValidationError
from ..models.pages import Page
from .as_listed import ListReading
from .by_creation import CreationReading
from .checkpoint import Remainder, read_checkpoint, write_checkpoint
from .frames import FrameLibrary, FrameMethods, to_frame
from .in_order import OrderedReading
from .reading import Reading
from .requester import Requester
from .scan import Bookmark, Build, Flattened, Scan, read_all
from .sources import ColumnSource, ItemSource, PageSource, RawPage

T = TypeVar("T")
R = TypeVar("R")

Reader: TypeAlias = asyncio.Task[Any] | threading.Thread | None


class _Default(int):
    """A number that can be told from the same number given by the caller."""


PAGE_SIZE: int = _Default(500)

_NOT_RESUMABLE = "only a datastore's search() with neither order_by nor limit can be resumed"


class AsyncPager(Handle, FrameMethods, Generic[T]):
    """A query that has not run yet. Each iteration, or call of a method, runs it afresh.

    Pages are fetched ahead concurrently, in bounded memory. Leaving a loop early stops the
    read-ahead; `aclose()` or `async with` also waits until it has stopped. After an error or a
    cancelled wait, the same iterator can go on, and loses no row.

    Raises:
        SearchTimeoutError: The server timed out until the retries were spent.
        ConflictError: The result changed, and cannot be given whole and in order.
        HexabaseError: The pager was closed before the iteration reached its end.
    """

    def __init__(
        self,
        session: Session,
        source: PageSource[T],
        *,
        page_size: int,
        limit: int | None = None,
        ordered: bool = False,
    ) -> None:
        self._session, self._source, self._ordered = session, source, ordered
        self._size = int(require_count(page_size, "page_size"))
        self._flexible = page_size is PAGE_SIZE
        self._limit = None if limit is None else require_count(limit, "limit", 0)
        self._readers: weakref.WeakKeyDictionary[Scan[Any], Reader] = weakref.WeakKeyDictionary()
        self._query: Callable[[], bytes] | None = None
        self._start = Remainder()
        self._bookmark = Bookmark(self._start)

    def __aiter__(self) -> AsyncIterator[T]:
        return _RowIterator(self._scan(_rows, _running_task()))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._leave(_running_task())

    @property
    def checkpoint(self) -> str:
        """Where the latest iteration has got to, for `search(resume=)`, also in another process.

        The items of the page in hand come again after a resume, and none is lost. It is short
        ASCII text, and holds no values or credentials.

        Raises:
            ValidationError: This is not a datastore's search, or it has `order_by` or `limit`.
        """
        if self._query is None:
            raise ValidationError(_NOT_RESUMABLE)
        return write_checkpoint(self._query(), self._bookmark.remainder)

    def pages(self) -> AsyncIterator[Page[T]]:
        """Iterate a page at a time. A page is never empty, and may be short of `page_size`."""
        return self._pages(_running_task())

    async def all(self) -> list[T]:
        """Every result, in a list. A search in order is read again if it changes meanwhile."""
        bookmark = self._bookmark = Bookmark(self._start)
        rows, reading = await self._read_all(0, self._limit)
        if isinstance(reading, CreationReading):
            bookmark.remainder = reading.remainder
        return rows

    async def first(self) -> T | None:
        """The first result, or None if there is none."""
        rows, _ = await self._read_all(0, 0 if self._limit == 0 else 1)
        return next(iter(rows), None)

    async def page(self, number: int) -> Page[T]:
        """One page, counted from 1. Past the end it is empty."""
        number = require_count(number, "number")
        start = (number - 1) * self._size
        room = self._size if self._limit is None else max(0, min(self._size, self._limit - start))
        rows, reading = await self._read_all(start, room)
        return Page(rows, number=number, total=reading.total)

    async def aclose(self) -> None:
        """Stop every iteration that is under way. Reading on from one raises."""
        for scan in list(self._readers):
            await scan.aclose()

    async def _leave(self, leaver: Reader) -> None:
        """Stop the iterations but those of other tasks and threads, which may share the pager."""
        for scan, reader in list(self._readers.items()):
            if reader is leaver or not _is_alive(reader):
                await scan.aclose()

    def _make_resumable(self, query: Callable[[], bytes], resume: str | None) -> None:
        """Give the pager checkpoints, if it can have them. `query` gives the filter's digest."""
        if not self._ordered and self._limit is None:
            self._query = query
            self._resume_at(Remainder() if resume is None else read_checkpoint(resume, query()))
        elif resume is not None:
            raise ValidationError(_NOT_RESUMABLE)

    def _resume_at(self, remainder: Remainder) -> None:
        self._start, self._bookmark = remainder, Bookmark(remainder)

    def _batches(self, reader: Reader) -> Callable[[], Awaitable[Iterable[T] | None]]:
        """For the blocking pager: a function that gives a page's rows, or None at the end."""
        return self._scan(_rows, reader).next

    def _pages(self, reader: Reader) -> AsyncIterator[Page[T]]:
        return _PageIterator(self._scan(_rows, reader))

    async def _frame(self, kind: FrameLibrary, **options: Any) -> Any:
        if not isinstance(self._source, ColumnSource):
            raise ValidationError("only searches and reports have columns; use all() here")
        async with aclosing(self._raw_pages(recover=True)) as pages:
            self._bookmark = Bookmark(self._start)  # a frame that fails keeps none of its rows
            return await to_frame(pages, kind, view=self._source.view, **options)

    def _raw_pages(self, *, recover: bool = False) -> RawPages:
        """The undecoded rows, for use inside `async with pager`.

        Args:
            recover: Hold an ordered or limited result back until it is whole, as `all` does.
        """
        return RawPages(self._scan(_raw_page, _running_task(), hold=recover))

    def _scan(self, build: Build[R], reader: Reader, *, hold: bool = False) -> Scan[R]:
        self._bookmark = Bookmark(self._start)
        scan = Scan(self._beginner(0, self._limit, hold), build, self._bookmark)
        self._readers[scan] = reader
        return scan

    async def _read_all(self, start: int, limit: int | None) -> tuple[list[T], Reading]:
        if limit is not None and self._start.has_begun:
            raise ValidationError("a search that is resumed has no first item and no page numbers")
        return await read_all(self._beginner(start, limit, hold=True), _rows)

    def _beginner(self, start: int, limit: int | None, hold: bool) -> Callable[[], Reading]:
        """A function that begins a run of the query, in the way that suits it."""
        source = self._source
        source = source.afresh() if isinstance(source, ColumnSource) else source
        requester = partial(Requester, self._session, source, self._size)
        if isinstance(source, ItemSource) and not self._ordered and limit is None:
            remainder, flexible = self._start, self._flexible
            return lambda: CreationReading(requester(), remainder, flexible=flexible)
        if isinstance(source, ColumnSource) or start:
            return lambda: OrderedReading(requester(), start, limit, hold=hold)
        return lambda: ListReading(requester(), limit)


def _running_task() -> asyncio.Task[Any] | None:
    try:
        return asyncio.current_task()
    except RuntimeError:
        return None


def _is_alive(reader: Reader) -> bool:
    if isinstance(reader, threading.Thread):
        return reader.is_alive()
    return reader is not None and not reader.done()


async def _rows(rows: Sequence[Any], reading: Reading) -> Iterable[Any]:
    return await reading.requester.source.build(rows)


async def _raw_page(rows: Sequence[Any], reading: Reading) -> RawPage:
    requester = reading.requester
    assert isinstance(requester.source, ColumnSource)
    return RawPage(*await requester.source.raw(rows), reading.total, requester.began)


class _RowIterator(Flattened[T]):
    def __init__(self, scan: Scan[Iterable[T]]) -> None:
        super().__init__(scan.next)
        self.aclose = scan.aclose


class _PageIterator(AsyncIterator[Page[T]]):
    def __init__(self, scan: Scan[Iterable[T]]) -> None:
        self._scan, self._number = scan, 0
        self.aclose = scan.aclose

    async def __anext__(self) -> Page[T]:
        if (rows := await self._scan.next()) is None:
            raise StopAsyncIteration
        self._number += 1
        return Page(rows, number=self._number, total=self._scan.reading.total)


class RawPages(AsyncIterator[RawPage]):
    """The pages of one run, undecoded. An empty result is one empty page, for its schema."""

    def __init__(self, scan: Scan[RawPage]) -> None:
        self._scan, self._begun = scan, False

    async def __anext__(self) -> RawPage:
        page = await self._scan.next()
        if page is None and self._begun:
            raise StopAsyncIteration
        page = page or await _raw_page((), self._scan.reading)
        self._begun = True
        return page

    async def aclose(self) -> None:
        """Stop the run."""
        await self._scan.aclose()

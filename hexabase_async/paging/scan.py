"""One run of a query, as its caller sees it: pages that are built, one at a time."""

from __future__ import annotations

import asyncio
from array import array
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, Generic, TypeVar

from attrs import define, evolve

from ..core.tasks import join
from ..errors import HexabaseError
from .by_creation import CreationReading
from .checkpoint import Remainder
from .reading import Batch, Reading
from .requester import is_usable
from .sources import ItemSource

T = TypeVar("T")

Build = Callable[[Sequence[Any], Reading], Awaitable[T]]


@define
class Bookmark:
    """What the caller of a scan has yet to handle. It outlives the scan."""

    remainder: Remainder

    def name_datastore(self, later: Remainder) -> None:
        """Tie it to its datastore as soon as that is known, before anything has been handled."""
        self.remainder = evolve(self.remainder, datastore=later.datastore)


class Scan(Generic[T]):
    """Hands a reading's batches to the caller. Dropping it stops its work.

    The work for each batch is a task of its own, so a wait that is cancelled loses none of it. That
    task never refers to the scan, which is why a bare `break` can free the scan while it runs.

    Args:
        begin: Makes the reading, and makes it again if the request turns out to be out of date.
        build: Turns the rows of a batch into what the caller gets.
        bookmark: Moved on whenever the caller asks for more.
    """

    def __init__(self, begin: Callable[[], Reading], build: Build[T], bookmark: Bookmark) -> None:
        self._builder, self._bookmark = _Builder(begin, build), bookmark
        self._work: asyncio.Task[None] | None = None
        # Kept until the next call, so that a blocking scan frees rows on the thread that made them.
        self._in_hand: Batch | None = None
        self._busy = self._closed = self._ended = False

    def __del__(self) -> None:
        self.reading.requester.stop()

    @property
    def reading(self) -> Reading:
        """The reading that is under way."""
        return self._builder.reading

    async def aclose(self) -> None:
        """Stop the scan, and wait until its work has stopped."""
        self._closed = True
        if stopped := self.reading.requester.stop():
            await asyncio.wait(stopped)

    async def next(self) -> T | None:
        """The next batch, or None at the end. After an error, another call loses no row."""
        if self._busy:
            raise RuntimeError("two tasks are advancing one iterator; give each its own")
        if self._ended:
            return None
        if self._in_hand and self._in_hand.remainder:
            self._bookmark.remainder = self._in_hand.remainder
        self._busy, self._in_hand = True, None
        try:
            await self._wait_for_a_batch()
        finally:
            self._busy = False
        if taken := self._builder.take():
            self._in_hand, built = taken
            if self._in_hand.remainder:
                self._bookmark.name_datastore(self._in_hand.remainder)
            return built
        self._ended = True
        if isinstance(self.reading, CreationReading):
            self._bookmark.remainder = self.reading.remainder
        return None

    async def _wait_for_a_batch(self) -> None:
        try:
            if not self._closed:
                if not (self._work and is_usable(self._work)):
                    self._work = self.reading.requester.spawn(self._builder.prepare())
                await join(self._work)
                self._work = None
        except Exception:
            if self._work and self._work.done():  # else only the wait has ended, at its deadline
                self._work = None
            if not self._closed:
                raise
        if self._closed:
            raise HexabaseError(
                "the pager was closed before its end, so rows are missing. Finish reading inside "
                "its `with` block"
            )


async def read_all(
    begin: Callable[[], Reading], build: Build[Iterable[T]]
) -> tuple[list[T], Reading]:
    """Every row, read in the caller's own task, and the reading that gave them."""
    builder, rows = _Builder(begin, build), list[T]()
    try:
        while True:
            await builder.prepare()
            if (taken := builder.take()) is None:
                return rows, builder.reading
            rows += taken[1]
            await asyncio.sleep(0)  # batches that need no request must not hog the loop
    finally:
        builder.reading.requester.stop()


class _Builder(Generic[T]):
    """Takes a reading's steps until it has a batch, and builds that batch."""

    def __init__(self, begin: Callable[[], Reading], build: Build[T]) -> None:
        self._begin, self._build = begin, build
        self.reading = begin()
        self._built: list[T] = []  # at most one: that of the reading's first batch
        self._given = array("q")  # the hash of each id, in case the search has to begin again
        self._had: frozenset[int] = frozenset()
        self._begun = False

    def take(self) -> tuple[Batch, T] | None:
        """What `prepare` made, or None at the end."""
        if not self._built:
            return None
        batch, self._begun = self.reading.batches.popleft(), True
        if isinstance(self.reading, CreationReading):
            self._given.extend(map(hash, map(itemgetter("i_id"), batch.rows)))
        return batch, self._built.pop()

    async def prepare(self) -> None:
        """Build the next batch, if there is one. It stays in the reading until it is taken."""
        try:
            while not self._built:
                reading = self.reading
                if not reading.ready:
                    await reading.step()
                elif not reading.batches:
                    break
                elif rows := await self._checked(reading.batches[0].rows):
                    self._built.append(await self._build(rows, reading))
        except Exception:
            self.reading.requester.stop()
            raise
        if self.reading.done:
            self.reading.requester.stop()

    async def _checked(self, rows: Sequence[Any]) -> Sequence[Any]:
        """Those of the first batch's rows that are for the caller. If none is, the batch goes."""
        source = self.reading.requester.source
        if isinstance(source, ItemSource) and await source.revise(rows, begun=self._begun):
            self._begin_again()
            return ()
        if self._had and not (rows := [row for row in rows if hash(row["i_id"]) not in self._had]):
            self.reading.batches.popleft()
        return rows

    def _begin_again(self) -> None:
        """A label in the filter has come to mean another option, so start from the first page."""
        if self._begun and not isinstance(self.reading, CreationReading):
            raise self.reading.give_up(
                "the datastore's fields or options changed during the scan. Use all(), which "
                "recovers from this, or leave out order_by and limit"
            )
        self.reading.requester.stop()
        self.reading, self._had = self._begin(), frozenset(self._given)


# A class and not an async generator. An abandoned generator is finalized in a later task, if at
# all, and one that has been closed or has raised goes on to report a clean end.
class Flattened(AsyncIterator[T]):
    """The values of each batch in turn. None is the end."""

    def __init__(self, next_batch: Callable[[], Awaitable[Iterable[T] | None]]) -> None:
        self._next_batch = next_batch
        self._values: Iterator[T] = iter(())

    async def __anext__(self) -> T:
        while True:
            for value in self._values:
                return value
            if (batch := await self._next_batch()) is None:
                raise StopAsyncIteration
            self._values = iter(batch)

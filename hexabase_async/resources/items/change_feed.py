"""What keeps a mirror true: the items that changed since a cursor, and those that are gone."""

from __future__ import annotations

import heapq
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing, contextmanager
from typing import Any, Generic, TypeVar

from attrs import evolve

from ...core.callbacks import collect
from ...core.handle import Handle
from ...core.session import logger
from ...core.settings import require_seconds
from ...errors import HexabaseError
from ...filters import F, Filter
from ...filters.conditions import require_filter
from ...filters.fingerprints import fingerprint
from ...models._schema import Schema
from ...models.items import Item, items_of
from ...paging.checkpoint import NO_DIGEST, Remainder, text_digest
from ...paging.frames import FrameLibrary, FrameMethods, to_frame
from ...paging.pager import AsyncPager, RawPages
from ...paging.scan import Bookmark, Flattened
from ...paging.sources import RawPage
from ...paging.stamps import EPOCH, MILLISECOND, milliseconds
from ..base import ItemOrId, Scope, id_of, require_many
from .cursor import MAX_DELIVERED, MAX_MARKS, Cursor, marks, revision_digest
from .partitions import require_stamps
from .query import as_models, find_by_id
from .reads import search

T = TypeVar("T")

OVERLAP_SECONDS = 300.0

_IDS_AT_ONCE = 20_000  # bounds the rows that are held
_SECOND = 1000  # a header, and a stamp in a row, may be cut to the second
_READ_AGAIN = "Items that have not changed since do not come again: read them with since=None"


class AsyncChanges(Handle, FrameMethods, Generic[T]):
    """The result of `changes()`. Iterate to the end, then store `cursor`.

    Nothing is sent until you use it, and each iteration reads afresh from the same `since`.
    """

    def __init__(
        self,
        scope: Scope,
        since: str | None,
        where: Filter | None = None,
        *,
        fields: Sequence[str] | None = None,
        model: type[T] | None = None,
        include_lookups: bool = False,
        overlap: float = OVERLAP_SECONDS,
    ) -> None:
        self._scope, self._where, self._model = scope, where, model
        self._fields = None if fields is None else tuple(require_many(fields, "fields"))
        self._options: dict[str, Any] = {"fields": self._fields, "include_lookups": include_lookups}
        search(scope, where, model=model, **self._options)  # refuses a wrong argument now
        blank = since is None
        self._since = Cursor(NO_DIGEST, _digest_of(where)) if blank else Cursor.parse(since)
        self._overlap = round(require_seconds(overlap, "overlap", zero=True) * _SECOND)
        self._progress = _FeedProgress(self._since, self._overlap)

    def __aiter__(self) -> AsyncIterator[T]:
        return Flattened(self._batches())

    @property
    def cursor(self) -> str:
        """The `since` for the next call. Store it after you have stored the items.

        Raises:
            HexabaseError: The end has not been reached, so storing it would skip items.
        """
        if self._progress.cursor is None:
            raise HexabaseError(
                "the cursor is ready only after you have read the last change. To go on from "
                "here, store checkpoint"
            )
        return str(self._progress.cursor)

    @property
    def checkpoint(self) -> str:
        """A `since` that goes on from where the latest iteration has got to.

        The items of the page in hand come again, and none is lost. At the end it is the `cursor`.
        """
        return str(self._progress.checkpoint())

    async def all(self) -> list[T]:
        """Every change, in a list."""
        with self._all_or_nothing():
            return [item async for item in self]

    async def _frame(self, kind: FrameLibrary, **options: Any) -> Any:
        with self._all_or_nothing():
            async with aclosing(self._raw_pages()) as pages:
                return await to_frame(pages, kind, steady=True, **options)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        try:
            yield
        except BaseException:  # the caller gets none of the items
            self._progress = _FeedProgress(self._since, self._overlap)
            raise

    @property
    def _keeps_old_types(self) -> bool:
        return self._since.old_types

    def _batches(self) -> Callable[[], Awaitable[list[T] | None]]:
        return _ChangeBatches(self._scope, self._raw_pages(), self._model).next_batch

    def _raw_pages(self) -> _NewPages:
        since, where = self._since, self._where
        progress = self._progress = _FeedProgress(since, self._overlap)
        if since.reached:
            mark = EPOCH + max(0, since.reached - self._overlap) * MILLISECOND
            # updated_at is absent until the first update.
            where = Filter.all(where, (F("created_at") >= mark) | (F("updated_at") >= mark))

        async def check() -> None:
            datastore = text_digest((await self._scope.ids())[1])
            since.require_same(datastore, _digest_of(self._where))
            schema = await (self._scope.fresh_schema() if since.fields else self._scope.schema())
            await require_stamps(self._scope, "changes()", "created_at", "updated_at")
            progress.begin(datastore, *self._compare(schema))

        pager: AsyncPager[Item] = search(self._scope, where, check=check, **self._options)
        pager._resume_at(since.unfinished or Remainder())
        pages = pager._raw_pages()
        progress.bookmark = pager._bookmark
        return _NewPages(pages, progress)

    def _compare(self, schema: Schema) -> tuple[frozenset[bytes], frozenset[bytes]]:
        """The marks of the fields and options to read. Warns if the copy has gone out of date."""

        def options_of(names: Iterable[str]) -> frozenset[bytes]:
            fields = [schema.fields[name] for name in names if name in schema.fields]
            return marks(f"{option.id} {option.label}" for f in fields for option in f.options)

        names = [*(schema.readers if self._fields is None else self._fields)]
        fields = marks(["", *(schema.fields[n].id if n in schema.fields else n for n in names)])
        since, store = self._since, self._scope.datastore
        if since.fields and fields - since.fields:
            cause = "now reads fields that it did not read when the cursor was made"
            logger.warning("changes() of %r %s. %s", store, cause, _READ_AGAIN)
        if since.options - options_of(schema.fields):
            cause = "was renamed or removed since the cursor was made"
            logger.warning("An option of %r %s. %s", store, cause, _READ_AGAIN)
        kept = frozenset(sorted(options_of(names))[:MAX_MARKS])
        return fields if len(fields) <= MAX_MARKS else frozenset(), kept


class _FeedProgress:
    """What one read has seen, and the cursor or checkpoint that it earns."""

    def __init__(self, since: Cursor, overlap: int) -> None:
        self._since, self._overlap = since, overlap
        self._latest: list[tuple[int, bytes]] = []  # a heap of stamps and their revisions
        self._began = time.monotonic()
        self._date = 0
        self.bookmark: Bookmark | None = None
        self.cursor: Cursor | None = None

    def begin(self, datastore: bytes, fields: frozenset[bytes], options: frozenset[bytes]) -> None:
        """Note what is read, just before the first request."""
        self._since = evolve(self._since, datastore=datastore, fields=fields, options=options)

    def news(self, page: RawPage) -> RawPage:
        """The page without what the last read gave."""
        if page.began and not self._date:
            self._date = milliseconds(page.began)
        fresh = [item.raw for item in items_of(page.rows, page.schema) if self._is_news(item)]
        return evolve(page, rows=fresh, total=None)

    def checkpoint(self) -> Cursor:
        """The last cursor, with what is left of this read."""
        if self.cursor or not self.bookmark or not self.bookmark.remainder.has_begun:
            return self.cursor or self._since
        return evolve(self._since, unfinished=self.bookmark.remainder, unfinished_date=self._start)

    def finish(self) -> None:
        """The next read must begin no later than this one did, by the clock that stamps items.

        Neither our clock nor the `Date` header need agree with that one. But it has shown each
        stamp, and it has run on for as long as the header says.
        """
        since, date = self._since, self._start
        reached = since.reached
        if reached and since.date and date:
            reached += date - since.date
        if self._latest and (elapsed := self._elapsed) is not None:
            reached = max(reached, max(self._latest)[0] - elapsed)
        if date:  # an imported item can have a stamp in the future
            reached = min(reached, date)
        oldest = reached - self._overlap - _SECOND
        self.cursor = self.cursor or evolve(
            since,
            reached=max(0, reached),
            date=date,
            delivered=frozenset(revision for stamp, revision in self._latest if stamp >= oldest),
            latest=max(self._latest)[0] if self._latest else 0,
            unfinished=None,
            unfinished_date=0,
        )

    @property
    def _start(self) -> int:
        """When the read began, by the `Date` header. One that is resumed began with the first."""
        return self._since.unfinished_date if self._since.unfinished else self._date

    @property
    def _elapsed(self) -> int | None:
        """The milliseconds since the read began, if they are known."""
        here = round((time.monotonic() - self._began) * _SECOND)
        if not self._since.unfinished:
            return here
        return here + self._date - self._start + _SECOND if self._date and self._start else None

    def _is_news(self, item: Item) -> bool:
        stamp = item.updated_at or item.created_at
        if stamp is None or item.rev_no is None:
            return True
        entry = (milliseconds(stamp), revision_digest(item.id, item.rev_no, stamp))
        keep = heapq.heappush if len(self._latest) < MAX_DELIVERED else heapq.heappushpop
        keep(self._latest, entry)
        return entry[0] > self._since.latest or entry[1] not in self._since.delivered


class _NewPages(AsyncIterator[RawPage]):
    """The pages of one read, without what the last read gave."""

    def __init__(self, pages: RawPages, progress: _FeedProgress) -> None:
        self._pages, self._progress = pages, progress
        self._page: RawPage | None = None
        self.aclose = pages.aclose

    async def __anext__(self) -> RawPage:
        self._page = self._page or await anext(self._pages, None)
        if self._page is None:
            self._progress.finish()
            raise StopAsyncIteration
        news, self._page = self._progress.news(self._page), None  # kept if a stamp is unreadable
        return news


class _ChangeBatches(Generic[T]):
    """The pages of one read, as what the caller gets."""

    def __init__(self, scope: Scope, pages: _NewPages, model: type[T] | None) -> None:
        self._scope, self._pages, self._model = scope, pages, model
        self._page: RawPage | None = None

    async def next_batch(self) -> list[T] | None:
        """At least one more item, or None at the end."""
        while not (self._page and self._page.rows):
            if (page := await anext(self._pages, None)) is None:
                return None
            self._page = page
        items = [*items_of(self._page.rows, self._page.schema)]
        built = await as_models(self._scope, items, self._model)
        self._page = None
        return built


async def missing(scope: Scope, ids: Iterable[ItemOrId], where: Filter | None) -> list[str]:
    """Those of the ids that the server's count shows to be absent, or not to match."""
    require_filter(where)
    wanted = [*dict.fromkeys(map(id_of, await collect(require_many(ids, "ids"))))]
    if len(wanted) > _IDS_AT_ONCE:  # in another workspace, every item would seem to be gone
        scope = await scope.held(resolve=False)
    if where is not None and wanted:  # by a label that has moved, they would seem to be gone too
        await scope.fresh_schema()
    gone: list[str] = []
    for start in range(0, len(wanted), _IDS_AT_ONCE):
        batch = wanted[start : start + _IDS_AT_ONCE]
        found = await find_by_id(scope, batch, where=where, fields=())
        gone += [item_id for item_id in batch if item_id not in found]
    return gone


def _digest_of(where: Filter | None) -> bytes:
    return text_digest(fingerprint(where))

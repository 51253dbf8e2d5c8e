"""What keeps a mirror true: the items that changed since a cursor, and those that are gone."""

from __future__ import annotations

import heapq
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from datetime import datetime
from typing import Any, Generic, TypeVar

from attrs import evolve

from ...core.callbacks import collect
from ...core.handle import Handle
from ...core.settings import require_seconds
from ...errors import HexabaseError
from ...filters import F, Filter
from ...filters.fingerprints import fingerprint
from ...models.items import Item, items_of
from ...paging.pager import Flattened
from ...paging.raw import RawPage
from ...paging.stamps import EPOCH, MILLISECOND
from ..base import ItemOrId, Scope, id_of, require_many
from .cursor import MAX_DELIVERED, Cursor, digest
from .partitions import require_stamps
from .query import as_models, find_by_id
from .reads import search

T = TypeVar("T")

OVERLAP_SECONDS = 300.0

_IDS_AT_ONCE = 20_000  # bounds the rows that are held
_SECOND = 1000  # a header, and a stamp in a row, may be cut to the second


class AsyncChanges(Handle, Generic[T]):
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
        self._since = None if since is None else Cursor.parse(since)
        self._overlap = round(require_seconds(overlap, "overlap", zero=True) * _SECOND)
        self._options: dict[str, Any] = {"fields": fields, "include_lookups": include_lookups}
        self._cursor: Cursor | None = None
        search(scope, where, model=model, **self._options)  # refuses a wrong argument now

    def __aiter__(self) -> AsyncIterator[T]:
        return Flattened(self._batches())

    @property
    def cursor(self) -> str:
        """The `since` for the next call. Store it after you have stored the items.

        Raises:
            HexabaseError: The end has not been reached, so storing it would skip items.
        """
        if self._cursor is None:
            raise HexabaseError("the cursor is ready only after you have read the last change")
        return str(self._cursor)

    async def all(self) -> list[T]:
        """Every change, in a list."""
        return [item async for item in self]

    def _batches(self) -> Callable[[], Awaitable[list[T] | None]]:
        return _Batches(self).next_batch

    def _raw_pages(self) -> _Reading:
        self._cursor = None
        return _Reading(self)


class _Reading(AsyncIterator[RawPage]):
    """One read: its pages without what the last read gave, and the cursor that it earns."""

    def __init__(self, changes: AsyncChanges[Any]) -> None:
        self._changes = changes
        self._pages: AsyncIterator[RawPage] | None = None
        self._latest: list[tuple[int, bytes]] = []  # a heap of stamps and their revisions
        self._began = time.monotonic()
        self._date = 0
        self._unfinished = False

    async def __anext__(self) -> RawPage:
        if self._unfinished:  # pages that have failed would go on to report a clean end
            raise HexabaseError("this read of changes has failed; iterate again from the start")
        self._unfinished = True
        self._pages = self._pages or await self._start()
        if (page := await anext(self._pages, None)) is None:
            self._unfinished = False
            self._changes._cursor = self._earned()
            raise StopAsyncIteration
        if page.began and not self._date:
            self._date = _milliseconds(page.began)
        fresh = [item.raw for item in items_of(page.rows, page.schema) if self._is_news(item)]
        self._unfinished = False
        return evolve(page, rows=fresh, total=None)

    async def _start(self) -> AsyncIterator[RawPage]:
        changes, scope = self._changes, self._changes._scope
        where, (_, datastore_id) = changes._where, await scope.ids()
        blank = Cursor(digest(datastore_id), digest(fingerprint(where)))
        self._since = changes._since or blank
        self._since.require_same(blank)
        await require_stamps(scope, "changes()", "created_at", "updated_at")
        if self._since.reached:
            mark = EPOCH + max(0, self._since.reached - changes._overlap) * MILLISECOND
            # updated_at is absent until the first update.
            where = Filter.all(where, (F("created_at") >= mark) | (F("updated_at") >= mark))
        return search(scope, where, **changes._options)._raw_pages()

    def _is_news(self, item: Item) -> bool:
        stamp = item.updated_at or item.created_at
        if stamp is None or item.rev_no is None:
            return True
        entry = (_milliseconds(stamp), digest(f"{item.id} {item.rev_no} {stamp.timestamp()}"))
        keep = heapq.heappush if len(self._latest) < MAX_DELIVERED else heapq.heappushpop
        keep(self._latest, entry)
        return entry[1] not in self._since.delivered

    def _earned(self) -> Cursor:
        """The next read must begin no later than this one did, by the clock that stamps items.

        Neither our clock nor the `Date` header need agree with that one. But it has shown each
        stamp, and it has run on for as long as the header says.
        """
        since, date = self._since, self._date
        reached = since.reached
        if reached and since.date and date:
            reached += date - since.date
        if self._latest:
            elapsed = round((time.monotonic() - self._began) * _SECOND)
            reached = max(reached, max(self._latest)[0] - elapsed)
        if date:  # an imported item can have a stamp in the future
            reached = min(reached, date)
        oldest = reached - self._changes._overlap - _SECOND
        delivered = frozenset(revision for stamp, revision in self._latest if stamp >= oldest)
        return evolve(since, reached=max(0, reached), date=date, delivered=delivered)


class _Batches(Generic[T]):
    """The pages of one read, as what the caller gets."""

    def __init__(self, changes: AsyncChanges[T]) -> None:
        self._changes, self._reading = changes, changes._raw_pages()
        self._page: RawPage | None = None

    async def next_batch(self) -> list[T] | None:
        """At least one more item, or None at the end."""
        while not (self._page and self._page.rows):
            if (page := await anext(self._reading, None)) is None:
                return None
            self._page = page
        items = [*items_of(self._page.rows, self._page.schema)]
        built = await as_models(self._changes._scope, items, self._changes._model)
        self._page = None
        return built


async def missing(scope: Scope, ids: Iterable[ItemOrId]) -> list[str]:
    """Those of the ids that the server's count shows to be absent."""
    wanted = [*dict.fromkeys(map(id_of, await collect(require_many(ids, "ids"))))]
    if len(wanted) > _IDS_AT_ONCE:  # in another workspace, every item would seem to be gone
        scope = await scope.held(resolve=False)
    gone: list[str] = []
    for start in range(0, len(wanted), _IDS_AT_ONCE):
        batch = wanted[start : start + _IDS_AT_ONCE]
        found = await find_by_id(scope, batch, fields=())
        gone += [item_id for item_id in batch if item_id not in found]
    return gone


def _milliseconds(moment: datetime) -> int:
    return (moment - EPOCH) // MILLISECOND

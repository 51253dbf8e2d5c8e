"""What a scan needs from a query, and what it gets back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar

from attrs import frozen

from ..core.replies import Reply
from ..models._schema import Row, Schema
from ..models.items import RowMapping
from .order import Order, SortKey, Span

T_co = TypeVar("T_co", covariant=True)

NO_COUNT = -1


@frozen
class SearchPart:
    """Narrows a search of items, and says how to ask for it.

    Attributes:
        spans: If there are any, an item must be in one of them.
        ids: If there are any, an item must be one of them.
        witness: An item to give as well, so that the reply is not empty.
        sort: A stamp to sort by, the query's own order, or none.
        counted: Whether the server is to count the matches.
        brief: Whether only the ids of the rows are needed.
    """

    spans: Sequence[Span] = ()
    ids: Sequence[str] = ()
    witness: str | None = None
    sort: SortKey | Literal["own", "none"] = "none"
    counted: bool = True
    brief: bool = False


WHOLE_QUERY = SearchPart(sort="own")


@frozen
class ServedPage:
    """One page as the server sent it. A source fills the first five attributes.

    Attributes:
        total: The size of the whole result; `NO_COUNT` if the count timed out or was not asked
            for; or None from a route that never counts, whose first short page is its last.
        ids: An id for each row, if rows have one.
        timed_out: Whether the reply says that rows are missing.
        marks: For rows without ids, values by which a second reading is compared with the first.
        start: How many rows come before this page.
        asked: How many rows were asked for.
    """

    rows: Sequence[Any]
    total: int | None
    ids: Sequence[str] = ()
    timed_out: bool = False
    marks: Sequence[Hashable] = ()
    start: int = 0
    asked: int = 0
    part: SearchPart = WHOLE_QUERY

    @property
    def count(self) -> int | None:
        """The total, if there is one."""
        return None if self.total == NO_COUNT else self.total

    @property
    def has_more(self) -> bool | None:
        """Whether the count says that rows follow this page. None without a count."""
        return None if self.count is None else self.count > self.start + len(self.rows)


@frozen
class RawPage:
    """Undecoded rows, with the schema that reads them. Frames and exports need no more.

    Attributes:
        total: The size of the whole result, or None if the server did not count it.
        began: By the server's clock, a time just before the scan began. None if it gave no time.
    """

    rows: Sequence[Row]
    schema: Schema
    total: int | None
    began: datetime | None = None


class PageSource(Protocol[T_co]):
    """One query, as a scan sees it."""

    async def fetch(self, page: int, size: int) -> Reply:
        """Request a page, counted from 1."""

    def parse(self, reply: Reply) -> ServedPage:
        """Find the rows in a reply."""

    async def build(self, rows: Sequence[Any]) -> Iterable[T_co]:
        """Turn rows into what the caller gets. Iterating over the result must not fail."""


class ColumnSource(ABC):
    """A source whose rows have columns: a search of items, or a report.

    Its `fetch` does not retry a time-out, because the scan does, with a smaller page.
    """

    view: ClassVar[type[RowMapping]]

    @abstractmethod
    def afresh(self) -> Self:
        """The same query for another run, which takes the workspace and schema of that time."""

    @abstractmethod
    async def raw(self, rows: Sequence[Any]) -> tuple[Sequence[Row], Schema]:
        """The rows as they were sent, and their schema. Without rows it gives the schema too."""


class ItemSource(ColumnSource):
    """A search of items, which can be narrowed by id and by stamp.

    Attributes:
        order: The sort keys. They are known once `prepare` or `fetch` has been called.
        dated: Whether a condition on `created_at` means the stamp, and not a field of that name.
        filtered: Whether an item that leaves the result can come back. A deleted one cannot.
    """

    order: Order = Order()
    dated: bool = True
    filtered: bool = False

    @abstractmethod
    def unfiltered(self) -> PageSource[Any]:
        """A search for every item of the same datastore."""

    @abstractmethod
    async def prepare(self) -> object:
        """Check the query against the schema."""

    @abstractmethod
    async def fetch(self, page: int, size: int, part: SearchPart = WHOLE_QUERY) -> Reply:
        """Request a page of the result, or of a part of it."""

    @abstractmethod
    async def revise(self, rows: Sequence[Row], *, begun: bool) -> bool:
        """Look at rows before they are built. True if they show that the request was out of date.

        Args:
            begun: Whether the caller has had rows already.
        """

    @abstractmethod
    async def datastore_id(self, rows: Sequence[Row]) -> str:
        """What tells the datastore of these rows from every other."""

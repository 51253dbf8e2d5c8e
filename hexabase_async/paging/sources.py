"""What a scan needs from a query."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeVar

from attrs import frozen

from ..core.replies import Reply
from ..models._schema import Row, Schema
from ..models.items import RowMapping
from .order import Order

T_co = TypeVar("T_co", covariant=True)

COUNT_TIMED_OUT = -1


@frozen
class Rows:
    """One page as the server sent it.

    Attributes:
        total: The size of the whole result; `COUNT_TIMED_OUT`; or None from a route that neither
            counts nor times out, whose first short page is its last.
        keys: An id for each row, if rows have one.
        timed_out: Whether the reply says that rows are missing.
        marks: For rows without ids, values by which a second reading is compared with the first.
    """

    rows: Sequence[Any]
    total: int | None
    keys: Sequence[str] | None = None
    timed_out: bool = False
    marks: Sequence[Hashable] | None = None

    def __getitem__(self, span: slice) -> Rows:
        keys, marks = self.keys and self.keys[span], self.marks and self.marks[span]
        return Rows(self.rows[span], self.total, keys, marks=marks)


@frozen
class Span:
    """A range of a stamp, in milliseconds since 1970. Both ends are included, and None is open."""

    low: int | None
    high: int | None
    stamp: str = "created_at"


@frozen
class Part:
    """Narrows a search of items.

    Attributes:
        spans: If there are any, an item must be in one of them.
        without: Ids to leave out.
        also: Ids to give as well, whether or not they match.
    """

    spans: Sequence[Span] = ()
    without: Sequence[str] = ()
    also: Sequence[str] = ()


class Source(Protocol[T_co]):
    """One query, as a scan sees it."""

    async def fetch(self, page: int, size: int) -> Reply:
        """Request a page, counted from 1."""

    def parse(self, reply: Reply) -> Rows:
        """Find the rows in a reply."""

    async def build(self, rows: Sequence[Any]) -> Iterable[T_co]:
        """Turn rows into what the caller gets. Iterating over the result must not fail."""


class Table(ABC):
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


class ItemTable(Table):
    """A search of items, which can be narrowed by id and by stamp.

    Attributes:
        order: The sort keys. They are known once `prepare` or `fetch` has been called.
        ranged: Whether a `Part` may hold a range of stamps.
        stamped: Whether an item can begin to match only through a write, which stamps it.
        may_be_mixed: Whether the order may turn out to be `mixed`, and so need all the rows.
    """

    order: Order = Order()
    ranged: bool = True
    stamped: bool = True
    may_be_mixed: bool = False

    @abstractmethod
    async def prepare(self) -> object:
        """Check the query against the schema."""

    @abstractmethod
    async def fetch(self, page: int, size: int, part: Part | None = None) -> Reply:
        """Request a page of the result, or of a part of it."""

    @abstractmethod
    async def revise(self, rows: Sequence[Row], *, begun: bool) -> bool:
        """Look at rows before they are built. True if they show that the request was out of date.

        Args:
            begun: Whether the caller has had rows already.
        """

"""A result as the server sent it, for frames and exports, which need no object for each row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

from attrs import frozen

from ..models._schema import Row, Schema
from ..models.items import RowMapping


@frozen
class RawPage:
    """Undecoded rows, with the schema that reads them.

    Attributes:
        total: The size of the whole result, or None if the server did not count it.
    """

    rows: Sequence[Row]
    schema: Schema
    total: int | None


@runtime_checkable
class Tabular(Protocol):
    """A source whose rows have columns."""

    view: ClassVar[type[RowMapping]]

    async def raw(self, rows: Sequence[Any]) -> tuple[Sequence[Row], Schema]:
        """The rows as they were sent, and their schema. Without rows it gives the schema too."""

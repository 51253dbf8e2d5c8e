"""One page of a result."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


class Page(list[T]):
    """A list of results that knows its place.

    Attributes:
        number: Its position, from 1.
        total: The size of the whole result, or None if the server did not count it.
    """

    def __init__(self, rows: Iterable[T], *, number: int, total: int | None) -> None:
        super().__init__(rows)
        self.number = number
        self.total = total

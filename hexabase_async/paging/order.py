"""The order that a search asked for: checking it, and sorting here where that is possible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile
from typing import Any, Literal

from attrs import frozen

from ..errors import DecodeError
from ..models._schema import Row
from .stamps import milliseconds, moment_of

_Rank = Callable[[Row], Any]


@frozen
class Span:
    """A range of a stamp, in milliseconds since 1970. Both ends are included, and None is open.

    Attributes:
        blanks: Whether items without that stamp are in it too.
    """

    low: int | None
    high: int | None
    stamp: str = "created_at"
    blanks: bool = False


@frozen
class SortKey:
    """One sort key.

    Attributes:
        kind: `"value"` is a number or a date. `"opaque"` is text or an option, whose order only
            the server knows.
        read: Gives a row's value, or None if it is empty.
    """

    name: str
    descending: bool
    kind: Literal["stamp", "value", "opaque"]
    read: Callable[[Row], Any]

    @classmethod
    def of_stamp(cls, name: str, descending: bool) -> SortKey:
        """The key for `created_at` or `updated_at`."""
        return cls(name, descending, "stamp", lambda row: moment_of(row.get(name)))

    def rank(self, *, blanks_lowest: bool = True) -> _Rank:
        """A key for `sorted`, which puts empty values at one end."""
        blank = (0,) if blanks_lowest else (2,)
        return lambda row: blank if (value := self.read(row)) is None else (1, value)

    def allows(self, rows: Sequence[Row]) -> bool:
        """Whether rows are in this order. Where empty values go is the server's choice."""
        ranks = [self.rank(), self.rank(blanks_lowest=False)]
        if self.kind == "stamp":
            ranks.append(lambda row: (self.read(row) or moment_of(row.get("created_at")) or 0,))
        rising = rows[::-1] if self.descending else rows
        return any(_is_rising(list(map(rank, rising))) for rank in ranks)

    def ahead_of(self, rows: Sequence[Row], *, ties: bool) -> Span | None:
        """The stamps that this key puts before the last of the rows, or None if there are none.

        Args:
            ties: Whether to include those that are, or may be, equal to its stamp.
        """
        edge = self.read((min if self.descending else max)(rows, key=self.rank()))
        first = 0 if edge is None else milliseconds(edge)  # an empty stamp is the lowest
        last = first if first % 1000 else first + 999  # a whole second may be a stamp that was cut
        if self.descending:
            return Span(first if ties else last + 1, None, self.name, ties and edge is None)
        if edge is None and not ties:
            return None
        return Span(None, last if ties else first - 1, self.name, self.name == "updated_at")


@frozen
class Order:
    """The sort keys of a search. With none, the server's own order holds."""

    keys: tuple[SortKey, ...] = ()

    @property
    def stamp(self) -> SortKey | None:
        """The only key, if it is a stamp. A server may ignore it."""
        return self.keys[0] if len(self.keys) == 1 and self.keys[0].kind == "stamp" else None

    @property
    def has_stamp(self) -> bool:
        """Whether any key is a stamp."""
        return any(key.kind == "stamp" for key in self.keys)

    @property
    def mixed(self) -> bool:
        """Whether a stamp is one of several keys, which no published request can ask for."""
        return len(self.keys) > 1 and self.has_stamp

    @property
    def sortable(self) -> bool:
        """Whether rows in any order can be sorted here."""
        return bool(self.keys) and all(key.kind != "opaque" for key in self.keys)

    def continues(self, before: Sequence[Row], rows: Sequence[Row]) -> bool:
        """Whether a page can follow another, as far as the first key shows."""
        if not (self.keys and before and rows) or (key := self.keys[0]).kind == "opaque":
            return True
        try:
            # Pages that are not in order by themselves show that the server has other rules.
            return key.allows([before[-1], rows[0]]) or not (
                key.allows(before) and key.allows(rows)
            )
        except DecodeError:  # it is raised if the caller reads that value
            return True

    def ties_up_to_the_stamp(self, one: Row, other: Row) -> bool:
        """Whether two rows have the same values for the keys that come before the first stamp."""
        leading = takewhile(lambda key: key.kind != "stamp", self.keys)
        return all(key.read(one) == key.read(other) for key in leading)

    def sort(self, rows: Sequence[Row], first: Row | None = None) -> list[Row]:
        """Sort rows. Ties stay as they are.

        With an opaque key, the rows must be in the server's order of all keys but the stamps.

        Args:
            first: The row that the server puts first, if that is not the first of `rows`.
        """
        fields = [key for key in self.keys if key.kind != "stamp"]
        lowest = not (fields and rows) or _blanks_are_lowest(fields[0], rows, first or rows[0])
        result = list(rows)
        for key in reversed(self.keys):
            if key.kind == "opaque":
                result.sort(key=_as_met(fields[: fields.index(key) + 1], rows))
            else:
                rank = key.rank(blanks_lowest=lowest or key.kind == "stamp")
                result.sort(key=rank, reverse=key.descending)
        return result


def _is_rising(ranks: list[Any]) -> bool:
    try:
        return all(low <= high for low, high in pairwise(ranks))
    except TypeError:
        return False


def _blanks_are_lowest(key: SortKey, rows: Sequence[Row], first: Row) -> bool:
    """Where the server puts empty values, as far as its first row by `key` shows."""
    if all(key.read(row) is not None for row in rows):
        return True
    return (key.read(first) is None) != key.descending


def _as_met(keys: Sequence[SortKey], rows: Sequence[Row]) -> _Rank:
    """Ranks the values of `keys` by where they first appear in `rows`."""

    def values(row: Row) -> str:
        return repr([key.read(row) for key in keys])

    places = {value: place for place, value in enumerate(dict.fromkeys(map(values, rows)))}
    return lambda row: places[values(row)]

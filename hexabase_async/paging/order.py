"""The order that a search asked for: checking it, and sorting here where that is possible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Literal

from attrs import frozen

from ..errors import DecodeError
from ..models._schema import Row
from .stamps import moment_of

STAMPS = ("created_at", "updated_at")

_Rank = Callable[[Row], Any]


@frozen
class Key:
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
    def of_stamp(cls, name: str, descending: bool) -> Key:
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


@frozen
class Order:
    """The sort keys of a search. With none, the server's own order holds."""

    keys: tuple[Key, ...] = ()

    @property
    def stamp(self) -> Key | None:
        """The only key, if it is a stamp. A server may ignore it."""
        return self.keys[0] if len(self.keys) == 1 and self.keys[0].kind == "stamp" else None

    @property
    def mixed(self) -> bool:
        """Whether a stamp is one of several keys, which no published request can ask for."""
        return len(self.keys) > 1 and any(key.kind == "stamp" for key in self.keys)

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

    def ties(self, one: Row, other: Row) -> bool:
        """Whether two rows have the same values to sort by. A stamp may hide its milliseconds."""
        return bool(self.keys) and all(
            key.kind != "stamp" and key.read(one) == key.read(other) is not None
            for key in self.keys
        )

    def sort(self, rows: Sequence[Row]) -> list[Row]:
        """Sort rows that begin with the server's first page. Ties stay as they are.

        With an opaque key, the rows must be in the server's order of all keys but the stamps.
        """
        fields = [key for key in self.keys if key.kind != "stamp"]
        lowest = not (fields and rows) or _blanks_are_lowest(fields[0], rows)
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


def _blanks_are_lowest(key: Key, rows: Sequence[Row]) -> bool:
    """Where the server puts empty values, as far as rows that it sorted by `key` show."""
    if all(key.read(row) is not None for row in rows):
        return True
    return (key.read(rows[0]) is None) != key.descending


def _as_met(keys: Sequence[Key], rows: Sequence[Row]) -> _Rank:
    """Ranks the values of `keys` by where they first appear in `rows`."""

    def values(row: Row) -> str:
        return repr([key.read(row) for key in keys])

    places = {value: place for place, value in enumerate(dict.fromkeys(map(values, rows)))}
    return lambda row: places[values(row)]

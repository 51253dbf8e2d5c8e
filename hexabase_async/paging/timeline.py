"""The time line of a scan, and the gaps in it that no reply has covered yet. It does no I/O.

A place on the line is a whole second of `created_at`, because rows may show no more than that. In
a scan that gives the newest item first the seconds are negative, so places always rise.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from operator import itemgetter
from typing import Protocol, Self

from attrs import define, field, frozen

from ..errors import DecodeError
from ..models._schema import Row
from .checkpoint import FIRST, LAST, NO_DIGEST, Remainder, StoredGap, text_digest
from .order import Span
from .sources import SearchPart, ServedPage
from .stamps import EPOCH

_MAX_MARKED = 2000  # a gap with more items is a crowded instant, and comes again after a resume


@frozen
class Placed:
    """Rows with their places on the time line. `within` and `index` need them to be in order."""

    rows: Sequence[Row]
    ids: Sequence[str]
    moments: Sequence[datetime]
    sign: int

    @classmethod
    def of(cls, rows: Sequence[Row], ids: Sequence[str], sign: int) -> Self:
        """Raises `ValueError` unless every row has a readable `created_at`."""
        if len(set(ids)) < len(ids):
            distinct = dict(zip(ids, rows, strict=True))
            ids, rows = [*distinct], [*distinct.values()]
        try:
            moments = [*map(datetime.fromisoformat, map(itemgetter("created_at"), rows))]
            max(moments, default=EPOCH) - EPOCH  # fails if any of them lacks an offset
        except (KeyError, TypeError) as error:
            raise ValueError(error) from None
        return cls(rows, ids, moments, sign)

    @classmethod
    def undated(cls, rows: Sequence[Row], ids: Sequence[str]) -> Self:
        """Rows that have no time to go by, all in one place."""
        distinct = dict(zip(ids, rows, strict=True))
        return cls([*distinct.values()], [*distinct], [EPOCH] * len(distinct), 1)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, span: slice) -> Placed:
        return Placed(self.rows[span], self.ids[span], self.moments[span], self.sign)

    def place(self, index: int) -> int:
        """The place of one row."""
        return self._place(self.moments[index])

    def places(self) -> list[int]:
        """The place of each row."""
        return [*map(self._place, self.moments)]

    def index(self, place: int) -> int:
        """How many rows come before a place."""
        return bisect_left(self.moments, place, key=self._place)

    def within(self, low: int, high: int) -> Placed:
        """The rows from one place to another."""
        return self[self.index(low) : bisect_right(self.moments, high, key=self._place)]

    def runs(self, *, backwards: bool = False) -> bool:
        """Whether the rows are in the order of the line, or in the opposite one."""
        return self.moments == sorted(self.moments, reverse=(self.sign < 0) != backwards)

    def in_order(self) -> Placed:
        """The rows in the order of the line. Ties stay as they are."""
        at = sorted(range(len(self)), key=self.moments.__getitem__, reverse=self.sign < 0)
        return self.picked(at)

    def picked(self, indexes: Sequence[int]) -> Placed:
        """Some of the rows."""
        rows, ids, moments = self.rows, self.ids, self.moments
        picks = [rows[i] for i in indexes], [ids[i] for i in indexes], [moments[i] for i in indexes]
        return Placed(*picks, self.sign)

    def _place(self, moment: datetime) -> int:
        return self.sign * math.floor(moment.timestamp())


class Give(Protocol):
    """Hands rows to the caller of a scan."""

    def __call__(self, placed: Placed, low: int = LAST, high: int = FIRST) -> int:
        """Give those that are new, and count them. They hold every item from `low` to `high`."""


@define(eq=False)
class Gap:
    """Places that may still hold an item that has not been given. Both ends are included.

    Attributes:
        given: The place of each item in it that has been given, by id.
        mark: The digest of those ids. It is all that a checkpoint keeps of them.
    """

    low: int
    high: int
    mark: bytes = NO_DIGEST
    given: dict[str, int] = field(factory=dict)

    def add(self, given: Collection[tuple[str, int]]) -> None:
        """Note items that have been given."""
        if given:
            self.given.update(given)
            self.mark = _mark(self.given)

    def piece(self, low: int, high: int) -> Gap:
        """The part of the gap from one place to another."""
        piece = Gap(low, high)
        piece.add([entry for entry in self.given.items() if low <= entry[1] <= high])
        return piece

    def unseen(self, ids: Sequence[str]) -> Sequence[int]:
        """The indexes of those of the gap's items that have not been given."""
        if not self.given:
            was_given = self.mark != NO_DIGEST and self.mark == _mark(ids)  # before a resume
            return () if was_given else range(len(ids))
        return [index for index, item_id in enumerate(ids) if item_id not in self.given]


def _mark(ids: Collection[str]) -> bytes:
    return text_digest("\n".join(sorted(ids))) if len(ids) <= _MAX_MARKED else NO_DIGEST


class Timeline:
    """The gaps of one scan, in order. They are its whole state: without gaps, it is complete.

    Args:
        dated: False if `created_at` cannot be used. All items then share one place.
    """

    def __init__(self, remainder: Remainder, *, dated: bool = True) -> None:
        self.datastore, self.dated = remainder.datastore, dated
        self.sign = -1 if remainder.newest_first else 1
        self.gaps = [Gap(*gap) for gap in remainder.gaps]

    def remainder(self) -> Remainder:
        """The state as it is now, for a checkpoint."""
        gaps = tuple(StoredGap(gap.low, gap.high, gap.mark) for gap in self.gaps)
        return Remainder(self.datastore, self.sign < 0, gaps)

    def part(self, gaps: Sequence[Gap]) -> SearchPart:
        """What to ask the server for, to get the items of these gaps."""
        return SearchPart([self._span(gap) for gap in gaps if (gap.low, gap.high) != (FIRST, LAST)])

    def place(self, page: ServedPage) -> Placed:
        """The rows of a page, with their places."""
        if not self.dated:
            return Placed.undated(page.rows, page.ids)
        try:
            return Placed.of(page.rows, page.ids, self.sign)
        except ValueError:
            raise DecodeError(
                "a row has no readable created_at, so the scan cannot show that it is whole"
            ) from None

    def unseen(self, placed: Placed) -> Placed:
        """Those of the rows that lie in a gap and have not been given."""
        indexes: list[int] = []
        for gap in self._touched_by(placed):
            start = placed.index(gap.low)
            ids = placed.ids[start : placed.index(gap.high + 1)]
            indexes += [start + index for index in gap.unseen(ids)]
        if indexes and indexes[-1] - indexes[0] + 1 == len(indexes):
            return placed[indexes[0] : indexes[-1] + 1]
        return placed.picked(indexes)

    def note(self, placed: Placed) -> None:
        """Note that these rows have been given."""
        for gap in self._touched_by(placed):
            inside = placed.within(gap.low, gap.high)
            gap.add([*zip(inside.ids, inside.places(), strict=True)])

    def strike(self, low: int, high: int) -> None:
        """Note that every item from one place to another has been given."""
        if low > high:
            return
        left: list[Gap] = []
        for gap in self.gaps:
            if gap.high < low or high < gap.low:
                left.append(gap)
            else:
                ends = (gap.low, low - 1), (high + 1, gap.high)
                left += [gap.piece(*end) for end in ends if end[0] <= end[1]]
        self.gaps = left

    def split(self, gap: Gap, *starts: int) -> list[Gap]:
        """Cut a gap into pieces, of which all but the first begin at these places."""
        lows = sorted({gap.low, *(low for low in starts if gap.low < low <= gap.high)})
        if len(lows) == 1:
            return [gap]
        highs = [*(low - 1 for low in lows[1:]), gap.high]
        pieces, at = [*map(gap.piece, lows, highs)], self.gaps.index(gap)
        self.gaps[at : at + 1] = pieces
        return pieces

    def close_off(self, place: int) -> None:
        """Make what the last gap has before a place a gap of its own, which can be closed now."""
        if self.dated and self.gaps:
            self.split(self.gaps[-1], place)

    def _span(self, gap: Gap) -> Span:
        ends = (None if gap.low == FIRST else gap.low), (None if gap.high == LAST else gap.high)
        first, last = (end if end is None else self.sign * end for end in ends[:: self.sign])
        return Span(first and first * 1000, None if last is None else last * 1000 + 999)

    def _touched_by(self, placed: Placed) -> Iterator[Gap]:
        if placed:
            low, high = placed.place(0), placed.place(-1)
            yield from (gap for gap in self.gaps if gap.low <= high and low <= gap.high)

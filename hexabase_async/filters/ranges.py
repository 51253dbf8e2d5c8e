"""Ranges of numbers, days and times as the server takes them: with both ends included."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any, NamedTuple

from ..models._codecs import NUMBER_TYPES, stamp, write_number
from ..models._times import day_or_moment, day_start, to_day, to_utc

RANGE_TYPES = NUMBER_TYPES | {"date", "datetime"}

# Times are counted in microseconds from the first one that a `datetime` can hold.
_ZERO = datetime.min.replace(tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_LAST = (datetime.max.replace(tzinfo=UTC) - _ZERO) // _TICK
_MILLISECOND, _SECOND = 1000, 1_000_000


class Range(NamedTuple):
    """The `search_value` of a range, and the same test on a value of a row."""

    bounds: tuple[str | None, ...]
    test: Callable[[Any], bool | None]


def range_of(kind: str, low: Any, high: Any, exclusive: bool, zone: tzinfo) -> Range | None:
    """The range between a caller's bounds, or None if it is empty. None is an open end.

    `exclusive` leaves out the bounds of days and times, but it cannot do so for numbers.
    """
    if kind in NUMBER_TYPES:
        low, high = bounds = [v if v is None else write_number(v) for v in (low, high)]
        if None not in bounds and low > high:
            return None
        sent = tuple(v if v is None else format(Decimal(v), "f") for v in bounds)
        return Range(sent, lambda v: (low is None or low <= v) and (high is None or v <= high))

    first, last = 0, _LAST
    if low is not None:
        begins, ends = _extent(kind, low, zone)
        first = ends + 1 if exclusive else begins
    if high is not None:
        begins, ends = _extent(kind, high, zone)
        last = begins - 1 if exclusive else ends
    first += -first % _MILLISECOND  # the server keeps no finer times
    if first > last:
        return None

    def test(value: date) -> bool | None:
        begins, ends = _extent(kind, value, zone)
        if kind == "datetime" and begins % _SECOND == 0:  # rows can hide the milliseconds
            ends += _SECOND - _MILLISECOND
        if first <= begins and ends <= last:
            return True
        return False if ends < first or last < begins else None

    texts = (stamp(_ZERO + ticks * _TICK) for ticks in (first, last))
    return Range(
        tuple(None if v is None else t for v, t in zip((low, high), texts, strict=True)), test
    )


def _extent(kind: str, value: Any, zone: tzinfo) -> tuple[int, int]:
    """The first and last microsecond of a day or a time. A date is stored as any time in it."""
    given = to_day(value, zone) if kind == "date" else day_or_moment(value)
    if isinstance(given, datetime):
        return _ticks(to_utc(given)), _ticks(to_utc(given))
    begins = 0 if given == date.min else _ticks(day_start(given, zone))
    ends = _LAST if given == date.max else _ticks(day_start(given + timedelta(days=1), zone)) - 1
    return begins, ends


def _ticks(moment: datetime) -> int:
    return (moment - _ZERO) // _TICK

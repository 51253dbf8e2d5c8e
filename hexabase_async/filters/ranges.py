"""Ranges of numbers, days and times as the server takes them: with both ends included."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ..models._codecs import Codec, stamp, write_number
from ..models._times import day_or_moment, day_start, to_day, to_utc

# Times are counted in microseconds from the first one that a `datetime` can hold.
_ZERO = datetime.min.replace(tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_LAST = (datetime.max.replace(tzinfo=UTC) - _ZERO) // _TICK
_MILLISECOND, _SECOND = 1000, 1_000_000


class Range(NamedTuple):
    """The `search_value` of a range, and the same test on a value of a row."""

    bounds: tuple[str | None, ...]
    test: Callable[[Any], bool | None]


class _TimeSpan(NamedTuple):
    """A first and a last microsecond."""

    first: int
    last: int


def range_of(
    codec: type[Codec], low: Any, high: Any, exclusive: bool, zone: tzinfo
) -> Range | None:
    """The range between a caller's bounds, or None if it is empty. None is an open end.

    `exclusive` leaves out the bounds of days and times, but it cannot do so for numbers.
    """
    if codec.is_number:
        return _number_range(low, high)
    extent = partial(_extent, codec, zone)
    first = 0 if low is None else _first_tick(extent(low), exclusive)
    last = _LAST if high is None else _last_tick(extent(high), exclusive)
    if first > last:
        return None
    bounds = (None if low is None else _stamp(first), None if high is None else _stamp(last))
    return Range(bounds, partial(_is_within, codec, zone, _TimeSpan(first, last)))


def _number_range(low: Any, high: Any) -> Range | None:
    low, high = (v if v is None else write_number(v) for v in (low, high))
    if low is not None and high is not None and low > high:
        return None
    bounds = tuple(v if v is None else format(Decimal(v), "f") for v in (low, high))
    return Range(bounds, lambda v: (low is None or low <= v) and (high is None or v <= high))


def _first_tick(bound: _TimeSpan, exclusive: bool) -> int:
    first = bound.last + 1 if exclusive else bound.first
    return first + -first % _MILLISECOND  # the server keeps no finer times


def _last_tick(bound: _TimeSpan, exclusive: bool) -> int:
    return bound.first - 1 if exclusive else bound.last


def _is_within(codec: type[Codec], zone: tzinfo, wanted: _TimeSpan, value: date) -> bool | None:
    """Whether a row's value is in the range. None if only a part of what it stands for is."""
    first, last = _extent(codec, zone, value)
    if codec.is_moment and first % _SECOND == 0:  # rows can hide the milliseconds
        last += _SECOND - _MILLISECOND
    if wanted.first <= first and last <= wanted.last:
        return True
    return False if last < wanted.first or wanted.last < first else None


def _extent(codec: type[Codec], zone: tzinfo, value: Any) -> _TimeSpan:
    """The extent of a day or a time. A date is stored as any time in its day."""
    given = to_day(value, zone) if codec.is_day else day_or_moment(value)
    if isinstance(given, datetime):
        return _TimeSpan(_ticks(to_utc(given)), _ticks(to_utc(given)))
    first = 0 if given == date.min else _ticks(day_start(given, zone))
    last = _LAST if given == date.max else _ticks(day_start(given + timedelta(days=1), zone)) - 1
    return _TimeSpan(first, last)


def _stamp(ticks: int) -> str:
    return stamp(_ZERO + ticks * _TICK)


def _ticks(moment: datetime) -> int:
    return (moment - _ZERO) // _TICK

"""Between instants, wall-clock times and days, in any kind of `tzinfo`."""

from __future__ import annotations

import re
import sys
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any

_DAY = timedelta(days=1)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d|\d{8}", re.ASCII)


def localize(wall: datetime, zone: tzinfo, *, strict: bool = False) -> datetime:
    """The instant, in UTC, at which the clocks of `zone` show the naive time `wall`.

    Where the clocks change, a time is skipped or shown twice. That is a `ValueError` if `strict`;
    otherwise the offset from before the change counts.
    """
    if type(zone) is timezone:
        return wall.replace(tzinfo=zone).astimezone(UTC)
    # `replace(tzinfo=)` gives pytz a zone's oldest offset, and dateutil the wrong side of a gap.
    # All of them convert from UTC correctly, so try the offsets on either side of the time.
    as_utc, offsets = wall.replace(tzinfo=UTC), []
    for shift in (-_DAY, _DAY):
        with suppress(OverflowError):
            offsets.append(_offset(as_utc + shift, zone))
    offsets = list(dict.fromkeys(offsets or [_offset(as_utc, zone)]))
    fitting = [offset for offset in offsets if _offset(as_utc - offset, zone) == offset]
    if strict and len(fitting) != 1:
        raise ValueError(f"the clocks change at that time in {zone}; add its UTC offset")
    return as_utc - (fitting or offsets)[0]


def day_start(day: date, zone: tzinfo) -> datetime:
    """The instant at which a day begins in `zone`, in UTC."""
    return localize(datetime.combine(day, time()), zone)


def day_or_moment(value: Any) -> date | datetime:
    """A caller's date, datetime or ISO text as one of the first two."""
    if isinstance(value, date):
        return value
    if isinstance(value, str):
        with suppress(ValueError):
            return (date if _ISO_DAY.fullmatch(value) else datetime).fromisoformat(value)
    raise ValueError(
        "expected a date, a datetime, or ISO text such as '2026-04-01' or '2026-04-01T09:30+09:00'"
    )


def to_utc(moment: datetime) -> datetime:
    """A caller's aware datetime, in UTC."""
    zone: Any = moment.tzinfo
    if moment.utcoffset() is None:
        raise ValueError("the datetime is naive; give it a time zone")
    pytz = sys.modules.get("pytz")
    if (
        pytz
        and isinstance(zone, pytz.tzinfo.DstTzInfo)
        and zone is pytz.timezone(zone.zone)
        and moment.utcoffset() != _offset(moment.astimezone(UTC), zone)
    ):  # given as `tzinfo=`, a pytz zone has its oldest offset, which is +09:19 for Tokyo
        return localize(moment.replace(tzinfo=None), zone, strict=True)
    return moment.astimezone(UTC)


def to_day(value: Any, zone: tzinfo) -> date:
    """The day that a caller means by a date, ISO text, or a datetime at midnight."""
    given = day_or_moment(value)
    if not isinstance(given, datetime):
        return given
    local = given if given.utcoffset() is None else to_utc(given).astimezone(zone)
    if local.time() == time() or (given.time() == time() and given.date() == local.date()):
        return local.date()
    if given.time() == time():
        raise ValueError(f"that midnight is on {local.date()} in {zone}; give the date itself")
    raise ValueError("a date field would lose its time of day; give its date()")


def _offset(moment: datetime, zone: tzinfo) -> timedelta:
    return moment.astimezone(zone).replace(tzinfo=UTC) - moment

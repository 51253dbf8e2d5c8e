"""Dates and times as people and spreadsheets write them."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from datetime import timezone as fixed_offset

from ..._messages import Message, option
from ...models._times import localize

_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911, "明治": 1867}
_ERAS |= dict(zip("RHSTM", _ERAS.values(), strict=True))
_MONTHS = (
    "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER".split()  # noqa: SIM905
)
_WEEKDAYS = "月火水木金土日"
_DAYS = [
    re.compile(pattern + r"(?![0-9])(?: ?\(?(?P<weekday>[月火水木金土日])(?:曜日?)?\)?)?", re.ASCII)
    for pattern in (
        rf"(?:(?P<era>{'|'.join(_ERAS)})\.? ?)?(?P<y>(?(era)(?:\d\d?|元)|\d{{4}}))"
        r" ?[-/.年] ?(?P<m>\d\d?) ?[-/.月] ?(?P<d>\d\d?)(?: ?日(?!曜))?",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.](?P<y>\d{4})",
        r"(?P<d>\d\d?)[- ](?P<name>[A-Z]{3,9})\.?[-, ] ?(?P<y>\d{4})",
        r"(?P<name>[A-Z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
    )
]
_CLOCK = re.compile(
    r"(?:(?P<iso>T)|,? )?(?P<before>午前|午後)? ?(?P<h>\d\d?)"
    r"(?:時|[:時](?P<m>\d\d?)(?:分|[:分](?P<s>\d\d?)(?P<part>\.\d+)?秒?)?)"
    r" ?(?P<after>AM|PM)? ?(?P<zone>Z|UTC|JST|[-+]\d\d(?::?\d\d){0,2})?",
    re.ASCII,
)
# The forms that programs and spreadsheets write, which need none of the above.
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:T[01]\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|\+\d\d:00)?)?", re.ASCII)
_SLASHED = re.compile(r"(\d{4})/(\d\d?)/(\d\d?)(?: (1?\d|2[0-3]):(\d\d)(?::(\d\d))?)?", re.ASCII)
_ZONES = {"UTC": "Z", "JST": "+09:00"}


def parse_date(cell: str, timezone: tzinfo, order: str | None) -> date:
    """The one date that a cell can mean, or a `ValueError` with the reason."""
    moment = _parse(cell, order)
    if moment.tzinfo:
        moment = moment.astimezone(timezone)
    if moment.time() != time():
        raise ValueError(f"a date field would lose its time of day, {moment.time()}")
    return moment.date()


def parse_datetime(cell: str, timezone: tzinfo, order: str | None) -> datetime:
    """The one instant that a cell can mean. With no offset it is in `timezone`."""
    moment = _parse(cell, order)
    if moment.tzinfo is None and type(timezone) is fixed_offset:
        moment = datetime.combine(moment, moment.time(), timezone)
    elif moment.tzinfo is None:
        instant = localize(moment, timezone, strict=True)
        return moment.replace(tzinfo=fixed_offset(moment - instant.replace(tzinfo=None)))
    moment.astimezone(UTC)  # may overflow
    return moment


def _parse(cell: str, order: str | None) -> datetime:
    if _ISO.fullmatch(cell):
        return datetime.fromisoformat(cell)
    if plain := _SLASHED.fullmatch(cell):
        year, month, number, hour, minute, second = map(int, plain.groups("0"))
        return datetime(year, month, number, hour, minute, second)  # noqa: DTZ001
    text = " ".join(unicodedata.normalize("NFKC", cell).upper().replace("−", "-").split())
    for pattern in _DAYS:
        if found := pattern.match(text):
            rest = text[found.end() :]
            if not rest or (clock := _CLOCK.fullmatch(rest)):
                day = _day(found.groupdict(), order)
                return (
                    _at(day, clock.groupdict()) if rest and clock else datetime.combine(day, time())
                )
    if re.match(r"\d\d?[-/.年](\d\d?|[A-Z]{3})[-/.月]\d\d?(?!\d)", text):
        raise ValueError("a two-digit year is ambiguous; write it as 2026/1/5")
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("it looks like a spreadsheet's day number; format the column as dates")
    raise ValueError("expected a date such as 2026/1/5, with a time such as 9:30 if it has one")


def _day(parts: dict[str, str], order: str | None) -> date:
    year = 1 if parts["y"] == "元" else int(parts["y"])
    if parts.get("era") and year:
        year += _ERAS[parts["era"]]
    if "a" in parts:
        day = _year_last(year, int(parts["a"]), int(parts["b"]), order)
    elif "name" in parts:
        months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])]
        day = date(year, months[0] if months else 0, int(parts["d"]))
    else:
        day = date(year, int(parts["m"]), int(parts["d"]))
    if parts["weekday"] not in (None, _WEEKDAYS[day.weekday()]):
        raise ValueError(f"{day} is {_WEEKDAYS[day.weekday()]}曜日")
    return day


def _year_last(year: int, first: int, second: int, order: str | None) -> date:
    days = set()
    for name, (month, day) in {"mdy": (first, second), "dmy": (second, first)}.items():
        if order in (None, name):
            with suppress(ValueError):
                days.add(date(year, month, day))
    if len(days) > 1:
        advice = "give " + option("date_order", "dmy") + " or " + option("date_order", "mdy")
        raise ValueError(Message("the order of day and month is ambiguous", advice=advice))
    if not days:
        raise ValueError("there is no such date")
    return days.pop()


def _at(day: date, clock: dict[str, str]) -> datetime:
    hour = int(clock["h"])
    if half := clock["before"] or clock["after"]:
        if hour > 12 or (hour == 12 and clock["before"]):  # 午後12時 is noon to some, not to all
            raise ValueError("the hour is ambiguous; use the 24-hour clock")
        hour = hour % 12 + (12 if half in ("PM", "午後") else 0)
    minute, second = int(clock["m"] or 0), int(clock["s"] or 0)
    if (hour, minute, second) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    zone = _ZONES.get(clock["zone"], clock["zone"] or "")
    if zone.startswith("-") and not (clock["iso"] or (clock["s"] and zone.count(":") < 2)):
        raise ValueError(
            "it may be a range of times; for a UTC offset write 2026-01-05T10:00-05:00"
        )
    return datetime.fromisoformat(
        f"{day}T{hour:02}:{minute:02}:{second:02}{clock['part'] or ''}{zone}"
    )

"""What a spreadsheet does to a value that it takes for a number or a date."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal
from typing import Any

from ..._messages import option

ADVICE = (
    "Load the column as text in the spreadsheet, and enter the value again. If it is right as it "
    "is, give " + option("allow_damaged", True)
)
# The second form is that of pandas. With few digits, it is more likely a measurement.
EXPONENT = re.compile(r"-?[0-9](?:(?:[.,][0-9]+)?E|\.[0-9]{5,}e)\+[0-9]{2,3}")
DIGITS = 15

_NUMERAL = re.compile(
    r" *[-+]?(?:[0-9]{1,300}(?:\.[0-9]{0,300})?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})? *"
)
_PAIR = re.compile(r"(?:([0-9]{4})[-/])?([0-9]{1,2})[-/]([0-9]{1,2})")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_ROUNDINGS = [Context(prec=DIGITS, rounding=way) for way in (ROUND_DOWN, ROUND_HALF_UP)]
_COPY = re.compile(
    r"(?P<whole>0|[1-9][0-9]{0,39})(?P<fraction>\.[0-9]{1,40})?"
    rf"|(?P<month>[0-9][0-9]?)月(?P<day>[0-9][0-9]?)日|(?P<first>[0-9][0-9]?)-(?P<name>{'|'.join(_MONTHS)})"
)
_HAZARDS = re.compile(
    r"(?P<leading_zero>0[0-9]+)|(?P<plus>\+[0-9]+)|(?P<trailing_zero>[0-9]+\.[0-9]*0)"
    r"|(?P<no_fraction>[0-9]{1,15})|(?P<month_and_day>[0-9][0-9]?[-/][0-9][0-9]?)"
)


def hazard(value: Any) -> str | None:
    """What a value has that a spreadsheet takes from all such cells of a column, or from none."""
    if isinstance(value, datetime):
        return "fraction" if value.microsecond else "seconds" if value.second else None
    found = _HAZARDS.fullmatch(value) if isinstance(value, str) else None
    return found.lastgroup if found else None


def is_damaged(new: Any, stored: Any) -> bool:
    """Whether `new` is what becomes of `stored` when a spreadsheet opens and saves a file."""
    if new == stored:
        return False
    if isinstance(new, str) and isinstance(stored, str):
        return new in copies(stored)
    if isinstance(new, int | Decimal) and isinstance(stored, int | Decimal):
        return new in _shown(Decimal(stored))
    if isinstance(new, datetime) and isinstance(stored, datetime):
        lost = stored - new
        whole_second = not new.microsecond and timedelta() < lost < timedelta(seconds=1)
        whole_minute = not (new.microsecond or new.second) and 0 < lost.total_seconds() < 60
        return whole_second or whole_minute
    return False


def lost_returns(new: Any, stored: Any) -> bool:
    """Whether `new` is the text `stored` with LF for each of its line breaks."""
    return isinstance(stored, str) and new == stored.replace("\r\n", "\n").replace("\r", "\n")


def is_at_risk(text: str) -> bool:
    """Whether a spreadsheet may damage this text, or may have made it."""
    return bool(_NUMERAL.fullmatch(text) or _PAIR.fullmatch(text) or _COPY.fullmatch(text))


def copies(text: str) -> set[str]:
    """What a spreadsheet may save in place of text that it takes for a number or a date."""
    if not _NUMERAL.fullmatch(text):
        return _as_dates(text)
    found = {f"{number.normalize(_ROUNDINGS[0]):f}" for number in _shown(Decimal(text))}
    if len(text) > 2:  # pandas makes floats of a column with a gap, but 2.0 over 2 may be an edit
        found |= {f"{copy}.0" for copy in found if "." not in copy}
    return found


def original_pattern(copy: Any) -> str | None:
    """A PCRE pattern for the text of which `copy` may be one of the `copies`, if it may be one."""
    found = _COPY.fullmatch(copy) if isinstance(copy, str) else None
    if found is None:
        return None
    if not (whole := found["whole"]):
        month = int(found["month"]) if found["month"] else _MONTHS.index(found["name"]) + 1
        return f"{month}[-/]0?{int(found['day'] or found['first'])}"
    if found["fraction"] not in (None, ".0"):
        return rf"{whole}\{found['fraction']}0*"
    if len(whole) > DIGITS and not whole[DIGITS:].strip("0"):  # cut off, or rounded up
        starts = (whole[:DIGITS], int(whole[:DIGITS]) - 1)
        return "|".join(f"{start}[0-9]{{{len(whole) - DIGITS}}}" for start in starts)
    return whole


def originals(texts: list[str]) -> str:
    """One pattern for the originals of texts that have one. The texts themselves do not match."""
    same = "|".join(text.replace(".", r"\.") for text in texts)
    others = "|".join(filter(None, map(original_pattern, texts)))
    return rf"\A(?!(?:{same})\z)\+?0*(?:{others})(?:\.0*)?\z"


def _shown(number: Decimal) -> set[Decimal]:
    """What a spreadsheet keeps of a number: Excel cuts it off, and LibreOffice rounds."""
    return {context.plus(number) for context in _ROUNDINGS}


def _as_dates(text: str) -> set[str]:
    """The ways in which a spreadsheet saves text such as 1-2 or 2026-01-02."""
    if not (found := _PAIR.fullmatch(text)):
        return set()
    year, month, day = (int(part) for part in found.groups("0"))
    if not 1 <= month <= len(_MONTHS):
        return set()
    if year:
        return {f"{year}/{month}/{day}", f"{month}/{day}/{year}"}
    name = _MONTHS[month - 1]
    return {f"{month}月{day}日", f"{month:02}月{day:02}日", f"{day}-{name}", f"{day:02}-{name}"}

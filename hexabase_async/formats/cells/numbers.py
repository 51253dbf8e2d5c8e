"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

from ..._messages import Message, option
from ...models._codecs import write_number

# Not NFKC, which would make 10² into 102 and ① into 1.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NARROW |= str.maketrans("−￥\\\u3000\xa0\u202f", "-¥¥   ")
_AMOUNT = re.compile(r"([-+△▲]?) ?(?:¥|JPY)? ?([-+△▲]?)([0-9.,](?:[0-9., ]*[0-9.,])?) ?(?:円|JPY)?")
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{0,30}[1-9])?")
_SHAPES = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{group} ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{mark}]([0-9]*))?"
    )
    for mark, group in (".,", ",.")
}


def narrow(text: str) -> str:
    """Trimmed, with full-width letters, digits and signs as ASCII."""
    return text.translate(_NARROW).strip()


def decimal_marks(cells: Iterable[str]) -> str:
    """What may be the decimal mark in a file with semicolons, given its number cells.

    Semicolons come from systems with a decimal comma, so it takes a cell such as 12.5 or
    1,234,567 to settle what 1,234 means.
    """
    amounts = filter(None, (_AMOUNT.fullmatch(narrow(cell)) for cell in cells))
    shown = {"".join(_readings(amount[3], ".,")) for amount in amounts}
    return "." if "." in shown and "," not in shown else ".,"


def parse_number(cell: str, marks: str) -> int | Decimal:
    """The one number that a cell can mean, or a `ValueError` with the reason."""
    if plain := _PLAIN.fullmatch(cell):
        if not plain[1]:
            return int(cell)
        if marks == ".":
            return Decimal(cell)
    text = narrow(cell)
    amount = _AMOUNT.fullmatch(text)
    if amount is None or (amount[1] and amount[2]):
        if re.fullmatch(r"[-+]?[0-9](\.[0-9]+)?[eE][-+]?[0-9]{1,3}", text):
            if int(Decimal(text).as_tuple().exponent) <= 0:  # no digit is made up
                return write_number(Decimal(text))
            raise ValueError("a spreadsheet drops digits in this notation; write the number out")
        if re.fullmatch(r"\(.*\)", text):
            raise ValueError("brackets may mean a negative number or an aside; use a minus sign")
        raise ValueError("expected a number such as 1234.5 or -1,234")
    is_yen = "¥" in text or "円" in text
    values = set(_readings(amount[3], "." if is_yen and "." in marks else marks).values())
    if len(values) > 1:
        raise ValueError(
            Message(
                "it is ambiguous in a file with semicolons",
                advice="give " + option("decimal", ".") + " or " + option("decimal", ","),
            )
        )
    if not values:
        other = "," if marks == "." else "."
        fits = _readings(amount[3], other)
        raise ValueError(
            f"if {other!r} is the decimal mark, give " + option("decimal", other)
            if fits
            else "its separators are out of place"
        )
    value = values.pop()
    return write_number(value if amount[1] + amount[2] in ("", "+") else value.copy_negate())


def _readings(digits: str, marks: str) -> dict[str, Decimal]:
    found = {mark: _SHAPES[mark].fullmatch(digits) for mark in marks}
    return {
        mark: Decimal(f"{re.sub('[., ]', '', shape[1])}.{shape[3] or ''}")
        for mark, shape in found.items()
        if shape and (shape[1] or shape[3])
    }

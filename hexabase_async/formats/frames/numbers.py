"""Choosing the Arrow type of a column of numbers."""

from __future__ import annotations

import logging
from contextlib import suppress
from decimal import Decimal
from typing import Any

from ..._messages import Message, option
from ...errors import ValidationError
from ...models._codecs import read_number
from ...models._data import Numbers
from ...models._extras import require

_FLOAT_DIGITS = 15  # a float gives back any decimal this short
_MOST_DIGITS = 38  # of an Arrow decimal
_DIGITS = 18  # pandas cannot multiply two columns that have more
_SCALE = 6


def number_column(name: str, texts: Any, numbers: Numbers, *, steady: bool) -> Any:
    """An Arrow column of numbers, from one that holds the `str` of each.

    Args:
        steady: `"auto"` gives floats even where every number is whole.
    """
    pa = require("pyarrow", "arrow")
    follows_rows = numbers == "auto" and not steady
    if numbers != "decimal" and _are_short(texts):
        floats = texts.cast(pa.float64())
        with suppress(pa.ArrowInvalid):  # one has a fraction
            return floats.cast(pa.int64()) if follows_rows else floats
        return floats
    exact = [text and Decimal(read_number(text)) for text in texts.to_pylist()]
    given = set(exact) - {None}

    def column(convert: Any, kind: Any) -> Any:
        return pa.array([number if number is None else convert(number) for number in exact], kind)

    if follows_rows and all(map(_fits_an_integer, given)):
        return column(int, pa.int64())
    if numbers == "float" or (numbers == "auto" and all(map(_fits_a_float, given))):
        return column(float, pa.float64())
    kind = pa.decimal128(*_decimal_size(name, given, roomy=not follows_rows))
    if not follows_rows:
        _warn_unless_usual(
            name, kind, pa.float64() if numbers == "auto" else pa.decimal128(_DIGITS, _SCALE)
        )
    return pa.array(exact, kind)


def _warn_unless_usual(name: str, kind: Any, usual: Any) -> None:
    if kind != usual:
        cause = (
            f"a number in {name!r} does not fit {usual}, so the column is {kind} this time. "
            "Concatenating it with the columns of other reads may round"
        )
        advice = "For one type every time, give " + option("numbers", "float")
        logging.getLogger("hexabase_async").warning(Message(cause, advice=advice))


def _are_short(texts: Any) -> bool:
    """Whether a float is sure to hold each of these numbers."""
    pc = require("pyarrow.compute", "arrow")
    return (pc.max(pc.binary_length(texts)).as_py() or 0) <= _FLOAT_DIGITS


def _fits_an_integer(number: Decimal) -> bool:
    return number == int(number) and -(2**63) <= number < 2**63


def _fits_a_float(number: Decimal) -> bool:
    return Decimal(repr(float(number))) == number


def _decimal_size(name: str, given: set[Decimal], *, roomy: bool) -> tuple[int, int]:
    """The precision and scale that hold the numbers and, if `roomy`, all that the usual ones do."""
    whole = max((n.adjusted() + 1 for n in given if n.adjusted() > 0), default=1)
    scale = max((len(f"{n:f}".partition(".")[2].rstrip("0")) for n in given), default=0)
    if whole + scale > _MOST_DIGITS:
        raise ValidationError(
            Message(
                f"the numbers in {name!r} need {whole + scale} digits, and a decimal column holds "
                f"{_MOST_DIGITS}",
                advice="Pass " + option("numbers", "float") + " to round them, or leave the field "
                "out with " + option("fields"),
            )
        )
    if not roomy:
        return max(whole + scale, _DIGITS), scale
    scale = max(scale, min(_SCALE, _MOST_DIGITS - whole))
    return min(max(whole, _DIGITS - _SCALE) + scale, _MOST_DIGITS), scale

"""Wording shared by error messages."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Iterable

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 80


def show(value: object) -> str:
    """A `repr` that stays short however large the value is."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge integer"
    return _short.repr(value)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    names = {candidate.casefold(): candidate for candidate in known}
    given = str(name)[:200].casefold()
    cutoff = 0.7 if given.isascii() else 0.5  # "id" and "index" are no slips for "Kind"
    if close := difflib.get_close_matches(given, names, n=1, cutoff=cutoff):
        return f"Did you mean {names[close[0]]!r}?"
    listed = ", ".join(map(repr, list(names.values())[:10])) or "none"
    return f"Known: {listed}{', ...' if len(names) > 10 else '.'}"

"""A short name for a filter, which is the same in every process and every release."""

from __future__ import annotations

import hashlib
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from ..models._codecs import part_of, write_number
from ..models._times import to_utc
from . import Comparison, Filter, Junction, Not
from .conditions import require_depth, require_filter


def fingerprint(where: Filter | None) -> str:
    """16 hex digits. The order of the parts of a filter, or of the values in one, is ignored.

    Change cursors store it, so the result for a given filter must never change.
    """
    require_filter(where)
    return _digest(Filter.all(where), 0)[:16]


def _digest(where: Filter, depth: int) -> str:
    require_depth(depth)
    words = [type(where).__name__]
    if isinstance(where, Not):
        words = ["not", _digest(where.part, depth + 1)]
    elif isinstance(where, Junction):
        parts = {_digest(part, depth + 1) for part in where.parts}
        words = ["any" if where.any_of else "all", *sorted(parts)]
    elif isinstance(where, Comparison):
        values = [_word(value) for value in where.values]
        is_set = where.operator in ("in_", "contains")
        words = [where.operator, where.field, *(sorted(set(values)) if is_set else values)]
    text = "".join(f"{len(word)}:{word}" for word in words)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _word(value: Any) -> str:
    try:
        if isinstance(value, datetime) and value.utcoffset() is not None:
            value = to_utc(value)
        if type(value) in (int, float, Decimal):
            return f"number {write_number(value).as_integer_ratio()}"
    except (ValueError, OverflowError):
        return "invalid"  # the search refuses it, and says why
    if isinstance(value, date):
        return f"text {value.isoformat()}"
    if value is None:
        return "open"
    return f"text {part_of(value, 'id', value) or part_of(value, 'email', None)}"

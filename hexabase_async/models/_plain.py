"""A caller's values in the builtin types, whichever library they come from.

numpy, pandas, polars and pyarrow are never imported: a value of theirs is known by its type.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import Enum
from typing import Any

_BUILTIN = frozenset({str, int, float, bool, type(None), Decimal, date, datetime, list, dict})


def plain(value: Any) -> Any:
    """The builtin value that `value` stands for, or else `value` itself.

    An enum gives its value, a `UUID` its text, and an array or series a list of plain values.
    `pd.NA` and `NaT` give None. NaN stays NaN. The members of a list are left to the caller.
    """
    kind = type(value)
    if kind in _BUILTIN:
        return value
    if isinstance(value, Enum):
        return plain(value.value)
    match kind.__module__.partition(".")[0]:
        case "numpy":
            return _from_numpy(value, sys.modules["numpy"])
        case "pandas":
            return _from_pandas(value, sys.modules["pandas"])
        case "pyarrow" if hasattr(value, "as_py"):
            return plain(value.as_py())
        case "pyarrow" | "polars" if kind.__name__.endswith(("Array", "Series")):
            return _members(value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int):
        return int(value)
    if (uuid := sys.modules.get("uuid")) and isinstance(value, uuid.UUID):
        return str(value)
    return value


def is_empty(value: Any) -> bool:
    """Whether a plain value means "no value"."""
    return value is None or (type(value) is str and not value)


def is_nan(value: Any) -> bool:
    """Whether a plain value is NaN."""
    return value.is_nan() if isinstance(value, Decimal) else type(value) is float and value != value


def _members(values: Iterable[Any]) -> list[Any]:
    return [plain(member) for member in values]


def _from_numpy(value: Any, numpy: Any) -> Any:
    if isinstance(value, numpy.ndarray):
        if value.ndim:
            return _members(value)
        return None if numpy.any(getattr(value, "mask", False)) else plain(value[()])
    if isinstance(value, numpy.datetime64 | numpy.timedelta64):  # item() may give a bare int
        if numpy.isnat(value):
            return None
        unit = numpy.datetime_data(value.dtype)[0]
        if isinstance(value, numpy.timedelta64) or unit in ("Y", "M", "W"):
            return value
        moment = (value if unit == "D" else value.astype("datetime64[us]")).item()
        return moment if isinstance(moment, date) else value
    if isinstance(value, numpy.floating):
        # Through its shortest text: as a double, the float32 0.1 is 0.10000000149011612.
        text = numpy.format_float_scientific(value)
        return Decimal(text) if value.itemsize > 8 else float(text)
    return value.item() if isinstance(value, numpy.generic) else value


def _from_pandas(value: Any, pandas: Any) -> Any:
    if value is pandas.NA or value is pandas.NaT:
        return None
    if isinstance(value, pandas.Timestamp):
        is_past_the_end = value.tzinfo and value.year > date.max.year  # in its zone, but not in UTC
        return (value.tz_convert(UTC) if is_past_the_end else value).to_pydatetime(warn=False)
    if isinstance(value, pandas.Series | pandas.Index):
        return _members(value.array)  # a series would widen its float32 members
    return _members(value) if isinstance(value, pandas.api.extensions.ExtensionArray) else value

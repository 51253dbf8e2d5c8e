"""A pandas, polars or Arrow table as rows to write. None of those libraries is imported."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, Protocol

from ...errors import DecodeError, ValidationError
from ...models._codecs import NUMBER_TYPES, READ_ONLY, is_internal_id
from ...models._plain import is_nan, plain
from ...models._schema import Schema, bad_value
from ...models._text import show
from ...models.items import Item
from ..table.column_names import ID_COLUMNS
from .arrow import cell

_TABLES = {"pandas": ("DataFrame",), "polars": ("DataFrame",), "pyarrow": ("Table", "RecordBatch")}
_SINGLE_PRECISION = ("float32", "float", "float[pyarrow]")  # as the libraries name the type
_FLOAT_DIGITS = 15


class Table(Protocol):
    """A pandas or polars `DataFrame`, or a `pyarrow.Table`."""

    @property
    def shape(self) -> tuple[int, ...]: ...


def as_frame(value: object) -> Frame | None:
    """The table that `value` is, or None if it is something else."""
    if isinstance(value, getattr(sys.modules.get("polars"), "LazyFrame", ())):
        raise ValidationError("a LazyFrame has no rows yet; pass frame.collect()")
    for library, names in _TABLES.items():
        if any(isinstance(value, getattr(sys.modules.get(library), n, ())) for n in names):
            return Frame(library, value)
    return None


class Frame:
    """The columns of a table. Rows count by position, whatever the labels of a pandas index.

    Attributes:
        ids: Each row's `i_id`, or None.
    """

    def __init__(self, library: str, table: Any) -> None:
        self._library = library
        # An unnamed pandas index becomes such a column in Arrow and in Parquet.
        self._columns = [
            (header, column)
            for header, column in _columns(library, table)
            if not str(header).startswith("__index_level_")
        ]
        self._single: set[str] = set()
        ids = next((column for header, column in self._columns if header == "i_id"), None)
        self.ids = [None] * table.shape[0] if ids is None else self._cells(ids)

    def has(self, header: str) -> bool:
        """Whether there is a column with this header."""
        return any(known == header for known, _ in self._columns)

    def rows(self, schema: Schema, also: Collection[str]) -> list[dict[str, Any]]:
        """The rows, by display id.

        Args:
            also: What to keep of `i_id`, `rev_no` and the fields that the server sets.
        """
        kept: dict[str, Any] = {}
        for header, column in self._columns:
            name = _name(header, schema)
            if name in kept:
                raise ValidationError(f"the table has two columns for {name!r}; drop one")
            is_writable = name in schema.fields and schema.fields[name].type not in READ_ONLY
            if is_writable or name in also:
                is_moment = name in schema.fields and schema.codecs[name].is_moment
                kept[name] = _in_utc(self._library, column) if is_moment else column
        self._single = {name for name, column in kept.items() if _is_single(column)}
        cells = {name: self._cells(column) for name, column in kept.items()}
        if "rev_no" in cells:  # pandas makes floats of whole numbers when one is missing
            cells["rev_no"] = [_whole(value) for value in cells["rev_no"]]
        return [{name: cells[name][at] for name in cells} for at in range(len(self.ids))]

    def differences(
        self, values: Mapping[str, Any], item: Item | None, schema: Schema
    ) -> dict[str, Any]:
        """The cells that differ from the item, or all of them if there is none."""
        changes = {
            name: value
            for name, value in values.items()
            if item is None or not self._is_same(name, value, item, schema)
        }
        for name, value in changes.items():
            field = schema.fields[name]
            if field.type == "number" and _is_rounded(value):
                reason = "a float this large has lost digits. Use a column of integers or Decimals"
                raise bad_value(field, value, reason)
            is_title = field.type == "dslookup" and type(value) is str and not is_internal_id(value)
            if is_title and value and item is None:
                reason = "a title cannot be written. Put item ids in this column, or drop it"
                raise bad_value(field, value, reason)
        return changes

    def _is_same(self, name: str, value: Any, item: Item, schema: Schema) -> bool:
        field = schema.fields[name]
        with suppress(KeyError, DecodeError):
            held: Any = cell(field, item[name])
            held = Decimal(repr(held)) if type(held) is float else held
            if type(value) is float and isinstance(held, int | Decimal):
                rounded = float(Decimal(held))
                return value == (_shortest(rounded) if name in self._single else rounded)
            if type(value) is type(held) and value == held:
                return True
            is_set = field.type in ("checkbox", "users") and type(value) is type(held) is list
            if is_set and sorted(value, key=repr) == sorted(held, key=repr):
                return True  # the server lists them in no fixed order
            if field.type == "dslookup" and value == (item.raw.get(name) or None):
                return True  # the title in a plain row, which a looked-up row may not repeat
            if field.type not in NUMBER_TYPES and isinstance(held, int | Decimal):
                return value in (held, str(held))  # of an unknown type, which may be a text column
        return schema.unchanged(name, value, item)

    def _cells(self, column: Any) -> list[Any]:
        if self._library == "pandas":
            values = column.tolist()
        else:
            values = column.to_list() if self._library == "polars" else column.to_pylist()
        cells = [None if is_nan(value := plain(given)) else value for given in values]
        return [value and _shortest(value) for value in cells] if _is_single(column) else cells


def _columns(library: str, table: Any) -> Iterator[tuple[object, Any]]:
    if library == "polars":
        yield from ((column.name, column) for column in table.get_columns())
    elif library == "pyarrow":
        yield from zip(table.column_names, table.columns, strict=True)
    else:
        yield from table.items()
        for level, header in enumerate(table.index.names):
            if header is not None and header not in table.columns:
                yield header, table.index.get_level_values(level)


def _name(header: object, schema: Schema) -> str:
    """The display id for a header, which may also be an internal id or a caption."""
    header = plain(header)
    if header in ID_COLUMNS and header in schema.readers:
        raise ValidationError(
            f"column {header!r} could be the item's own {header} or the field of that name. Drop "
            f"it, or rename it to the field's internal id, {schema.fields[header].id!r}"
        )
    if isinstance(header, str) and (header in schema.readers or header in ID_COLUMNS):
        return header
    fields = [schema.fields[name] for name in schema.readers]
    found = [field.display_id for field in fields if header in (field.id, field.name)]
    if len(found) > 1:
        raise ValidationError(
            f"column {show(header)} is the caption of {' and '.join(map(repr, found))}. Rename it "
            "to one of these display ids"
        )
    if not found:
        reason = schema.no_such_field(header)
        raise ValidationError(f"rename or drop the column {show(header)}: {reason}")
    return found[0]


def _in_utc(library: str, column: Any) -> Any:
    """Times with a zone as UTC, since Python has no year 10000 for the end of 9999 in Japan."""
    if library == "polars":
        has_zone = getattr(column.dtype, "time_zone", None)
        return column.dt.convert_time_zone("UTC") if has_zone else column
    if library == "pyarrow":
        has_zone = getattr(column.type, "tz", None)
        return (
            column.cast(sys.modules[library].timestamp(column.type.unit, "UTC"))
            if has_zone
            else column
        )
    has_zone = getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "tz", None)
    return sys.modules[library].Series(column).dt.tz_convert("UTC") if has_zone else column


def _is_single(column: Any) -> bool:
    kind = column.dtype if hasattr(column, "dtype") else column.type
    return str(kind).lower() in _SINGLE_PRECISION


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_rounded(value: object) -> bool:
    """Whether this is a float past the range in which floats hold every whole number."""
    if not (isinstance(value, float) and math.isfinite(value) and abs(value) >= 2**53):
        return False
    return float(f"{value:.{_FLOAT_DIGITS}g}") != value


def _shortest(value: float) -> float:
    """The shortest decimal that is the same in single precision: 0.1, not 0.10000000149."""
    with suppress(OverflowError):
        bits = struct.pack("f", value)
        (single,) = struct.unpack("f", bits)
        for digits in range(1, 10):
            if struct.pack("f", short := float(f"{single:.{digits}g}")) == bits:
                return short
    return value

"""A pandas, polars or Arrow table as rows to write. None of those libraries is imported."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple, Protocol

from ...errors import DecodeError, ValidationError
from ...models._choices import UnknownName
from ...models._codecs import is_internal_id
from ...models._derived import why_derived
from ...models._plain import is_nan, plain
from ...models._schema import Schema, bad_value
from ...models._text import show
from ...models.fields import FileRef, ItemRef
from ...models.items import Item
from ..table.column_names import ID_COLUMNS
from .arrow import cell

_TABLES = {"pandas": ("DataFrame",), "polars": ("DataFrame",), "pyarrow": ("Table", "RecordBatch")}
_SINGLE_PRECISION = ("float32", "float", "float[pyarrow]")  # as the libraries name the type
_FLOAT_DIGITS = 15


class TableLike(Protocol):
    """A pandas or polars `DataFrame`, or a `pyarrow.Table`."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class FrameRow(NamedTuple):
    """One row of a table.

    Attributes:
        cells: By display id.
        id: The item that it was read from, if it says.
        rev_no: The revision that it was read at.
        was: What each edited cell held in the original. None if no original has this row.
        shared: The other cells whose list is the very object in the original, as after pandas'
            `copy()`. A change in place shows in both tables, so they may be edits too.
    """

    cells: dict[str, Any]
    id: str | None
    rev_no: int | None
    was: dict[str, Any] | None = None
    shared: tuple[str, ...] = ()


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
        self._lists: dict[str, list[Any]] = {}  # the objects in pandas' columns of lists
        self._height = table.shape[0]
        self.ids = self._cells_under("i_id")

    def has(self, header: str) -> bool:
        """Whether there is a column with this header."""
        return any(known == header for known, _ in self._columns)

    def rows(self, schema: Schema, also: Collection[str]) -> list[dict[str, Any]]:
        """The rows, by display id.

        Args:
            also: What to keep of `i_id`, `rev_no` and the fields that the server sets.
        """
        kept = self._wanted_columns(schema, also)
        self._single = {name for name, column in kept.items() if _is_single(column)}
        if self._library == "pandas":
            lists = (name for name, codec in schema.codecs.items() if codec.is_list)
            self._lists = {name: kept[name].tolist() for name in lists if name in kept}
        cells = {name: self._cells(column) for name, column in kept.items()}
        if "rev_no" in cells:  # pandas makes floats of whole numbers when one is missing
            cells["rev_no"] = [_whole(value) for value in cells["rev_no"]]
        return [{name: cells[name][at] for name in cells} for at in range(len(self.ids))]

    def edits(
        self, original: Frame | None, schema: Schema, keys: Sequence[str], also: Collection[str]
    ) -> list[FrameRow]:
        """`rows`, each compared with the row of `original` that has its key.

        Args:
            keys: The key fields, or none to go by `i_id`.
        """
        rows = self._frame_rows(schema, also)
        if original is None:
            return rows
        earlier = _Originals(original, schema, keys, also)
        objects = chain.from_iterable(original._lists.values())
        theirs = {id(held) for held in objects if type(plain(held)) is list}
        for at, row in enumerate(rows):
            if (was := self._edited(row, earlier.find(row), schema)) is not None:
                shared = (n for n, cells in self._lists.items() if id(cells[at]) in theirs)
                rows[at] = row._replace(was=was, shared=tuple(n for n in shared if n not in was))
        return rows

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
            field, codec = schema.fields[name], schema.codecs[name]
            if codec.is_number and not codec.read_only and _is_rounded(value):
                reason = "a float this large has lost digits. Use a column of integers or Decimals"
                raise bad_value(field, value, reason)
            is_title = type(value) is str and value and not is_internal_id(value)
            if is_title and codec.refers_to is ItemRef and item is None:
                reason = "a title cannot be written. Put item ids in this column, or drop it"
                raise bad_value(field, value, reason)
        return changes

    def _wanted_columns(self, schema: Schema, also: Collection[str]) -> dict[str, Any]:
        """The writable columns and those in `also`, by display id."""
        kept: dict[str, Any] = {}
        for header, column in self._columns:
            if (name := _name(header, schema)) is None:
                continue
            if name in kept:
                raise ValidationError(f"the table has two columns for {name!r}; drop one")
            is_writable = name in schema.fields and not schema.codecs[name].read_only
            if is_writable or name in also:
                is_moment = name in schema.fields and schema.codecs[name].is_moment
                kept[name] = _in_utc(self._library, column) if is_moment else column
        return kept

    def _frame_rows(self, schema: Schema, also: Collection[str]) -> list[FrameRow]:
        ids = [value or None if type(value) is str else None for value in self.ids]
        revisions = [_whole(value) for value in self._cells_under("rev_no")]
        revisions = [value if type(value) is int else None for value in revisions]
        return list(map(FrameRow, self.rows(schema, also), ids, revisions))

    def _edited(
        self, row: FrameRow, before: Mapping[str, Any] | None, schema: Schema
    ) -> dict[str, Any] | None:
        """What the edited cells held. A column that the original lacks was empty."""
        if before is None:
            return None
        was = {name: before.get(name) for name in row.cells if name in schema.fields}
        return {n: v for n, v in was.items() if not self._is_as_in(was, n, row.cells[n], schema)}

    def _is_as_in(self, cells: Mapping[str, Any], name: str, value: Any, schema: Schema) -> bool:
        if (same := self._equals(name, value, cells[name], schema)) is not None:
            return same
        try:
            return schema.unchanged(name, value, cells)
        except UnknownName:  # an address that is still to be looked up
            return False

    def _is_same(self, name: str, value: Any, item: Item, schema: Schema) -> bool:
        with suppress(KeyError, DecodeError):
            held = cell(schema.fields[name], item[name])
            if (same := self._equals(name, value, held, schema)) is not None:
                return same
            is_lookup = schema.codecs[name].refers_to is ItemRef
            if is_lookup and value == (item.raw.get(name) or None):
                return True  # the title in a plain row, which a looked-up row may not repeat
        return schema.unchanged(name, value, item)

    def _equals(self, name: str, value: Any, held: Any, schema: Schema) -> bool | None:
        """Whether a cell of this table is `held`. None if only writing both can tell."""
        codec = schema.codecs[name]
        held = Decimal(repr(held)) if type(held) is float else held
        if type(value) is float and isinstance(held, int | Decimal):
            rounded = float(Decimal(held))
            return value == (_shortest(rounded) if name in self._single else rounded)
        if type(value) is type(held) and value == held:
            return True
        is_set = codec.is_list and codec.refers_to is not FileRef  # listed in no fixed order
        if is_set and type(value) is type(held) is list:
            return sorted(value, key=repr) == sorted(held, key=repr) or None
        if not codec.is_number and isinstance(held, int | Decimal):
            return value in (held, str(held))  # of an unknown type, which may be a text column
        return None

    def _cells_under(self, header: str) -> list[Any]:
        column = next((column for known, column in self._columns if known == header), None)
        return [None] * self._height if column is None else self._cells(column)

    def _cells(self, column: Any) -> list[Any]:
        if self._library == "pandas":
            values = column.tolist()
        else:
            values = column.to_list() if self._library == "polars" else column.to_pylist()
        cells = [None if is_nan(value := plain(given)) else value for given in values]
        return [value and _shortest(value) for value in cells] if _is_single(column) else cells


class _Originals:
    """The rows of a table as it was read, to be found by key."""

    def __init__(
        self, frame: Frame, schema: Schema, keys: Sequence[str], also: Collection[str]
    ) -> None:
        self._schema, self._keys = schema, keys
        try:
            rows = frame._frame_rows(schema, also)
        except ValidationError as error:
            raise ValidationError(f"in original=, {error}") from None
        for name in keys or ["i_id"]:
            if rows and name not in rows[0].cells:
                raise ValidationError(f"original= has no column {name!r} to match the rows by")
        self._by_key: dict[object, list[FrameRow]] = {}
        self._by_key_and_id: dict[object, FrameRow] = {}
        for row in rows:
            self._by_key.setdefault(key := self._key(row), []).append(row)
            self._by_key_and_id[key, row.id] = row

    def find(self, row: FrameRow) -> Mapping[str, Any] | None:
        """The cells that the row's key had. Its id tells rows with one key, or with none, apart."""
        key = self._key(row)
        if row.id and (same := self._by_key_and_id.get((key, row.id))):
            return same.cells
        alike = [] if key is None else self._by_key.get(key, [])
        if len(alike) > 1:
            raise ValidationError(
                f"original= has several rows with the key {show(key)}. Keep the i_id column in both"
            )
        return alike[0].cells if alike else None

    def _key(self, row: FrameRow) -> object:
        """The key as it would be written, so that 1.0 is 1. None if a part of it is empty."""
        parts = tuple(self._part(name, row.cells.get(name)) for name in self._keys) or (row.id,)
        return None if None in parts else parts

    def _part(self, name: str, value: Any) -> object:
        try:
            return self._schema.encode_value(self._schema.fields[name], value)
        except (ValidationError, UnknownName):  # such as an option that has been renamed since
            return repr(value)


def _in_utc(library: str, column: Any) -> Any:
    """A column of aware times in UTC. In Japan, the usual "no end" is past Python's last year."""
    if library == "polars":
        is_aware = getattr(column.dtype, "time_zone", None)
        return column.dt.convert_time_zone("UTC") if is_aware else column
    if library == "pyarrow":
        is_aware, pyarrow = getattr(column.type, "tz", None), sys.modules["pyarrow"]
        return column.cast(pyarrow.timestamp(column.type.unit, "UTC")) if is_aware else column
    kind = getattr(column.dtype, "pyarrow_dtype", column.dtype)
    is_aware = getattr(kind, "tz", None)
    return sys.modules["pandas"].Series(column).dt.tz_convert("UTC") if is_aware else column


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


def _name(header: object, schema: Schema) -> str | None:
    """The display id for a header, which may be an internal id or a caption. None if derived."""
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
    if not found and why_derived(header, schema):
        return None
    if not found:
        reason = schema.no_such_field(header)
        raise ValidationError(f"rename or drop the column {show(header)}: {reason}")
    return found[0]


def _is_single(column: Any) -> bool:
    kind = column.dtype if hasattr(column, "dtype") else column.type
    return str(kind).lower() in _SINGLE_PRECISION


def _whole(value: Any) -> Any:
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

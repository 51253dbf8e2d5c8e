"""Rows as Arrow columns, and the pandas and polars views of them.

A page of strings crosses to Arrow in one call. Each column is then cast there, or its distinct
values are read by the field's own codec. Any other page is read row by row.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from itertools import repeat
from operator import contains
from typing import Any, Literal, TypeAlias

import orjson

from ...errors import ConflictError, ValidationError
from ...models._codecs import CHOICE_TYPES, LIST_TYPES, NUMBER_TYPES, TEXT_TYPES, read_number
from ...models._extras import require
from ...models._schema import Row, Schema
from ...models._text import show
from ...models.fields import Field
from ...models.items import UNREADABLE, Item, RowMapping
from ..table.column_names import ID_COLUMNS, Headers, column_names

Numbers: TypeAlias = Literal["auto", "float", "decimal"]

_KNOWN_TYPES = {*TEXT_TYPES, *CHOICE_TYPES, *LIST_TYPES, "date", "datetime", "dslookup"}
_PLAIN_NUMBER = r"^-?[0-9]{1,15}(\.[0-9]+)?$"
_FLOAT_DIGITS = 15  # a float gives back any decimal this short
_ROWS_PER_CAST = 50_000


def require_numbers(numbers: object) -> None:
    """Refuse a value that `numbers=` does not take."""
    if numbers not in ("auto", "float", "decimal"):
        raise ValidationError(f"numbers must be 'auto', 'float' or 'decimal', not {show(numbers)}")


def cell(field: Field, value: Any) -> Any:
    """An item's value as its column holds it. Numbers stay exact here."""
    if value is None:
        return None
    if field.type == "dslookup":
        return value.title
    if field.type in ("users", "file"):
        return [ref.name if field.type == "users" else ref.id for ref in value]
    if field.type in _KNOWN_TYPES or isinstance(value, str) or type(value) in (int, float, Decimal):
        return value
    return orjson.dumps(value, default=str).decode()


class Columns:
    """Collects pages of rows, and gives them as one table.

    Args:
        names: The display ids of the columns. By default, every field that holds values.
        ids: Begin with `i_id` and `rev_no`.
        view: The mapping that reads one of these rows.
    """

    def __init__(
        self,
        schema: Schema,
        names: Sequence[str] | None = None,
        *,
        ids: bool = True,
        numbers: Numbers = "auto",
        headers: Headers = "ids",
        view: Callable[[Row, Schema], RowMapping] = Item,
    ) -> None:
        require_numbers(numbers)
        self._pa = pa = require("pyarrow", "arrow")
        self._pc = require("pyarrow.compute", "arrow")
        self._schema, self._numbers, self._view, self._ids = schema, numbers, view, ids
        self._fields = [schema.fields[n] for n in (schema.readers if names is None else names)]
        names = [field.display_id for field in self._fields]
        self._headers = column_names(schema, names, headers)
        # Rows are keyed by internal id when a field has the name of a system key.
        self._keys = {f: f.id if schema.shadowed else f.display_id for f in self._fields}
        self._strings = pa.struct([(k, pa.string()) for k in (*ID_COLUMNS, *self._keys.values())])
        self._pages: list[Any] = []  # still strings
        self._size = self._waiting = 0  # rows in all, and in those pages
        self._chunks: dict[str, list[Any]] = {name: [] for name in names}
        self._id_chunks: dict[str, list[Any]] = {name: [] for name in ID_COLUMNS}
        self._texts: set[str] = set()  # fields of an unknown type that are not all numbers

    def add(self, rows: Sequence[Row], schema: Schema | None = None) -> None:
        """Take a page of raw rows, and their schema if it may have changed."""
        if rows and schema is not None and schema is not self._schema:
            self._cast_pages()
            self._follow(schema)
        self._size += len(rows)
        if (page := self._as_strings(rows)) is None:
            self._cast_pages()
            self._add_rows(rows)
            return
        self._pages.append(page)
        self._waiting += len(rows)
        if self._waiting >= _ROWS_PER_CAST:
            self._cast_pages()

    def table(self) -> Any:
        """Every row so far, as a `pyarrow.Table`."""
        pa = self._pa
        self._cast_pages()
        columns = []
        for field in self._fields:
            name = field.display_id
            column = pa.chunked_array(self._chunks[name], self._type(field))
            unknown = field.type not in _KNOWN_TYPES and column.null_count < len(column)
            if field.type in NUMBER_TYPES or (unknown and name not in self._texts):
                column = self._typed_numbers(name, column)
            columns.append(column)
        if not self._ids:
            return pa.table(columns, names=self._headers)
        item_ids, revisions = (pa.chunked_array(c, pa.string()) for c in self._id_chunks.values())
        columns = [item_ids, revisions.cast(pa.int64()), *columns]
        return pa.table(columns, names=[*ID_COLUMNS, *self._headers])

    def _follow(self, schema: Schema) -> None:
        """Go on under another schema. A field that a datastore gains meanwhile is left out."""
        before = {field.display_id: field for field in self._fields}
        for name in before if schema.of_items else {**before, **schema.readers}:
            old, new = before.get(name), schema.fields.get(name)
            if old and new and (old.id, old.type) == (new.id, new.type):
                continue
            if any(field and (schema.of_items or field.raw) for field in (old, new)):
                raise ConflictError(f"field {name!r} changed during the read. Read again")
            if new:  # a column that the report does not describe shows only where it has a value
                self._fields.append(new)
                self._headers.append(name)
                self._chunks[name] = [self._array(new, [None] * self._size)]
        self._schema = schema

    def _as_strings(self, rows: Sequence[Row]) -> Any:
        """The page in Arrow, if it holds only strings, under the expected keys."""
        if self._view is not Item:
            return None
        try:
            page = self._pa.array(rows, self._strings)
        except (self._pa.ArrowException, UnicodeError):
            return None
        for field, key in self._keys.items():
            other = field.display_id if key == field.id else field.id
            if page.field(key).null_count == len(rows) and any(map(contains, rows, repeat(other))):
                return None
        return page

    def _add_rows(self, rows: Sequence[Row]) -> None:
        views: list[Any] = [self._view(row, self._schema) for row in rows]
        if self._ids:
            self._id_chunks["i_id"].append([view.id for view in views])
            self._id_chunks["rev_no"].append([_text(view.rev_no) for view in views])
        for field in self._fields:
            name = field.display_id
            values = [view.get(name) for view in views]
            self._chunks[name].append(self._array(field, values))

    def _cast_pages(self) -> None:
        if not self._pages:
            return
        pa, pc = self._pa, self._pc
        rows, self._pages, self._waiting = pa.concat_arrays(self._pages), [], 0

        def strings(name: str) -> Any:
            column = rows.field(name)
            blank = pc.equal(column, "")
            return pc.if_else(blank, None, column) if blank.true_count else column

        for name, chunks in self._id_chunks.items():
            chunks.append(strings(name))
        for field, key in self._keys.items():
            column = self._cast(field, strings(key), rows.field("i_id"))
            self._chunks[field.display_id].append(column)

    def _cast(self, field: Field, strings: Any, item_ids: Any) -> Any:
        pa, pc, name = self._pa, self._pc, field.display_id
        if field.type in TEXT_TYPES or field.type == "dslookup":
            return strings
        if field.type in NUMBER_TYPES and self._are_plain(strings):
            return strings
        if field.type == "datetime":
            with suppress(pa.ArrowInvalid):
                return strings.cast(self._type(field))
        encoded, values = strings.dictionary_encode(null_encoding="encode"), []
        read = self._schema.readers[name]
        for text in encoded.dictionary.to_pylist():
            try:
                values.append(read({field.id: text}))
            except UNREADABLE:  # an item raises the error that names it
                item_id = item_ids[pc.index(strings, text).as_py()].as_py()
                values.append(Item({"i_id": item_id, field.id: text}, self._schema)[name])
        return self._array(field, values).take(encoded.indices)

    def _array(self, field: Field, values: list[Any]) -> Any:
        cells = [cell(field, value) for value in values]
        if field.type not in _KNOWN_TYPES:  # numbers wait as text, until all of them are known
            if field.type not in NUMBER_TYPES and any(isinstance(c, str) for c in cells):
                self._texts.add(field.display_id)
            cells = [*map(_text, cells)]
        return self._pa.array(cells, self._type(field))

    def _type(self, field: Field) -> Any:
        pa = self._pa
        if field.type == "datetime":
            return pa.timestamp("us", _zone_name(self._schema.timezone))
        if field.type in LIST_TYPES:
            return pa.list_(pa.string())
        return pa.date32() if field.type == "date" else pa.string()

    def _are_plain(self, strings: Any) -> bool:
        """Whether Arrow reads these numbers just as Python does, and a float holds each."""
        pc = self._pc
        return (pc.max(pc.binary_length(strings)).as_py() or 0) <= _FLOAT_DIGITS and bool(
            pc.all(pc.match_substring_regex(strings, _PLAIN_NUMBER), min_count=0).as_py()
        )

    def _typed_numbers(self, name: str, strings: Any) -> Any:
        pa = self._pa
        if self._numbers != "decimal" and self._are_plain(strings):
            floats = strings.cast(pa.float64())
            with suppress(pa.ArrowInvalid):  # one has a fraction
                return floats.cast(pa.int64()) if self._numbers == "auto" else floats
            return floats
        exact = [text and read_number(text) for text in strings.to_pylist()]
        given = {number for number in exact if number is not None}
        if self._numbers == "auto" and all(type(n) is int and -(2**63) <= n < 2**63 for n in given):
            return pa.array(exact, pa.int64())
        if self._numbers == "float" or (
            self._numbers == "auto" and all(Decimal(repr(float(Decimal(n)))) == n for n in given)
        ):
            return pa.array([n if n is None else float(Decimal(n)) for n in exact], pa.float64())
        scale = max((-int(Decimal(n).as_tuple().exponent) for n in given), default=0)
        # At least 18 digits, so that a cell can grow, and at most that, so that products fit.
        digits = max([18, *(max(Decimal(n).adjusted() + 1, 1) + scale for n in given)])
        if digits > 38:
            raise ValidationError(
                f"the numbers in {name!r} need {digits} digits, and a decimal column holds 38. "
                "Pass numbers='float' to round them, or leave the field out"
            )
        return pa.array(
            [n if n is None else Decimal(n) for n in exact], pa.decimal128(digits, scale)
        )


def to_pandas(table: Any) -> Any:
    """The table as a pandas frame, in which an empty cell changes no column's type."""
    pa, pd = require("pyarrow", "pandas"), require("pandas", "pandas")

    def dtype(kind: Any) -> Any:
        if pa.types.is_decimal(kind) or pa.types.is_date(kind):
            return pd.ArrowDtype(kind)
        return {pa.int64(): pd.Int64Dtype(), pa.float64(): pd.Float64Dtype()}.get(kind)

    # Lists are Python's: pandas cannot read Arrow's list type back from Parquet.
    lists = {
        field.name: at for at, field in enumerate(table.schema) if pa.types.is_list(field.type)
    }
    frame = table.drop_columns(list(lists)).to_pandas(types_mapper=dtype)
    for name, at in lists.items():
        frame.insert(at, name, pd.Series(table[name].to_pylist(), dtype=object))
    return frame


def to_polars(table: Any) -> Any:
    """The table as a polars frame."""
    return require("polars", "polars").from_arrow(table)


def _text(value: Any) -> str | None:
    return value if value is None else str(value)


def _zone_name(zone: tzinfo) -> str:
    """The zone in a form that Arrow, pandas and polars all take, or else UTC."""
    if isinstance(name := getattr(zone, "key", None) or getattr(zone, "zone", None), str):
        return name
    if isinstance(zone, timezone):
        hours, rest = divmod(zone.utcoffset(None), timedelta(hours=1))
        if hours and not rest and -12 <= hours <= 14:
            return f"{hours:+03}:00"
    return "UTC"

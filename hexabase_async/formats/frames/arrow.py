"""Rows as Arrow columns, and the pandas and polars views of them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import orjson

from ...errors import ConflictError, ValidationError
from ...models._codecs import codec_of
from ...models._columns import ColumnDecoder, Texts, id_columns, sent_texts
from ...models._data import Numbers, require_numbers
from ...models._extras import require
from ...models._schema import Row, Schema
from ...models._text import show
from ...models.fields import Field, ItemRef
from ...models.items import Item, RowMapping
from ..table.column_names import ID_COLUMNS, Headers, column_names
from .numbers import number_column

Dates: TypeAlias = Literal["date", "datetime"]


def require_dates(dates: object) -> None:
    """Refuse a value that `dates=` does not take."""
    if dates not in ("date", "datetime"):
        raise ValidationError(f"dates must be 'date' or 'datetime', not {show(dates)}")


def cell(field: Field, value: Any) -> Any:
    """An item's value as its column holds it. Numbers stay exact here."""
    codec = codec_of(field)
    if value is None or isinstance(value, str) or type(value) in (int, float, Decimal):
        return value
    return codec.shown(value) if codec.is_known else orjson.dumps(value, default=str).decode()


class TableBuilder:
    """Collects pages of rows, and gives them as one table.

    Args:
        names: The display ids of the columns. By default, every field that holds values.
        ids: Begin with `i_id` and `rev_no`.
        view: The mapping that reads one of these rows.
        steady: No type depends on the rows, so that the tables of several reads fit together.

    Attributes:
        size: The number of rows so far.
    """

    def __init__(
        self,
        schema: Schema,
        names: Sequence[str] | None = None,
        *,
        ids: bool = True,
        numbers: Numbers = "auto",
        headers: Headers = "ids",
        view: type[RowMapping] = Item,
        steady: bool = False,
    ) -> None:
        require_numbers(numbers)
        self._pa = require("pyarrow", "arrow")
        self._schema, self._view, self._ids = schema, view, ids
        self._numbers, self._steady = numbers, steady
        names = [*schema.readers] if names is None else names
        self._headers = column_names(schema, names, headers)
        self._columns = {name: _ColumnBuilder(schema, name, view) for name in names}
        self._item_ids: list[Any] = []
        self._revisions: list[Any] = []
        self.size = 0

    def add(self, rows: Sequence[Row], schema: Schema | None = None) -> None:
        """Take a page of raw rows, and their schema if it may have changed."""
        if not rows:
            return
        if schema is not None and schema is not self._schema:
            self._follow(schema)
        names = [*self._columns]
        # The cells of a report depend on other keys of their row.
        sent = sent_texts(rows, self._schema, names) if self._view is Item else [None] * len(names)
        for column, texts in zip(self._columns.values(), sent, strict=True):
            column.add(rows, texts)
        if self._ids:
            item_ids, revisions = id_columns(rows, self._schema)
            self._item_ids.append(self._pa.array(item_ids, self._pa.string()))
            self._revisions.append(self._pa.array(revisions, self._pa.int64()))
        self.size += len(rows)

    def table(self) -> Any:
        """Every row so far, as a `pyarrow.Table`."""
        pa = self._pa
        columns = [column.finish(self._numbers, self._steady) for column in self._columns.values()]
        if not self._ids:
            return pa.table(columns, names=self._headers)
        ids = (
            pa.chunked_array(self._item_ids, pa.string()),
            pa.chunked_array(self._revisions, pa.int64()),
        )
        return pa.table([*ids, *columns], names=[*ID_COLUMNS, *self._headers])

    def _follow(self, schema: Schema) -> None:
        """Go on under another schema. A field that a datastore gains meanwhile is left out."""
        before = {name: column.field for name, column in self._columns.items()}
        for name in before if schema.of_items else {**before, **schema.readers}:
            old, new = before.get(name), schema.fields.get(name)
            if old and new and (old.id, old.type) == (new.id, new.type):
                self._columns[name].follow(schema)
            elif any(field and (schema.of_items or field.raw) for field in (old, new)):
                raise ConflictError(f"field {name!r} changed during the read. Read again")
            elif new:  # a column that the report does not describe shows only where it has a value
                self._headers.append(name)
                self._columns[name] = _ColumnBuilder(schema, name, self._view, blanks=self.size)
        self._schema = schema


class _ColumnBuilder:
    """One field's cells. Numbers wait as text, since the last of them can decide their type."""

    def __init__(
        self, schema: Schema, name: str, view: type[RowMapping], *, blanks: int = 0
    ) -> None:
        self._pa = pa = require("pyarrow", "arrow")
        self.field, self._view = schema.fields[name], view
        self._codec = codec_of(self.field)
        self._type = _arrow_type(pa, self.field, schema.timezone)
        self._chunks = [pa.nulls(blanks, self._type)] if blanks else []
        self._has_text = False
        self.follow(schema)

    def follow(self, schema: Schema) -> None:
        """Read the next rows by this schema."""
        convert = _number_text if self._codec.is_number else self._cell
        self._decoder = ColumnDecoder(schema, self.field.display_id, convert, list, self._view)

    def add(self, rows: Sequence[Row], texts: Texts) -> None:
        """Take a page."""
        pa = self._pa
        if texts is not None and self._codec.is_moment:
            with suppress(pa.ArrowInvalid):  # Arrow parses the usual forms much quicker
                strings = pa.array([text or None for text in texts], pa.string())
                return self._chunks.append(strings.cast(self._type))
        are_titles = texts is not None and self._codec.refers_to is ItemRef
        cells = texts if are_titles else self._decoder.read(rows, texts)
        return self._chunks.append(pa.array(cells, self._type))

    def finish(self, numbers: Numbers, steady: bool) -> Any:
        """The whole column."""
        pa, pc = self._pa, require("pyarrow.compute", "arrow")
        column = pa.chunked_array(self._chunks, self._type)
        if self._type == pa.string() and pc.any(blank := pc.equal(column, "")).as_py():
            column = pc.if_else(blank, None, column)
        is_untyped = not (self._codec.is_known or self._has_text or steady)
        if self._codec.is_number or (is_untyped and column.null_count < len(column)):
            return number_column(self.field.display_id, column, numbers, steady=steady)
        return column

    def _cell(self, value: Any) -> Any:
        held = cell(self.field, value)
        self._has_text |= type(held) is str
        return str(held) if type(held) in (int, float, Decimal) else held


def to_pandas(table: Any, dates: Dates = "date") -> Any:
    """The table as a pandas frame, in which an empty cell changes no column's type."""
    pa, pd = require("pyarrow", "pandas"), require("pandas", "pandas")

    def dtype(kind: Any) -> Any:
        if pa.types.is_decimal(kind) or pa.types.is_date(kind):
            return pd.ArrowDtype(kind)
        return {pa.int64(): pd.Int64Dtype(), pa.float64(): pd.Float64Dtype()}.get(kind)

    for at, field in enumerate(table.schema):
        if dates == "datetime" and pa.types.is_date(field.type):
            table = table.set_column(at, field.name, table[at].cast(pa.timestamp("us")))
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


def _number_text(number: int | Decimal | None) -> str | None:
    return None if number is None else str(number)


def _arrow_type(pa: Any, field: Field, zone: tzinfo) -> Any:
    codec = codec_of(field)
    if codec.is_moment:
        return pa.timestamp("us", _zone_name(zone))
    if codec.is_list:
        return pa.list_(pa.string())
    return pa.date32() if codec.is_day else pa.string()


def _zone_name(zone: tzinfo) -> str:
    """The zone in a form that Arrow, pandas and polars all take, or else UTC."""
    if isinstance(name := getattr(zone, "key", None) or getattr(zone, "zone", None), str):
        return name
    if isinstance(zone, timezone):
        hours, rest = divmod(zone.utcoffset(None), timedelta(hours=1))
        if hours and not rest and -12 <= hours <= 14:
            return f"{hours:+03}:00"
    return "UTC"

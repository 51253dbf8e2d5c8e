"""Writing a workbook: text as text, real dates, and every digit of a number."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

from ..._messages import Message, option
from ...errors import ValidationError
from ...models._codecs import codec_of
from ...models._columns import ColumnDecoder, id_columns
from ...models._extras import require
from ...models._schema import Row, Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.formatters import formatter, place
from ..table.writers import CellWriter, ExportLayout, read_back

_Cell: TypeAlias = tuple[Any, str]  # a value and its number format

_MOST_CHARACTERS = 32_767
_MOST_DIGITS = 15
_FIRST_DAY = date(1900, 3, 1)  # spreadsheets disagree about the days before it
_TEXT, _WHOLE, _GENERAL = "@", "0", "General"
_DAY, _SECOND, _MILLISECOND = "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss", "yyyy-mm-dd hh:mm:ss.000"
_TEXT_COLUMN, _NUMBER_COLUMN = (_TEXT, 20), (_GENERAL, 17)
_LEAVE_OUT = "Leave the field out with " + option("fields") + ", or use another format"
# Text that would overlap the format's own `_x000D_` escapes, which XlsxWriter then gets wrong.
_UNESCAPABLE = re.compile(r"_x[0-9a-fA-F]{4}(?:_x[0-9a-fA-F]{4}_|[\0-\x08\x0b-\x1f\ufffe\uffff])")


class XlsxWriter(CellWriter):
    """An export as one sheet. Rows go to a temporary file, so memory does not grow."""

    def __init__(self, layout: ExportLayout) -> None:
        super().__init__(layout)
        xlsxwriter = require("xlsxwriter", "excel")
        self._folder = tempfile.TemporaryDirectory()
        self._path = Path(self._folder.name, "export.xlsx")
        self._book = book = xlsxwriter.Workbook(
            self._path, {"constant_memory": True, "tmpdir": self._folder.name, "use_zip64": True}
        )
        book.set_custom_property("hexabase-async", "export")
        names = (_TEXT, _WHOLE, _GENERAL, _DAY, _SECOND, _MILLISECOND)
        self._formats = {name: book.add_format({"num_format": name}) for name in names}
        self._sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        self._sheet.freeze_panes(1, 0)
        looks = [*(_TEXT_COLUMN, _NUMBER_COLUMN) * layout.ids, *map(_look, layout.fields)]
        for index, (name, (form, width)) in enumerate(zip(layout.header, looks, strict=True)):
            self._sheet.set_column(index, index, width, self._formats[form])
            self._sheet.write_string(0, index, name, bold)

    def expect(self, count: int) -> None:
        if count > (most := self._sheet.xls_rowmax - 1):
            raise ValidationError(
                f"a sheet holds {most:,} rows under its header, and the export has at least "
                f"{count:,}. Export fewer items, or use CSV or Parquet"
            )

    def finish(self) -> Iterator[bytes]:
        try:
            self._book.close()
        except require("xlsxwriter.exceptions", "excel").FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
        with self._path.open("rb") as file:
            yield from read_back(file)

    def close(self) -> None:
        try:
            self._sheet.row_data_fh.close()
        finally:
            self._folder.cleanup()

    def _decoder(self, field: Field, schema: Schema) -> ColumnDecoder:
        codec, write = codec_of(field), formatter(field, schema)

        def convert(value: Any) -> _Cell:
            cell = None
            if value is not None and codec.is_ordered:
                cell = _number(value) if codec.is_number else _moment(value, schema.timezone)
            return cell or (write(value), _TEXT)

        return ColumnDecoder(schema, field.display_id, convert)

    def _render(self, rows: Sequence[Row], schema: Schema, columns: list[Sequence[Any]]) -> bytes:
        if self.layout.ids:
            ids, revisions = id_columns(rows, schema)
            columns = [[(i, _TEXT) for i in ids], [(n, _WHOLE) for n in revisions], *columns]
        sheet, formats = self._sheet, self._formats
        for line, (row, *cells) in enumerate(zip(rows, *columns, strict=True), self.count + 1):
            for index, (value, form) in enumerate(cells):
                if form != _TEXT:
                    sheet.write(line, index, value, formats[form])
                elif reason := _why_not_text(value):
                    where = f"{place(line + 1, row)}, column {show(self.layout.header[index])}"
                    raise ValidationError(Message(f"{where}: {reason}", advice=_LEAVE_OUT))
                elif value:
                    sheet.write_string(line, index, value, formats[form])
        return b""


def _look(field: Field) -> tuple[str, int]:
    """The format of a column's empty cells, and its width."""
    codec = codec_of(field)
    if codec.is_day:
        return _DAY, 12
    if codec.is_moment:
        return _SECOND, 24
    # The text format keeps the zeros of a code that someone types in later.
    return _NUMBER_COLUMN if codec.is_number else _TEXT_COLUMN


def _number(value: int | Decimal) -> _Cell | None:
    """The cell, if a spreadsheet would show and keep every digit."""
    whole, _, fraction = f"{Decimal(value):f}".lstrip("-").partition(".")
    if len(whole.lstrip("0") + fraction.rstrip("0")) > _MOST_DIGITS:
        return None
    return (float(value), _GENERAL) if fraction else (value, _WHOLE)


def _moment(value: date, timezone: tzinfo) -> _Cell | None:
    """The cell, if the local date and time to the millisecond say exactly when it is."""
    if not isinstance(value, datetime):
        return (value, _DAY) if value >= _FIRST_DAY else None
    try:
        local = value.astimezone(timezone)
    except OverflowError:
        return None
    wall = local.replace(tzinfo=None, fold=0)
    if wall.date() < _FIRST_DAY or wall.microsecond % 1000 or _is_repeated(local, timezone):
        return None
    return wall, _MILLISECOND if wall.microsecond else _SECOND


def _is_repeated(local: datetime, timezone: tzinfo) -> bool:
    """Whether the clocks show this time twice. It does not rely on `fold`, which pytz ignores."""
    instant, day = local.astimezone(UTC), timedelta(days=1)
    try:
        offsets = {(instant + step).astimezone(timezone).utcoffset() for step in (-day, day)}
    except OverflowError:
        return True
    own = local.utcoffset() or timedelta()
    return any(
        (instant + own - other).astimezone(timezone).utcoffset() == other
        for other in offsets - {own}
        if other is not None
    )


def _why_not_text(text: str) -> str | None:
    is_long = len(text) > _MOST_CHARACTERS // 2
    if is_long and len(text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
        return f"a cell of a workbook holds {_MOST_CHARACTERS:,} characters, and the text is longer"
    if "_x" in text and (found := _UNESCAPABLE.search(text)):
        return f"a workbook would change {found[0]!r}, which looks like its own escapes"
    return None

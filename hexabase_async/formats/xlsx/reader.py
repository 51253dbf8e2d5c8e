"""Finding the table in a workbook. Its cells become text, so that they are read as CSV's are."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from typing import IO, Any

from ..._messages import Message, option
from ...errors import HexabaseError, ValidationError
from ...models._extras import require
from ...models._text import show, suggest
from ..cells.number_formats import as_shown
from ..table.damage import DIGITS
from ..table.grid import HEADER_WITHIN, Grid, best_header, no_header
from ..table.limits import MAX_CELL, MAX_FILE
from ..table.records import DateCell, FormattedNumberCell, NumberCell, Record, UnreadableCell
from .markup import SheetNotes, WorkbookParts
from .merged import copy_down, whole_header

MAGIC = b"PK\x03\x04"


def open_workbook(
    file: IO[bytes], sheet: str | int | None, names: Collection[str], skipped: Collection[int] = ()
) -> Grid:
    """The table on `sheet`, or else on the one visible sheet that has a header among `names`."""
    with _reading():
        archive = zipfile.ZipFile(file)
        _check_archive(archive)
        calamine = require("python_calamine", "excel")
        parts = WorkbookParts(archive)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        visible = [
            about.name
            for about in book.sheets_metadata
            if about.typ == calamine.SheetTypeEnum.WorkSheet
            and about.visible == calamine.SheetVisibleEnum.Visible
        ]
        found: dict[str, Grid] = {}
        first = None
        for name in visible if sheet is None else [_chosen(sheet, book.sheet_names)]:
            notes = parts.notes(name)  # first, since it refuses what calamine cannot hold
            records = partial(_records, book.get_sheet_by_name(name), notes)
            top = _top(records(skipped))
            first = first or next(iter(top), None)
            if best := best_header([(name, record) for record in top], names):
                head, lines = whole_header(best[1], top, notes.merged, names)
                found[name] = Grid(
                    records=partial(records, {*skipped, *lines}),
                    head=head,
                    is_guarded=False if parts.is_export else None,
                    total_rows=notes.total_rows,
                    sum_rows=notes.sum_rows,
                )
            if len(found) > 1:
                advice = Message(" or ").join(option("sheet", name) for name in found)
                raise ValidationError(
                    f"several sheets of the workbook have a header ({', '.join(visible)} are "
                    "visible). Choose one, such as with " + advice
                )
    if not found:
        raise no_header(first, names)
    return found.popitem()[1]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (HexabaseError, MemoryError):
        raise
    except BaseException as error:  # zipfile, zlib, expat and calamine share no class of error
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise ValidationError(
            f"the workbook is damaged or incomplete: {show(str(error))}. Open it in a spreadsheet "
            "and save it again as .xlsx"
        ) from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_FILE:
        raise ValidationError(
            f"the workbook is {size:,} bytes unpacked, and the limit is 1 GiB. Split it, or save "
            "the sheet as CSV UTF-8"
        )
    if "xl/workbook.xml" not in archive.namelist():
        raise ValidationError(
            "the file is a zip archive, or a workbook in another format than .xlsx. Unpack it, or "
            "save it as .xlsx"
        )
    if damaged := archive.testzip():  # which also shows that the sizes are true
        raise zipfile.BadZipFile(damaged)


def _chosen(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    raise ValidationError(f"the workbook has no sheet {show(sheet)}. {suggest(sheet, names)}")


def _top(records: Iterator[Record]) -> list[Record]:
    """The rows in which the header may be, as they are shown."""
    filled = islice((record for record in records if record.filled), HEADER_WITHIN)
    return [record._replace(cells=tuple(map(_shown, record.cells))) for record in filled]


def _shown(cell: str) -> str:
    return (isinstance(cell, FormattedNumberCell) and as_shown(cell, cell.form)) or cell


def _records(sheet: Any, notes: SheetNotes, skipped: Collection[int]) -> Iterator[Record]:
    records = copy_down(_rows(sheet, notes), notes.merged) if notes.merged else _rows(sheet, notes)
    return (record for record in records if record.line not in skipped)


def _rows(sheet: Any, notes: SheetNotes) -> Iterator[Record]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # calamine leaves out empty columns at the left, but no rows
    # It also ends before rows whose only cells are formulas with no result.
    below: list[list[Any]] = [[]] * (max(notes.unreadable, default=0) - sheet.end[0] - 1)
    for line, values in enumerate(chain(sheet.iter_rows(), below), 1):
        if line in notes.unreadable or values.count("") < len(values):
            cells = margin + [v if type(v) is str else _TEXT[type(v)](v) for v in values]
            yield _record(line, cells + [""] * (notes.width - len(cells)), notes)


def _record(line: int, cells: list[str], notes: SheetNotes) -> Record:
    """A row, with what the notes say of its cells."""
    for index in notes.formats:
        if type(cells[index]) is NumberCell and (form := notes.format_at(line, index)):
            cells[index] = figure = FormattedNumberCell(cells[index])
            figure.form = form
    for index, what in notes.unreadable.get(line, {}).items():
        cells[index] = UnreadableCell(what)
    if max(map(len, cells)) > MAX_CELL:
        raise ValidationError(
            f"line {line}: a cell is longer than {MAX_CELL:,} characters, which is the limit"
        )
    return Record(line, tuple(cells))


def _figure(number: float) -> str:
    if number.is_integer() and abs(number) < 10**DIGITS:
        return NumberCell(int(number))
    return NumberCell(f"{Decimal(f'{number:.{DIGITS}g}'):f}")


_TEXT: dict[type, Callable[[Any], str]] = {
    float: _figure,
    int: lambda number: _figure(float(number)),
    bool: lambda flag: str(flag).upper(),
    **dict.fromkeys((date, datetime, time), lambda moment: DateCell(moment.isoformat())),
    timedelta: DateCell,
}

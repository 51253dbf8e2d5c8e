"""Finding the table in a workbook. Its cells become text, so that they are read as CSV's are."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import IO, Any

from ..._messages import Message, option
from ...errors import HexabaseError, ValidationError
from ...models._extras import require
from ...models._text import show, suggest
from ..table.damage import DIGITS
from ..table.grid import HEADER_WITHIN, Grid, best_header, no_header
from ..table.limits import MAX_CELL, MAX_FILE
from ..table.records import Figure, Moment, Record, Unreadable
from .markup import Package, SheetNotes

MAGIC = b"PK\x03\x04"


def open_workbook(
    file: IO[bytes], sheet: str | int | None, names: Collection[str], skipped: Collection[int] = ()
) -> Grid:
    """The table on `sheet`, or else on the one visible sheet that has a header among `names`."""
    with _reading():
        archive = zipfile.ZipFile(file)
        _check_archive(archive)
        calamine = require("python_calamine", "excel")
        package = Package(archive)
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
            notes = package.notes(name)  # first, since it refuses what calamine cannot hold
            records = partial(_records, book.get_sheet_by_name(name), notes, skipped)
            top = list(islice((record for record in records() if record.filled), HEADER_WITHIN))
            first = first or next(iter(top), None)
            if best := best_header([(name, record) for record in top], names):
                is_guarded = False if package.is_export else None
                found[name] = Grid(records=records, head=best[1], is_guarded=is_guarded)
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


def _records(sheet: Any, notes: SheetNotes, skipped: Collection[int]) -> Iterator[Record]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # calamine leaves out empty columns at the left, but no rows
    for line, values in enumerate(sheet.iter_rows(), 1):
        if line in skipped or not (line in notes.odd or values.count("") < len(values)):
            continue
        cells = margin + [v if type(v) is str else _TEXT[type(v)](v) for v in values]
        cells += [""] * (notes.width - len(cells))
        for index, (kind, text) in notes.odd.get(line, {}).items():
            if kind == "padded" and isinstance(cells[index], Figure) and cells[index].isdigit():
                cells[index] = _padded(cells[index], text)
            elif kind != "padded" and not cells[index]:
                cells[index] = Unreadable(text)
        if max(map(len, cells)) > MAX_CELL:
            raise ValidationError(
                f"line {line}: a cell is longer than {MAX_CELL:,} characters, which is the limit"
            )
        yield Record(line, tuple(cells))


def _figure(number: float) -> str:
    if number.is_integer() and abs(number) < 10**DIGITS:
        return Figure(int(number))
    return Figure(f"{Decimal(f'{number:.{DIGITS}g}'):f}")


def _padded(digits: str, form: str) -> str:
    """A whole number as a format such as 0000 or 000-0000 shows it."""
    digits = digits.zfill(form.count("0"))
    extra = len(digits) - form.count("0")
    return Figure(digits[:extra] + form.replace("0", "{}").format(*digits[extra:]))


_TEXT: dict[type, Callable[[Any], str]] = {
    float: _figure,
    int: lambda number: _figure(float(number)),
    bool: lambda flag: str(flag).upper(),
    **dict.fromkeys((date, datetime, time), lambda moment: Moment(moment.isoformat())),
    timedelta: Moment,
}

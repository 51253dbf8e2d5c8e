"""What calamine does not tell of an .xlsx file, read from its XML.

It gives an error such as #N/A as an empty cell, which would clear a field, 7 for a cell that shows
007, and nothing of formulas. It also sets aside memory for every cell between the first and the
last one, however far apart they are.
"""

from __future__ import annotations

import posixpath
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring
from xml.parsers import expat
from zipfile import ZipFile

from attrs import Factory, define

from ..._messages import Message, option
from ...errors import ValidationError
from ..table.limits import MAX_AREA, MAX_COLUMNS

_DIGITS = "0123456789"
_NO_RESULT = "a formula with no saved result"
_NOT_CALCULATED = "a formula that was never calculated"
# The built-in formats that are not written out. The others, such as percentages, depend on more.
_BUILT_IN = {
    **dict.fromkeys(("0", "1", "3", "37", "38", "41", "49"), ""),
    **dict.fromkeys(("4", "39", "40", "43"), "#,##0.00"),
    "2": "0.00",
}
_UNKNOWN_FORMAT = "[built-in]"
_CELL = r"\$?([A-Z]{1,3})\$?([0-9]{1,7})"
_REFERENCE = re.compile(rf"(?<![\w.]){_CELL}(?![\w(\[])")
_ON_ANOTHER_SHEET = re.compile(rf"!{_CELL}(?::{_CELL})?")
_SUM = re.compile(
    r"\b(?:SUM(?:IFS?|PRODUCT)?|SUBTOTAL|AGGREGATE|AVERAGE)\(|\A\+?[$A-Z0-9]+(?:\+[$A-Z0-9]+)+\Z"
)
# The sum of a group of one row, or of a range whose end is computed.
_SUM_FROM_ONE_CELL = re.compile(rf"\b(?:SUM\(|SUBTOTAL\([0-9]+,){_CELL}(?:\)|:[A-Z]+\()")
_SUM_OF_TABLE = re.compile(r"(?:SUM\(|SUBTOTAL\([0-9]+,)\w*\[[^@#\[\]]+\]\)")
_SMALL_AREA = 2_000_000  # cells, which take 64 MB
_MOST_SPARSE = 4  # times the cells of the rows and columns that have values


class Area(NamedTuple):
    """A block of cells, with lines from 1 and columns from 0. It includes its last ones."""

    top: int
    left: int
    bottom: int
    right: int


@define
class SheetNotes:
    """What is special about a sheet's cells.

    Attributes:
        width: The number of columns up to the last one with a value.
        unreadable: By line and column, what a cell is that has no value to give.
        formats: By column, each line at which the format of its numbers changes, with the format.
        sum_rows: The lines with a formula that sums other cells of its column.
        total_rows: The lines that a table marks as its totals.
    """

    width: int = 0
    unreadable: dict[int, dict[int, str]] = Factory(dict)
    formats: dict[int, list[tuple[int, str]]] = Factory(lambda: defaultdict(list))
    merged: list[Area] = Factory(list)
    sum_rows: set[int] = Factory(set)
    total_rows: set[int] = Factory(set)

    def format_at(self, line: int, column: int) -> str:
        """The format of a number, or "" if it has the usual one."""
        changes = self.formats[column]
        index = bisect_right(changes, line, key=itemgetter(0))
        return changes[index - 1][1] if index else ""


class WorkbookParts:
    """The XML files inside a workbook.

    Attributes:
        is_export: Whether this package wrote it.
    """

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        targets = self._links("xl/workbook.xml")
        self._paths = {
            sheet.get("name"): targets[value]
            for sheet in self._all("xl/workbook.xml", "sheet")
            for name, value in sheet.items()
            if name.endswith("}id") and value in targets
        }
        self._formats = self._number_formats()
        self._has_placeholders = any(map(_is_uncalculated, self._all("xl/workbook.xml", "calcPr")))
        properties = self._all("docProps/custom.xml", "property")
        self.is_export = any(entry.get("name") == "hexabase-async" for entry in properties)

    def notes(self, sheet: str) -> SheetNotes:
        """Read a sheet through. Refuses one whose values span too many cells."""
        path = self._paths[sheet]
        with self._archive.open(path) as file:
            scan = _SheetScanner(_SheetExtent(sheet), self._formats, self._has_placeholders)
            scan.parser.ParseFile(file)
        notes = scan.finish()
        for part in self._links(path, "/table").values():
            table = fromstring(self._archive.read(part))
            if table.get("totalsRowCount", "0") != "0":
                notes.total_rows.add(_area(table.get("ref", "")).bottom)
        return notes

    def _number_formats(self) -> dict[str, str]:
        """The format of each style that has an unusual one."""
        codes = dict(_BUILT_IN)
        for form in self._all("xl/styles.xml", "numFmts/{*}numFmt"):
            codes[form.get("numFmtId", "")] = form.get("formatCode", "")
        return {
            str(index): code
            for index, style in enumerate(self._all("xl/styles.xml", "cellXfs/{*}xf"))
            if (code := codes.get(style.get("numFmtId", "0"), _UNKNOWN_FORMAT))
        }

    def _links(self, part: str, kind: str = "") -> dict[str | None, str]:
        """The paths of the parts that one refers to, by the id of the reference."""
        folder, name = posixpath.split(part)
        return {
            link.get("Id"): posixpath.normpath(posixpath.join("/", folder, target))[1:]
            for link in self._all(f"{folder}/_rels/{name}.rels", "Relationship")
            if link.get("Type", "").endswith(kind) and (target := link.get("Target"))
        }

    def _all(self, part: str, path: str) -> list[Element]:
        if part not in self._archive.namelist():
            return []
        return fromstring(self._archive.read(part)).findall(f".//{{*}}{path}")


def _is_uncalculated(settings: Element) -> bool:
    """Whether the program that wrote a workbook left the calculation to whoever opens it."""
    is_manual = settings.get("calcOnSave") == "0" and settings.get("calcId") == "124519"
    return settings.get("fullCalcOnLoad") in ("1", "true") or is_manual  # XlsxWriter's two ways


class _SheetExtent:
    """How far a sheet's values reach, which decides how much memory calamine takes."""

    def __init__(self, sheet: str) -> None:
        self._sheet = sheet
        self.columns: set[int] = set()
        self.line = 0  # the latest with a value
        self._rows = self._top = 0
        self._lowest, self._rightmost = (0, 0), (0, -1)

    @property
    def width(self) -> int:
        return self._rightmost[1] + 1

    def add(self, line: int, column: int) -> None:
        """Take a value that is the first of its row or of its column."""
        self._rows += line != self.line
        self.line, self._top = line, min(self._top or line, line)
        self.columns.add(column)
        if line > self._lowest[0]:
            self._lowest = line, column
        if column >= self.width:
            self._rightmost = line, column
        if self._lowest[0] * self.width > MAX_AREA or self.width > MAX_COLUMNS:
            raise self._refusal(f"and the limit is {MAX_AREA:,} cells")

    def refuse_strays(self) -> None:
        area = (self._lowest[0] - self._top + 1) * (self.width - min(self.columns, default=0))
        if area > max(_SMALL_AREA, _MOST_SPARSE * self._rows * len(self.columns)):
            raise self._refusal("though most of those are empty")

    def _refusal(self, reason: str) -> ValidationError:
        height = self._lowest[0]
        is_far_down = height * len(self.columns) >= self.width * self._rows
        line, column = self._lowest if is_far_down else self._rightmost
        cause = (
            f"line {line}: with the cell {_letters(column)}{line}, the sheet {self._sheet!r} "
            f"reaches {height:,} rows by {self.width:,} columns, {reason}"
        )
        advice = Message(
            "Delete any stray values far from the table, save the sheet as CSV UTF-8, or choose "
            "another with ",
            option("sheet"),
        )
        return ValidationError(Message(cause, advice=advice))


class _SheetScanner:
    """Follows a sheet's elements. Most cells need no more than their position noted."""

    def __init__(
        self, extent: _SheetExtent, formats: dict[str, str], has_placeholders: bool
    ) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self._notes, self._extent = SheetNotes(), extent
        self._formats, self._has_placeholders = formats, has_placeholders
        self._cell: dict[str, str] = {}
        self._line, self._column = 0, -1
        self._format: dict[int, str] = {}  # of each column's latest number
        self._formula_until: dict[int, int] = {}  # the last line of each column's latest formula

    def finish(self) -> SheetNotes:
        self._extent.refuse_strays()
        self._notes.width = self._extent.width
        return self._notes

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell = attributes
            if reference := attributes.get("r"):
                self._line, self._column = _position(reference)
            else:
                self._column += 1
        elif tag in ("v", "is", "f"):
            if self._line != self._extent.line or self._column not in self._extent.columns:
                self._extent.add(self._line, self._column)
            if tag == "v":
                self._value()
            elif tag == "f":
                self._formula(attributes)
            else:
                self._unmark()
        elif tag == "row":
            self._line, self._column = int(attributes.get("r", self._line + 1)), -1
        elif tag == "mergeCell":
            self._notes.merged.append(_area(attributes["ref"]))
        elif tag == "extLst":  # its formulas, such as those of sparklines, are in no cell
            self.parser.StartElementHandler = None

    def _value(self) -> None:
        kind, column = self._cell.get("t", "n"), self._column
        if kind == "n":
            form = self._formats.get(self._cell.get("s", "0"), "")
            if form != self._format.get(column, ""):
                self._format[column] = form
                self._notes.formats[column].append((self._line, form))
        if kind == "e":
            self._read_text(self._mark)
        elif self._formula_until.get(column, 0) >= self._line:
            self._read_text(self._result)

    def _formula(self, attributes: dict[str, str]) -> None:
        self._mark(_NO_RESULT)
        self._formula_until[self._column] = self._line
        if attributes.get("t") == "array":  # its other cells hold only results
            area = _area(attributes["ref"])
            columns = range(area.left, min(area.right + 1, MAX_COLUMNS))
            self._formula_until |= dict.fromkeys(columns, area.bottom)
        self._read_text(self._note_sum)

    def _note_sum(self, formula: str) -> None:
        if _sums_its_column(formula, self._line, self._column):
            self._notes.sum_rows.add(self._line)

    def _result(self, text: str) -> None:
        kind = self._cell.get("t", "n")
        if kind == "n" and text in ("0", "0.0") and self._has_placeholders:
            self._mark(_NOT_CALCULATED)
        elif text or kind == "str":
            self._unmark()

    def _unmark(self) -> None:
        if marks := self._notes.unreadable.get(self._line):
            marks.pop(self._column, None)
            if not marks:
                del self._notes.unreadable[self._line]

    def _mark(self, what: str) -> None:
        self._notes.unreadable.setdefault(self._line, {})[self._column] = what or _NO_RESULT

    def _read_text(self, then: Callable[[str], None]) -> None:
        """Hand over the text of the element that has just begun, once it ends."""
        parser, pieces = self.parser, list[str]()

        def end(tag: str) -> None:
            parser.CharacterDataHandler = parser.EndElementHandler = None
            then("".join(pieces))

        parser.CharacterDataHandler, parser.EndElementHandler = pieces.append, end


def _sums_its_column(formula: str, line: int, column: int) -> bool:
    """Whether a formula sums cells of its own column, and uses only rows above or only below."""
    formula = _ON_ANOTHER_SHEET.sub("!", formula.upper().replace(" ", ""))
    if not _SUM.search(formula):
        return False
    cells = [(int(number), _column(letters)) for letters, number in _REFERENCE.findall(formula)]
    cells = [cell for cell in cells if cell != (line, column)]  # as OFFSET names it
    if not cells:
        return _SUM_OF_TABLE.fullmatch(formula) is not None
    needed = 1 if _SUM_FROM_ONE_CELL.search(formula) else 2
    is_on_one_side = max(cells)[0] < line or min(cells)[0] > line
    return is_on_one_side and sum(left == column for _, left in cells) >= needed


def _area(reference: str) -> Area:
    """The cells of a reference such as A1:C7."""
    first, _, last = reference.partition(":")
    return Area(*_position(first), *_position(last or first))


def _position(reference: str) -> tuple[int, int]:
    """The line, from 1, and the column, from 0, of a reference such as C7."""
    letters = reference.rstrip(_DIGITS)
    return int(reference[len(letters) :]), _column(letters)


@lru_cache(maxsize=MAX_COLUMNS)
def _column(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def _letters(column: int) -> str:
    rest, last = divmod(column, 26)
    return (_letters(rest - 1) if rest > 0 else "") + chr(ord("A") + last)

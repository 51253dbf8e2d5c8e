"""Reading a table's cells a column at a time, by what the whole file shows of its habits."""

from __future__ import annotations

import re
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

from ..._messages import Message, message_of, option
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.formulas import is_risky, unprotect, unwrap
from ..cells.number_formats import as_shown
from ..cells.numbers import decimal_marks
from ..cells.parsers import parser
from . import damage
from .grid import Grid
from .headers import FileColumn
from .records import DateCell, FormattedNumberCell, NumberCell, UnreadableCell
from .refusals import Problems

_MOST_CACHED = 4096
_NO_VALUE = {"-", "－", "ー", "―", "—", "–", "−", "--", "n/a", "na", "nan", "null", "none", "なし"}
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_MAYBE_GUARDED = Message(
    "may begin with an apostrophe of its own, or with an export's guard against formulas",
    advice=Message("Give ", option("unescape", True), " to drop it, or ", option("unescape", False))
    + " to keep it",
)
_MAYBE_GROUPED = Message(
    "is text in the workbook, not a number",
    advice=Message("Give ", option("decimal", "."), ", or ", option("decimal", ","))
    + " if its point marks the thousands",
)
_LOST_DIGITS = Message(
    "looks like a long number of which a spreadsheet has lost digits", advice=damage.ADVICE
)
_SHOWN_OTHERWISE = Message(
    "is a number that the workbook shows in another form, and the field holds text",
    advice="Enter it as text or, to store the bare number, give " + option("allow_damaged", True),
)
_MADE_A_DATE = Message("is a date in the workbook, and the field holds text", advice=damage.ADVICE)


class Doubts:
    """Cells and rows that look wrong. They are right if the datastore already holds them.

    Attributes:
        can_wait: Whether the rows will be matched to items. If not, every doubt is a problem.
        rows: The message for each line that looks like a total or a footnote.
    """

    def __init__(self, problems: Problems, *, can_wait: bool) -> None:
        self.problems, self.can_wait = problems, can_wait
        self.rows: dict[int, str] = {}
        self._cells: dict[tuple[FileColumn, str], array[int]] = defaultdict(lambda: array("L"))

    def add(self, line: int, column: FileColumn, text: str, reason: str) -> None:
        """Note a doubt about a cell."""
        if self.can_wait:
            self._cells[column, reason].append(line)
        else:
            self.refuse(line, column, text, reason)

    def about(self, line: int) -> Iterator[tuple[FileColumn, str]]:
        """The cells of a line that are in doubt, each with the reason."""
        for doubt, lines in self._cells.items():
            if lines[min(bisect_left(lines, line), len(lines) - 1)] == line:
                yield doubt

    def refuse(self, line: int, column: FileColumn, value: object, reason: str) -> None:
        """Make a problem of a cell."""
        self.problems.add(line, f"{column.at(line)}: {show(str(value))} " + reason)

    def refuse_rows(self) -> None:
        """Make a problem of each row that is in doubt, and raise if there is any problem."""
        self.problems.explain(self.rows)
        self.problems.check()


class CellConventions:
    """How a file writes its cells. If no option says, the few files that need it are read again.

    Attributes:
        empty: The cells that mean no value.
        marks: The characters that may be the decimal mark.
        point_is_unsure: Whether the text 3.800 may be either 3.8 or 3800.
    """

    def __init__(
        self, grid: Grid, columns: Mapping[FileColumn, Field], options: Mapping[str, Any]
    ) -> None:
        self._grid, self._columns = grid, columns
        self._unescape: bool | None = options.get("unescape")
        self.is_workbook = grid.delimiter is None
        self.allows_damage = bool(options.get("allow_damaged"))
        self.date_order: str | None = options.get("date_order")
        self.unwraps = self._unescape is not False and not self.is_workbook
        empty, mark = options.get("empty") or (), options.get("decimal")
        self.empty = {text.strip() for text in ([empty] if isinstance(empty, str) else empty)}
        self.point_is_unsure = self.is_workbook and not mark
        self.marks: str = mark or "."
        if grid.delimiter == ";" and not mark:
            self.marks = decimal_marks(self._survey(lambda field: codec_of(field).is_number))

    @cached_property
    def is_guarded(self) -> bool | None:
        """Whether an apostrophe before a formula is an export's guard. None if that is unclear.

        An export has its fields' names in the header, and no such text without the apostrophe.
        """
        if self._unescape is not None:
            return self._unescape
        if self.is_workbook:
            return self._grid.is_guarded
        header = self._grid.header
        if any(header[c.index] not in (f.display_id, f.name) for c, f in self._columns.items()):
            return None
        for cell in self._survey(lambda field: codec_of(field).is_text):
            is_bare = is_risky(cell) and cell[0] != "'" and unwrap(cell) == cell
            if is_bare and cell.strip() not in self.empty:
                return None
        return True

    def _survey(self, is_wanted: Callable[[Field], bool]) -> Iterator[str]:
        """Every cell of some of the fields."""
        if indexes := [column.index for column, field in self._columns.items() if is_wanted(field)]:
            for record in chain.from_iterable(self._grid.batches(Problems())):
                yield from (record.cells[index] for index in indexes)


class ColumnReader:
    """Turns the cells of one column into plain text, and that into values.

    Args:
        then: Converts each value further. Its `ValueError` is a problem of the cell.
    """

    def __init__(
        self,
        column: FileColumn,
        field: Field,
        schema: Schema,
        habits: CellConventions,
        doubts: Doubts,
        then: Callable[[Field, Any], Any] | None,
    ) -> None:
        self._column, self._codec = column, codec_of(field)
        self._habits, self._doubts = habits, doubts
        parse = parser(field, schema, habits.marks, habits.date_order)
        convert = (lambda text: then(field, parse(text))) if then else parse
        recurs = not (self._codec.is_text or self._codec.is_list)  # rows must not share a list
        self._value = lru_cache(_MOST_CACHED)(convert) if recurs else convert

    def read(self, lines: Sequence[int], cells: Sequence[str]) -> list[Any]:
        """The values of the next cells. A cell that is wrong adds a problem."""
        if empty := self._habits.empty:
            cells = ["" if cell.strip() in empty else cell for cell in cells]
        if not self._are_plain(cells):
            cells = list(map(self._text, lines, cells))
        try:
            return list(map(self._value, cells))
        except (ValueError, OverflowError):
            return list(map(self._value_or_problem, lines, cells))

    def _are_plain(self, cells: Sequence[str]) -> bool:
        """A quick test: true only if `_text` would leave every cell alone."""
        if self._habits.is_workbook and (self._codec.is_number or set(map(type, cells)) != {str}):
            return False
        text = "\0" + "\0".join(cells)
        has_exponent = self._codec.is_text and ("E+" in text or "e+" in text)
        return not ("\0'" in text or '\0="' in text or has_exponent)

    def _text(self, line: int, cell: str) -> str:
        """What a cell stands for, as plain text."""
        habits, codec = self._habits, self._codec
        if isinstance(cell, UnreadableCell):
            self._refuse_unreadable(line, cell)
            return ""
        if cell.startswith("'") and is_risky(cell):
            if habits.is_guarded is None:
                self._doubts.add(line, self._column, cell, _MAYBE_GUARDED)
            return unprotect(cell) if habits.is_guarded else cell
        if cell.startswith('="') and habits.unwraps:
            return unwrap(cell)
        if isinstance(cell, FormattedNumberCell) and not codec.is_number:
            cell = self._as_shown(line, cell)
        if codec.is_text:
            if not habits.allows_damage and (reason := _why_damaged(cell)):
                self._doubts.add(line, self._column, cell, reason)
        elif isinstance(cell, NumberCell):
            return cell.replace(".", habits.marks)
        elif codec.is_number and habits.point_is_unsure and _GROUPED.fullmatch(cell):
            self._doubts.refuse(line, self._column, cell, _MAYBE_GROUPED)
        return str(cell)

    def _as_shown(self, line: int, cell: FormattedNumberCell) -> str:
        """A number as its format shows it, or else bare."""
        if _why_damaged(cell):
            return cell
        shown = as_shown(cell, cell.form)
        if not self._codec.is_text:
            return shown if shown and self._can_read(shown) else cell
        if shown is None and not self._habits.allows_damage:
            self._doubts.add(line, self._column, cell, _SHOWN_OTHERWISE)
        return shown or cell

    def _can_read(self, text: str) -> bool:
        try:
            self._value(text)
        except (ValueError, OverflowError):
            return False
        return True

    def _value_or_problem(self, line: int, text: str) -> Any:
        try:
            return self._value(text)
        except (ValueError, OverflowError) as error:
            reason = message_of(error)
        if text.strip().lower() in _NO_VALUE or text.startswith("#"):
            advice = "If it means no value, give " + option("empty", [text.strip()])
            reason = Message(reason.rstrip("."), advice=advice)
        self._refuse(line, f"cannot read {show(text)}: " + reason)
        return None

    def _refuse_unreadable(self, line: int, cell: str) -> None:
        if cell.startswith("#"):
            cause = f"the cell is {cell}"
            advice = "if it means no value, give " + option("empty", [str(cell)])
        else:
            cause = f"the workbook has {cell}"
            advice = Message(
                "open it in a spreadsheet and save it (in LibreOffice, first recalculate with "
                "Ctrl+Shift+F9), or leave the column out with ",
                self._column.omission,
            )
        self._refuse(line, Message(cause, advice=advice))

    def _refuse(self, line: int, reason: str) -> None:
        self._doubts.problems.add(line, f"{self._column.at(line)}: " + reason)


def _why_damaged(cell: str) -> str | None:
    """Why a cell of a text column may not be the text that was meant."""
    if isinstance(cell, DateCell):
        return _MADE_A_DATE
    digits = cell.lstrip("-0").partition(".")[0] if isinstance(cell, NumberCell) else ""
    return _LOST_DIGITS if len(digits) > damage.DIGITS or damage.EXPONENT.fullmatch(cell) else None

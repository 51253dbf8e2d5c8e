"""Reading a table's cells a column at a time, by what the whole file shows of its habits."""

from __future__ import annotations

import re
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

from ...models._codecs import NUMBER_TYPES, TEXT_TYPES
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.formulas import is_risky, unprotect, unwrap
from ..cells.numbers import decimal_marks
from ..cells.parsers import parser
from . import damage
from .grid import Grid
from .headers import FileColumn
from .records import Figure, Moment, Unreadable
from .refusals import Problems

_MOST_CACHED = 4096
_NO_VALUE = {"-", "－", "ー", "―", "—", "–", "−", "--", "n/a", "na", "nan", "null", "none", "なし"}
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_GUARD = (
    "may begin with an apostrophe of its own, or with an export's guard against formulas. Give "
    "unescape=True to drop it, or unescape=False to keep it"
)
_LOST_DIGITS = f"looks like a long number of which a spreadsheet has lost digits. {damage.ADVICE}"
_MADE_A_DATE = f"is a date in the workbook, and the field holds text. {damage.ADVICE}"


class Doubts:
    """Cells and rows that look wrong. They are right if the datastore already holds them.

    Attributes:
        can_wait: Whether the rows will be matched to items. If not, every doubt is a problem.
        rows: The message for each line that looks like a total or a footnote.
    """

    def __init__(self, problems: Problems, *, can_wait: bool) -> None:
        self.problems, self.can_wait = problems, can_wait
        self.rows: dict[int, str] = {}
        self._cells: defaultdict[tuple[FileColumn, str], array[int]] = defaultdict(
            lambda: array("L")
        )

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
        shown = show(value if isinstance(value, str) else str(value))
        self.problems.add(line, f"{column.at(line)}: {shown} {reason}")

    def refuse_rows(self) -> None:
        """Make a problem of each row that is in doubt, and raise if there is any problem."""
        self.problems.explain(self.rows)
        self.problems.check()


class CellReader:
    """Turns cells into values. The few files that need it are read once more for a habit.

    Attributes:
        marks: The characters that may be the file's decimal mark.
    """

    def __init__(
        self,
        grid: Grid,
        schema: Schema,
        columns: Mapping[FileColumn, Field],
        options: Mapping[str, Any],
        doubts: Doubts,
        then: Callable[[Field, Any], Any] | None,
    ) -> None:
        self._grid, self._columns, self._doubts, self._then = grid, columns, doubts, then
        self._unescape: bool | None = options.get("unescape")
        self._allows_damage = bool(options.get("allow_damaged"))
        empty = options.get("empty") or ()
        self._empty = {text.strip() for text in ([empty] if isinstance(empty, str) else empty)}
        self._is_workbook = grid.delimiter is None
        self._has_mark = bool(options.get("decimal"))
        self.marks: str = options.get("decimal") or "."
        if grid.delimiter == ";" and not self._has_mark:
            self.marks = decimal_marks(self._survey(NUMBER_TYPES))
        self._parsers = {
            column: lru_cache(_MOST_CACHED)(
                parser(field, schema, self.marks, options.get("date_order"))
            )
            for column, field in columns.items()
            if field.type not in TEXT_TYPES
        }

    def read(self, column: FileColumn, lines: Sequence[int], cells: Sequence[str]) -> list[Any]:
        """The values of some of a column's cells. A cell that is wrong adds a problem."""
        field, parse = self._columns[column], self._parsers.get(column)
        if self._empty:
            cells = ["" if cell.strip() in self._empty else cell for cell in cells]
        text = "\0" + "\0".join(cells)
        is_special = (
            "\0'" in text or '\0="' in text or (not parse and ("E+" in text or "e+" in text))
        )
        if self._is_workbook and not is_special:
            is_special = field.type in NUMBER_TYPES or set(map(type, cells)) != {str}
        if is_special:
            cells = [self._text(column, *pair) for pair in zip(lines, cells, strict=True)]
        try:
            values = list(map(parse, cells)) if parse else [cell or None for cell in cells]
            if self._then:
                return [self._then(field, value) for value in values]
        except (ValueError, OverflowError):
            for line, cell in zip(lines, cells, strict=True):
                self._explain(column, line, cell)
            return [None] * len(cells)
        # A cached list would be shared between rows.
        return [value and [*value] for value in values] if field.type == "checkbox" else values

    def _text(self, column: FileColumn, line: int, cell: str) -> str:
        """What a cell stands for, as plain text."""
        is_text, reason = column not in self._parsers, None
        if type(cell) is Unreadable:
            advice = f"if it means no value, give empty={[str(cell)]}"
            if not cell.startswith("#"):
                advice = "enter the value in it and save the workbook in a spreadsheet, or leave "
                advice += f"the column out with {column.omission}"
            self._doubts.problems.add(line, f"{column.at(line)}: the cell is {cell}; {advice}")
            return ""
        if cell.startswith("'") and is_risky(cell):
            if (is_guarded := self._is_guarded) is None:
                self._doubts.add(line, column, cell, _GUARD)
            return unprotect(cell) if is_guarded else cell
        if cell.startswith('="') and self._unescape is not False and not self._is_workbook:
            return unwrap(cell)
        if type(cell) is Figure and not is_text:
            return cell.replace(".", self.marks)
        is_unsure = self._is_workbook and not self._has_mark and _GROUPED.fullmatch(cell)
        if is_unsure and self._columns[column].type in NUMBER_TYPES:
            advice = "Give decimal='.', or decimal=',' if its point marks the thousands"
            self._doubts.refuse(
                line, column, cell, f"is text in the workbook, not a number. {advice}"
            )
        if type(cell) is Moment:
            reason = _MADE_A_DATE
        elif damage.EXPONENT.fullmatch(cell) or (
            type(cell) is Figure and len(cell.lstrip("-0").partition(".")[0]) > damage.DIGITS
        ):
            reason = _LOST_DIGITS
        if reason and is_text and not self._allows_damage:
            self._doubts.add(line, column, str(cell), reason)
        return str(cell)

    def _explain(self, column: FileColumn, line: int, cell: str) -> None:
        try:
            value = self._parsers[column](cell) if column in self._parsers else cell or None
            if self._then:
                self._then(self._columns[column], value)
        except (ValueError, OverflowError) as error:
            message = f"{column.at(line)}: cannot read {show(cell)}: {error}"
            if cell.strip().lower() in _NO_VALUE or cell.startswith("#"):
                message = (
                    f"{message.rstrip('.')}. If it means no value, give empty={[cell.strip()]}"
                )
            self._doubts.problems.add(line, message)

    @cached_property
    def _is_guarded(self) -> bool | None:
        """Whether an apostrophe before a formula is an export's guard. None if that is unclear.

        An export has its fields' names in the header, and no such text without the apostrophe.
        """
        if self._unescape is not None:
            return self._unescape
        if self._is_workbook:
            return self._grid.is_guarded
        header = self._grid.header
        if any(header[c.index] not in (f.display_id, f.name) for c, f in self._columns.items()):
            return None
        for cell in self._survey(TEXT_TYPES):
            is_bare = is_risky(cell) and cell[0] != "'" and unwrap(cell) == cell
            if is_bare and cell.strip() not in self._empty:
                return None
        return True

    def _survey(self, types: Collection[str]) -> Iterator[str]:
        """Every cell of the fields of these types."""
        if indexes := [c.index for c, field in self._columns.items() if field.type in types]:
            for record in chain.from_iterable(self._grid.batches(Problems())):
                yield from (record.cells[index] for index in indexes)

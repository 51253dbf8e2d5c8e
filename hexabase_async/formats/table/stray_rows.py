"""Rows that are in a table without being data: totals, footnotes and repeated headers."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice, pairwise, takewhile

from attrs import Factory, define

from ..._messages import Message, option
from ...models._text import show
from ..cells.folding import fold
from ..cells.numbers import parse_number
from .grid import Grid, removal
from .labels import (
    is_label,
    is_note,
    is_own_code,
    is_plain_label,
    is_plain_total,
    is_remark,
    is_sentence,
    label_name,
    may_hold_label,
    may_hold_note,
)
from .records import Record, line_ends, repeats
from .refusals import Problems

_LONGEST_FOOT = 20  # rows
_LONGEST_GROUP = 1000  # rows, for a subtotal that follows neither the header nor another one
_BLANK = " \u3000-－ー―—–−"
_WORD = re.compile(r"[^\W\d_円件個点ー]")
_FLOAT_ERROR = Decimal("1e-13")


def looks_stray(cells: Sequence[str], header: Sequence[str], *, is_last: bool) -> bool:
    """Whether an import might not take a row for data, unless all of its cells are in quotes."""
    filled = list(filter(str.strip, cells))
    if len(filled) == 1 < len(header) and (
        is_note(filled[0]) or (is_last and is_sentence(filled[0]))
    ):
        return True
    return any(map(is_label, filled)) or repeats(cells, header)


def may_look_stray(text: str) -> bool:
    """A quick test on cells joined by line breaks: false only if none is a label or a note."""
    return may_hold_label(text) or may_hold_note(text)


class StrayRows:
    """Watches a table's rows go by, and then says which ones look like totals or footnotes.

    Args:
        amounts: The columns that may hold amounts. Others count only in a row that has none.
        marks: The characters that may be the decimal mark.
    """

    def __init__(
        self, grid: Grid, amounts: Collection[int], marks: str, *, totals: bool, footnotes: bool
    ) -> None:
        self._grid, self._seeks_notes = grid, footnotes
        self._totals = _Totals(grid, amounts, marks) if totals else None
        self._foot = _Foot(grid)

    def see(self, batch: Sequence[Record], text: str, problems: Problems) -> None:
        """Take the next rows. `text` is all of their cells, joined."""
        if len(self._grid.header) > 1:
            self._refuse_headers(batch, problems)
            self._foot.see(batch)
        if self._totals:
            self._totals.see(batch, text)

    def found(self, *, at_end: bool) -> dict[int, str]:
        """The message for each line that has such a row. `at_end` says that all were seen."""
        found: dict[int, str] = {}
        for record, reason in self._find_totals(at_end):
            if not self._grid.is_meant(record):
                what = f"a total ({reason}): {show(record.cells)}"
                found.setdefault(record.line, _looks_like(record.line, what, "allow_totals"))
        for record in self._foot.notes(found.keys()) if at_end and self._seeks_notes else ():
            if not self._grid.is_meant(record):
                what = f"a footnote: {show(record.filled[0])}"
                found.setdefault(record.line, _looks_like(record.line, what, "allow_footnotes"))
        return found

    def _find_totals(self, at_end: bool) -> Iterator[tuple[Record, str]]:
        if self._totals:
            yield from self._totals.found()
            if at_end and (last := self._foot.last_row()) and is_plain_total(last.filled):
                yield last, "it is the last row, and has only a label and numbers"

    def _refuse_headers(self, batch: Sequence[Record], problems: Problems) -> None:
        header = self._grid.header
        if fold(header[0]) in fold("\0".join([record.cells[0] for record in batch])):
            for record in batch:
                if repeats(record.cells, header) and not self._grid.is_meant(record):
                    line = record.line
                    message = Message(f"line {line} repeats the header", advice=removal(line))
                    problems.explain({line: message})


def _looks_like(line: int, what: str, allowance: str) -> str:
    advice = removal(line) + ". If it is data, give " + option(allowance, True)
    return Message(f"line {line} looks like {what}", advice=advice)


class _Foot:
    """The end of a table: its last row with several values, and the lone values below that."""

    def __init__(self, grid: Grid) -> None:
        self._first_column = grid.first_column
        self._last_full: Record | None = None  # None too if it is far above the end
        self._rows: list[Record] = []

    def see(self, batch: Sequence[Record]) -> None:
        full = next((n for n in reversed(range(len(batch))) if len(batch[n].filled) > 1), -1)
        if full >= 0:
            self._last_full, self._rows = batch[full], []
        self._rows += batch[full + 1 :]
        if len(self._rows) > _LONGEST_FOOT:
            self._last_full, self._rows = None, self._rows[-_LONGEST_FOOT:]

    def last_row(self) -> Record | None:
        """The last row with several values, if all below it may be footnotes."""
        return self._last_full if all(record.filled for record in self._rows) else None

    def notes(self, totals: Collection[int]) -> list[Record]:
        """The footnotes. A note mark makes one only if no row of data follows it."""
        last, rows = self._last_full, [record for record in self._rows if record.filled]
        if last is None:  # a table of lone values, in which * and # mark names too
            return list(takewhile(lambda r: is_note(r.filled[0].lstrip("*#")), reversed(rows)))
        if last.line in totals or not rows:
            return rows
        after_gap = rows[0].line > last.line + 1 + line_ends("\0".join(last.cells))
        notes, data_follows = [], False
        for record in reversed(rows):
            [text] = record.filled
            is_first = text in record.cells[: self._first_column + 1]
            is_marked = is_note(text) and (after_gap or not data_follows)
            if is_marked or is_remark(text, after_gap=after_gap, is_first=is_first):
                notes.append(record)
            elif not text.startswith((" ", "\u3000", "・")):  # as a footnote's next line does
                data_follows = True
        return notes


@define
class _Sums:
    """The running sum of a column, and what it was before each of the latest numbers.

    Attributes:
        in_accounts: What rows of data add that are sums themselves, which a total may leave out.
    """

    whole: Decimal = Decimal()
    at_last_label: Decimal = Decimal()
    in_accounts: Decimal = Decimal()
    earlier: deque[Decimal] = Factory(lambda: deque(maxlen=_LONGEST_GROUP))

    def add(self, number: Decimal, *, is_account: bool) -> None:
        self.earlier.append(self.whole)
        self.whole += number
        self.in_accounts += number if is_account else 0

    def come_to(self, number: Decimal, *, from_any_row: bool) -> bool:
        """Whether the rows above add up to `number`, as a spreadsheet would round their sum."""
        half_digit = Decimal(5).scaleb(min(int(number.as_tuple().exponent), 0) - 1)
        slack = max(half_digit if number else _FLOAT_ERROR, abs(number) * _FLOAT_ERROR)
        others = islice(reversed(self.earlier), 1, None if from_any_row else 0)
        starts = chain((Decimal(), self.at_last_label, self.in_accounts), others)
        return bool(self.earlier) and any(abs(self.whole - at - number) < slack for at in starts)


class _Totals:
    """Finds the rows that a workbook shows to be totals, and those with a label that add up."""

    def __init__(self, grid: Grid, amounts: Collection[int], marks: str) -> None:
        self._grid, self._amounts, self._marks = grid, amounts, marks
        self._summed: set[int] = set()  # the columns in which a labelled row has a number
        self._last_labelled = 0
        self._marked: list[tuple[Record, str]] = []
        self._last = grid.head

    def see(self, batch: Sequence[Record], text: str) -> None:
        if self._grid.total_rows or self._grid.sum_rows:
            self._note_marked(batch)
        has_labels = len(self._grid.header) > 1 and may_hold_label(text)
        for record in filter(self._is_labelled, batch) if has_labels else ():
            if figures := self._figures(record):
                self._summed.update(figures)
                self._last_labelled = record.line

    def found(self) -> Iterator[tuple[Record, str]]:
        """Each total, and how it is known."""
        yield from self._marked
        for record in self._adding_up() if self._last_labelled else ():
            yield record, "it has a total's label, and the sum of the numbers above"

    def _note_marked(self, batch: Sequence[Record]) -> None:
        for above, record in pairwise([self._last, *batch]):
            if record.line in self._grid.total_rows:
                self._marked.append((record, "it is the Total Row of a table"))
            elif record.line in self._grid.sum_rows and not self._is_an_item(record, above):
                self._marked.append((record, "it has a formula that sums its column"))
        self._last = batch[-1]

    def _is_an_item(self, record: Record, above: Record) -> bool:
        """Whether a row that sums others is a thing of its own, as a set of products is."""
        own = (cell for index, cell in enumerate(record.cells) if index not in record.copied)
        if not any(_WORD.search(cell) for cell in own if type(cell) is str):
            return False
        is_whole = not (any(map(is_label, record.cells)) or _has_gaps(record, above))
        return is_whole or self._has_own_code(record, above)

    def _adding_up(self) -> Iterator[Record]:
        """Read the file again, which few need: those with a label beside a number."""
        sums: defaultdict[int, _Sums] = defaultdict(_Sums)
        above, group = self._grid.head, 0  # the last row of data, and those since the last label
        for record in chain.from_iterable(self._grid.batches(Problems())):
            is_labelled = self._is_labelled(record)
            adds_up = is_labelled and self._adds_up(record, sums, above, group)
            if adds_up and not self._has_own_code(record, above):
                yield record
            else:
                above, group = record, group + 1
                for index, number in self._numbers(record, self._summed).items():
                    sums[index].add(number, is_account=adds_up)
            if is_labelled:
                group = 0
                for column in sums.values():
                    column.at_last_label = column.whole
            if record.line >= self._last_labelled:
                return

    def _adds_up(
        self, record: Record, sums: Mapping[int, _Sums], above: Record, group: int
    ) -> bool:
        """Small numbers often add up by chance, so a weaker label or sum needs more evidence."""
        names = {fold(name) for name in map(label_name, record.cells) if name is not None}
        is_usual = "" in names or any(fold(cell) in names for cell in above.cells)
        pairs = [p for p in zip(record.cells, above.cells, strict=True) if not is_label(p[0])]
        is_bare = all(cell == over or not _WORD.search(cell) for cell, over in pairs)
        has_gaps = _has_gaps(record, above)
        if not (is_usual or (is_bare and (has_gaps or group > 1))):
            return False
        figures = self._figures(record) if is_usual else self._numbers(record, self._amounts)
        equal = [
            number
            for index, number in figures.items()
            if sums[index].come_to(number, from_any_row=is_bare and (is_usual or has_gaps))
        ]
        return any(equal) or 0 < len(equal) == len(figures)  # a zero proves little

    def _has_own_code(self, record: Record, above: Record) -> bool:
        """Whether its first cell makes a row data, as it does unless the row has a plain label."""
        first = self._grid.first_column
        if any(map(is_plain_label, record.cells)):
            return False
        is_the_amount = set(self._numbers(record, self._amounts)) == {first}
        return not is_the_amount and is_own_code(record.cells[first], above.cells[first])

    def _is_labelled(self, record: Record) -> bool:
        return any(map(is_label, record.cells)) and not self._grid.is_meant(record)

    def _figures(self, record: Record) -> dict[int, Decimal]:
        everywhere = range(len(record.cells))
        return self._numbers(record, self._amounts) or self._numbers(record, everywhere)

    def _numbers(self, record: Record, columns: Collection[int]) -> dict[int, Decimal]:
        numbers = {}
        for index in columns:
            with suppress(ValueError):
                numbers[index] = Decimal(parse_number(record.cells[index], self._marks))
        return numbers


def _has_gaps(record: Record, above: Record) -> bool:
    """Whether a row leaves out a value that the row above it has."""
    pairs = zip(record.cells, above.cells, strict=True)
    return any(over.strip(_BLANK) and not cell.strip(_BLANK) for cell, over in pairs)

"""Rows that are in a table without being data: totals, footnotes and repeated headers."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice

from attrs import Factory, define

from ...models._text import show
from ..cells.folding import fold
from ..cells.numbers import parse_number
from .grid import Grid, removal
from .labels import is_label, is_note, is_plain_total, is_remark, label_name, may_hold_label
from .records import Record, line_ends, repeats
from .refusals import Problems

_LONGEST_FOOT = 20  # rows
_LONGEST_GROUP = 1000  # rows, for a subtotal that follows neither the header nor another one
_BLANK = " \u3000-－ー―—–−"
_WORD = re.compile(r"[^\W\d_円件個点ー]")
_FLOAT_ERROR = Decimal("1e-13")


@define
class _Sums:
    """The running sum of a column, and what it was before each of the latest numbers."""

    whole: Decimal = Decimal()
    at_last_label: Decimal = Decimal()
    earlier: deque[Decimal] = Factory(lambda: deque(maxlen=_LONGEST_GROUP))

    def add(self, number: Decimal) -> None:
        self.earlier.append(self.whole)
        self.whole += number

    def come_to(self, number: Decimal, *, from_any_row: bool) -> bool:
        """Whether the rows above add up to `number`, as a spreadsheet would round their sum."""
        half_digit = Decimal(5).scaleb(min(int(number.as_tuple().exponent), 0) - 1)
        slack = max(half_digit if number else _FLOAT_ERROR, abs(number) * _FLOAT_ERROR)
        others = islice(reversed(self.earlier), 1, None if from_any_row else 0)
        starts = chain((Decimal(), self.at_last_label), others)
        return bool(self.earlier) and any(abs(self.whole - at - number) < slack for at in starts)


class StrayRows:
    """Watches a table's rows go by, and then says which ones look like totals or footnotes.

    Args:
        amounts: The columns that may hold amounts. Others count only in a row that has none.
        marks: The characters that may be the decimal mark.
    """

    def __init__(
        self, grid: Grid, amounts: Collection[int], marks: str, *, totals: bool, footnotes: bool
    ) -> None:
        self._grid, self._amounts, self._marks = grid, amounts, marks
        self._seeks_totals, self._seeks_notes = totals, footnotes
        self._found: dict[int, str] = {}
        self._summed: set[int] = set()  # the columns in which a labelled row has a number
        self._last_labelled = 0
        self._last_full: Record | None = None
        self._foot: list[Record] = []  # the rows after that one, each with a single value

    def see(self, batch: Sequence[Record], text: str, problems: Problems) -> None:
        """Take the next rows. `text` is all of their cells, joined."""
        header = self._grid.header
        if len(header) == 1:
            return
        if fold(header[0]) in fold("\0".join([record.cells[0] for record in batch])):
            for record in batch:
                if repeats(record.cells, header) and not self._grid.is_meant(record):
                    line = record.line
                    problems.explain({line: f"line {line} repeats the header. {removal(line)}"})
        if self._seeks_totals and may_hold_label(text):
            for record in filter(self._is_labelled, batch):
                if figures := self._figures(record):
                    self._summed.update(figures)
                    self._last_labelled = record.line
        lone = len(header) - 1
        for record in [record for record in batch if record.cells.count("") == lone]:
            value = "".join(record.cells)
            if is_note(value) and value[0] not in "*#":  # inside a table, these mark names too
                self._note(record)
        full = next((n for n in reversed(range(len(batch))) if len(batch[n].filled) > 1), -1)
        if full >= 0:
            self._last_full, self._foot = batch[full], []
        self._foot = [*self._foot, *batch[full + 1 :]][: _LONGEST_FOOT + 1]

    def found(self, *, at_end: bool) -> dict[int, str]:
        """The message for each line that has such a row. `at_end` says that all were seen."""
        for record in self._totals():
            self._total(record, "it has a total's label, and the sum of the numbers above")
        last, foot = self._last_full, [record for record in self._foot if record.filled]
        if at_end and last and len(self._foot) <= _LONGEST_FOOT:
            next_line = last.line + 1 + line_ends("\0".join(last.cells))
            has_gap = bool(foot) and foot[0].line > next_line
            if self._seeks_totals and foot == self._foot and is_plain_total(last.filled):
                self._total(last, "it is the last row, and has only a label and numbers")
            first = next(index for index, name in enumerate(self._grid.header) if name)
            for record in foot:
                [text], is_first = record.filled, any(map(str.strip, record.cells[: first + 1]))
                if last.line in self._found or is_remark(
                    text, after_gap=has_gap, is_first=is_first
                ):
                    self._note(record)
        return self._found

    def _total(self, record: Record, reason: str) -> None:
        if not self._grid.is_meant(record):
            self._found.setdefault(
                record.line,
                f"line {record.line} looks like a total ({reason}): {show(record.cells)}. "
                f"{removal(record.line)}. If it is data, give allow_totals=True",
            )

    def _note(self, record: Record) -> None:
        if self._seeks_notes and not self._grid.is_meant(record):
            self._found[record.line] = (
                f"line {record.line} looks like a footnote: {show(record.filled[0])}. "
                f"{removal(record.line)}. If it is data, give allow_footnotes=True"
            )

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

    def _totals(self) -> Iterator[Record]:
        """Read the file again, which few need: those with a label beside a number."""
        if not self._last_labelled:
            return
        sums: defaultdict[int, _Sums] = defaultdict(_Sums)
        above, group = self._grid.head, 0  # the last row of data, and those since the last label
        for record in chain.from_iterable(self._grid.batches(Problems())):
            is_labelled = self._is_labelled(record)
            if is_labelled and self._is_total(record, sums, above, group):
                yield record
            else:
                above, group = record, group + 1
                for index, number in self._numbers(record, self._summed).items():
                    sums[index].add(number)
            if is_labelled:
                group = 0
                for column in sums.values():
                    column.at_last_label = column.whole
            if record.line >= self._last_labelled:
                return

    def _is_total(
        self, record: Record, sums: Mapping[int, _Sums], above: Record, group: int
    ) -> bool:
        """Small numbers often add up by chance, so a weaker label or sum needs more evidence."""
        names = {fold(name) for name in map(label_name, record.cells) if name is not None}
        is_usual = "" in names or any(fold(cell) in names for cell in above.cells)
        pairs = [p for p in zip(record.cells, above.cells, strict=True) if not is_label(p[0])]
        is_bare = all(cell == over or not _WORD.search(cell) for cell, over in pairs)
        has_gaps = any(over.strip(_BLANK) and not cell.strip(_BLANK) for cell, over in pairs)
        if not (is_usual or (is_bare and (has_gaps or group > 1))):
            return False
        figures = self._figures(record) if is_usual else self._numbers(record, self._amounts)
        equal = [
            number
            for index, number in figures.items()
            if sums[index].come_to(number, from_any_row=is_bare and (is_usual or has_gaps))
        ]
        return any(equal) or 0 < len(equal) == len(figures)  # a zero proves little

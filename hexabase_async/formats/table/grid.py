"""The table in a CSV file or on a sheet: its header, and its rows a batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

from attrs import define

from ..._messages import Message, excerpt, option
from ...errors import ValidationError
from ...models._text import show, suggest
from ..cells.folding import fold
from ..cells.formulas import unprotect
from .labels import is_note, is_sentence
from .records import Record
from .refusals import Problems

T = TypeVar("T")

HEADER_WITHIN = 30
_BATCH_ROWS = 1000
_BATCH_SIZE = 2_000_000  # characters and cells


def best_header(
    candidates: Sequence[tuple[T, Record]], names: Collection[str]
) -> tuple[T, Record] | None:
    """The first of the rows that hold the most known names, if any holds one."""
    known = set(map(fold, names))

    def score(candidate: tuple[T, Record]) -> tuple[int, int]:
        record = candidate[1]
        shown = {fold(unprotect(cell[:1000])) for cell in record.filled}
        return len(known & shown), -record.line

    best = max(candidates, key=score, default=None)
    return best if best and score(best)[0] else None


def no_header(first: Record | None, names: Collection[str]) -> ValidationError:
    """The error for a file in which no row names a column. `first` is its first row."""
    if first is None:
        return ValidationError("the file is empty: it has no header and no rows")
    return ValidationError(
        f"the file has no header: line {first.line} holds "
        + excerpt(show(first.cells))
        + ", and neither it nor the lines below name a known column. "
        + suggest(first.filled[0], names)
    )


def removal(line: int) -> str:
    """The advice for a line that is not data."""
    return "Delete it or give " + option("skip_lines", [line])


@define(slots=False, kw_only=True)
class Grid:
    """A table that can be read any number of times.

    Attributes:
        records: Gives every row of the file from the top, blank ones included.
        head: The row that is the header. What is above it is taken for a title.
        delimiter: None in a workbook.
        encoding: Gives the encoding, which is certain only once all rows have been read.
        is_guarded: Whether apostrophes guard against formulas, if the file says so itself.
        total_rows: The lines that the file itself marks as totals.
        sum_rows: The lines with a formula that sums other cells of its column.
    """

    records: Callable[[], Iterator[Record]]
    head: Record
    delimiter: str | None = None
    encoding: Callable[[], str | None] = lambda: None
    is_guarded: bool | None = None
    total_rows: Collection[int] = ()
    sum_rows: Collection[int] = ()

    @cached_property
    def header(self) -> tuple[str, ...]:
        """The name of each column as the file has it, or "" if it has none."""
        return tuple(unprotect(cell) if cell.strip() else "" for cell in self.head.cells)

    @property
    def first_column(self) -> int:
        """The position of the first column that has a name."""
        return min(self._named)

    def is_meant(self, record: Record) -> bool:
        """Whether a row is marked as data: it has every cell in quotes, and the header has not."""
        return len(record.quoted) >= len(self._named) and not self._named <= set(self.head.quoted)

    def batches(self, problems: Problems) -> Iterator[list[Record]]:
        """The rows that are not blank, each as wide as `header`. The others go to `problems`."""
        batch: list[Record] = []
        width, size, is_padded = len(self.header), 0, self._is_padded
        for record in self._rows(problems):
            if len(record.cells) != width and not (record := self._fit(record, problems)).cells:
                if problems.is_full:
                    break
                continue
            batch.append(_unpadded(record) if is_padded else record)
            size += len("".join(record.cells)) + width
            if len(batch) == _BATCH_ROWS or size > _BATCH_SIZE:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    @cached_property
    def _named(self) -> set[int]:
        return {index for index, name in enumerate(self.header) if name}

    def _rows(self, problems: Problems) -> Iterator[Record]:
        top = self.head.line
        for record in self.records():
            if record.line > top:
                if (record.cells and record.cells[0].strip()) or not record.is_blank:
                    yield record
            elif record.line < top and len(record.filled) >= max(len(self._named), 2):
                cause = (
                    f"line {record.line} is as wide as the header on line {top}, so it may be "
                    "data rather than a title"
                )
                advice = removal(record.line) + ", or move it below the header"
                problems.add(record.line, Message(cause, advice=advice))

    @cached_property
    def _ends_in_delimiter(self) -> bool:
        """Whether several rows have one more cell than the header, an empty one, and all do."""
        count = 0
        for record in self._rows(Problems()):
            if len(record.cells) != len(self.header) + 1 or record.cells[-1].strip():
                return False
            count += 1
        return count > 1

    @cached_property
    def _is_padded(self) -> bool:
        """Whether every delimiter has a space after it, in the header too."""
        later = sorted(self._named)[1:]
        if not (self.delimiter and later and all(self.head.cells[i][0] == " " for i in later)):
            return False
        return all(
            cell[:1] in ("", " ") or index in record.quoted
            for record in self._rows(Problems())
            for index, cell in enumerate(record.cells[1:], 1)
        )

    def _fit(self, record: Record, problems: Problems) -> Record:
        """The record at the header's width, or with no cells if it cannot be that."""
        line, cells, width = record.line, record.cells, len(self.header)
        needed = max(self._named) + 1
        if needed <= len(cells) < width or (len(cells) > width and self._ends_in_delimiter):
            return Record(line, (cells + ("",) * width)[:width], record.quoted)
        message = f"line {line} has {len(cells)} cells, but the header has {needed}"
        if is_note(cells[0]) or (len(cells) == 1 and is_sentence(cells[0])):
            message = f"line {line} looks like a footnote: " + excerpt(show(cells))
            message += ". " + removal(line)
        elif len(cells) == 1:
            message += ", so " + excerpt(show(cells[0])) + " is a footnote or an incomplete row. "
            message += removal(line)
        elif len(cells) < width:
            message += ". Add the missing cells, even if they are empty, and put a cell that holds "
            message += "a line break in quotes"
        else:
            message += ". A cell that holds the delimiter must be in quotes"
        problems.add(line, message)
        return Record(line, ())


def _unpadded(record: Record) -> Record:
    cells = (c if i == 0 or i in record.quoted else c[1:] for i, c in enumerate(record.cells))
    return record._replace(cells=tuple(cells))

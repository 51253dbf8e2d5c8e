"""Finding the table in a CSV file: its encoding, its delimiter and its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, tee

from attrs import frozen

from ..._messages import excerpt, option
from ...errors import ValidationError
from ...models._text import show
from ..table.grid import HEADER_WITHIN, Grid, best_header, no_header, removal
from ..table.records import Record
from ..table.refusals import Problems
from .encodings import FileDecoder
from .records import split_records

_DELIMITERS = ",\t;|"
_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_FENCE = re.compile(r"\s*(?:```|~~~)[`~\w]*\s*")


def open_csv(
    chunks: Callable[[], Iterator[bytes]],
    encoding: str | None,
    names: Collection[str],
    skipped: Collection[int] = (),
) -> Grid:
    """Read as far as the header. Matching it to meanings, by `fold`, is left to the caller.

    Args:
        chunks: Gives the file's bytes from the start, each time that it is called.
        names: Every name that a column may have.
        skipped: The lines on which rows begin that are to be left out.

    Raises:
        ValidationError: The file is not CSV, has no header, or is ambiguous. It names the line.
    """
    file = _CsvFile(chunks, encoding, names, skipped)
    if file.head is None:
        raise no_header(next((record for record in file.records() if record.filled), None), names)
    return Grid(
        records=file.records, head=file.head, delimiter=file.delimiter, encoding=lambda: file.used
    )


class _CsvFile:
    """A file's records, under the delimiter that gives the best header.

    Attributes:
        head: The header, or None if no delimiter gives one.
        used: The encoding, which is certain once all records have been read.
    """

    def __init__(
        self,
        chunks: Callable[[], Iterator[bytes]],
        encoding: str | None,
        names: Collection[str],
        skipped: Collection[int],
    ) -> None:
        self._chunks, self._encoding, self._names = chunks, encoding, names
        self._skipped, self.used = skipped, "utf-8"
        pieces = filter(None, self._decoder())
        top = next(pieces, "")
        self._sep_line = _SEP_LINE.match(top.lstrip("\ufeff"))
        delimiters = self._sep_line[1] if self._sep_line else _DELIMITERS
        best = best_header(self._first_rows(chain([top], pieces), delimiters), names)
        self.delimiter: str = best[0] if best else delimiters[0]
        self.head: Record | None = best[1] if best else None

    def records(self) -> Iterator[Record]:
        """Read the file from its start."""
        decoder = self._decoder()
        yield from _unfenced(_complete(self._split(decoder, self.delimiter), decoder), self.head)
        self.used = decoder.encoding or self.used

    def _decoder(self) -> FileDecoder:
        return FileDecoder(self._chunks(), self._encoding, self._names)

    def _first_rows(self, pieces: Iterable[str], delimiters: str) -> list[tuple[str, Record]]:
        """The rows in which the header may be, under each of the delimiters."""
        rows: list[tuple[str, Record]] = []
        for delimiter, text in zip(delimiters, tee(pieces, len(delimiters)), strict=True):
            filled = (record for record in self._split(text, delimiter) if record.filled)
            with suppress(ValidationError):  # the quotes need only make sense under the right one
                for record in islice(filled, HEADER_WITHIN):
                    rows.append((delimiter, record))
        return rows

    def _split(self, pieces: Iterable[str], delimiter: str) -> Iterator[Record]:
        pieces, skipped = filter(None, pieces), self._skipped
        start, line = (self._sep_line.end(), 2) if self._sep_line else (0, 1)
        first = next(pieces, "").lstrip("\ufeff")[start:]
        records = split_records(chain([first], pieces), delimiter, line)
        return (record for record in records if record.line not in skipped) if skipped else records


def _complete(records: Iterator[Record], decoder: FileDecoder) -> Iterator[Record]:
    """The records, unless the last is padded as in a file that was not written to its end."""
    for record in records:
        if (line := record.line) == decoder.padded_line:
            advice = "Remove the padding" if "".join(record.cells).strip("\0") else "Delete it"
            raise ValidationError(
                f"line {line} is padded with NUL bytes, as when a file was not written to its "
                f"end. Check that no rows are missing. {advice} or give "
                + option("skip_lines", [line])
            )
        yield record


def _unfenced(records: Iterator[Record], head: Record | None) -> Iterator[Record]:
    """The records, unless a Markdown code fence was left around them."""
    fence = None  # the line of one that is open
    for record in records:
        line, cells = record.line, record.cells
        is_fence = len(cells) == 1 and not record.quoted and _FENCE.fullmatch(cells[0])
        if is_fence and fence:
            raise ValidationError(
                f"line {fence} and line {line} are a Markdown code fence, not part of the "
                "table. Delete them or give " + option("skip_lines", [fence, line])
            )
        if is_fence and not _is_value(line, head):
            fence = line
        else:
            yield record
    if fence:
        raise ValidationError(f"line {fence} is a Markdown code fence, not data. " + removal(fence))


def _is_value(line: int, head: Record | None) -> bool:
    """Whether a line with a single cell is a whole row of the table."""
    return head is not None and len(head.cells) == 1 and line > head.line


@frozen(kw_only=True)
class SmallTable:
    """A small file, read whole.

    Attributes:
        header: The column names as the file has them. None is empty.
        records: The rows that are not blank, each with one cell for each name in `header`.
    """

    header: tuple[str, ...]
    header_line: int
    records: list[Record]


def read_table(
    data: bytes, *, encoding: str | None = None, known_headers: Collection[str]
) -> SmallTable:
    """`open_csv`, for a file that is in memory and is not held against a datastore."""
    grid, problems = open_csv(lambda: iter([data]), encoding, known_headers), Problems()
    records = []
    for record in chain.from_iterable(grid.batches(problems)):
        line, pairs = record.line, list(zip(grid.header, record.cells, strict=True))
        for index, (name, cell) in enumerate(pairs, 1):
            if cell.strip() and not name:
                place = f"line {line}, column {index}: "
                problems.add(line, place + excerpt(show(cell)) + " is under no header")
        records.append(Record(line, tuple(cell for name, cell in pairs if name)))
    if messages := problems.messages():
        raise ValidationError(messages[0])
    header = tuple(filter(None, grid.header))
    return SmallTable(header=header, header_line=grid.head.line, records=records)

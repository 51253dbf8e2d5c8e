"""Finding the table in a CSV file: its encoding, its delimiter and its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, tee

from attrs import frozen

from ..._messages import option
from ...errors import ValidationError
from ...models._text import show
from ..table.grid import HEADER_WITHIN, Grid, best_header, no_header, removal
from ..table.records import Record
from ..table.refusals import Problems
from .encodings import Decoder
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
    used, pieces = "utf-8", filter(None, Decoder(chunks(), encoding, names))
    top = next(pieces, "")
    head: Record | None = None
    declared = _SEP_LINE.match(top.lstrip("\ufeff"))

    def split(pieces: Iterable[str], delimiter: str) -> Iterator[Record]:
        pieces = filter(None, pieces)
        first = next(pieces, "").lstrip("\ufeff")[declared.end() if declared else 0 :]
        records = split_records(chain([first], pieces), delimiter, 2 if declared else 1)
        return (record for record in records if record.line not in skipped) if skipped else records

    def records() -> Iterator[Record]:
        nonlocal used
        decoder = Decoder(chunks(), encoding, names)
        yield from _unwrapped(split(decoder, delimiter), head, lambda: decoder.padded_line)
        used = decoder.encoding or used

    delimiters = declared[1] if declared else _DELIMITERS
    candidates: list[tuple[str, Record]] = []
    for delimiter, text in zip(delimiters, tee(chain([top], pieces), len(delimiters)), strict=True):
        filled = (record for record in split(text, delimiter) if record.filled)
        with suppress(ValidationError):  # the quotes need only make sense under the right one
            for record in islice(filled, HEADER_WITHIN):
                candidates.append((delimiter, record))
    if best := best_header(candidates, names):
        delimiter, head = best
        return Grid(records=records, head=head, delimiter=delimiter, encoding=lambda: used)
    delimiter = delimiters[0]
    raise no_header(next((record for record in records() if record.filled), None), names)


def _unwrapped(
    records: Iterator[Record], head: Record | None, padded_line: Callable[[], int]
) -> Iterator[Record]:
    """The records, unless something was left around them that is no part of any table."""
    fence = None  # the line of a Markdown fence that is open
    for record in records:
        line, cells = record.line, record.cells
        if line == padded_line():
            advice = "Remove the padding" if "".join(cells).strip("\0") else "Delete it"
            raise ValidationError(
                f"line {line} is padded with NUL bytes, as when a file was not written to its "
                f"end. Check that no rows are missing. {advice} or give "
                + option("skip_lines", [line])
            )
        is_lone = len(cells) == 1 and not record.quoted
        if is_lone and _FENCE.fullmatch(cells[0]) and (fence or not _is_value(line, head)):
            if fence:
                raise ValidationError(
                    f"line {fence} and line {line} are a Markdown code fence, not part of the "
                    "table. Delete them or give " + option("skip_lines", [fence, line])
                )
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
                problems.add(line, f"line {line}, column {index}: {show(cell)} is under no header")
        records.append(Record(line, tuple(cell for name, cell in pairs if name)))
    if messages := problems.messages():
        raise ValidationError(messages[0])
    header = tuple(filter(None, grid.header))
    return SmallTable(header=header, header_line=grid.head.line, records=records)

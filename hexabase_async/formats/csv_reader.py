"""Finding the table in a file: its delimiter, its header and its rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice

from attrs import frozen

from ..errors import ValidationError
from ..models._text import show, suggest
from .csv_records import Record, doubt, fold, split_records
from .encodings import decode
from .formulas import unprotect

_DELIMITERS = ",\t;|"
_SEP_LINE = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_HEADER_WITHIN = 30


@frozen(kw_only=True)
class Table:
    """The table in a file.

    Attributes:
        header: The column names as the file has them. None is empty, and no two are the same.
        header_line: The line of the header. What is above it was taken for a title.
        records: The rows that are not blank, each with one cell for each name in `header`.
        encoding: The encoding that was used, or None if the file came as text.
        crlf: Whether the lines end as Excel ends them.
    """

    header: tuple[str, ...]
    header_line: int
    records: list[Record]
    delimiter: str
    encoding: str | None
    crlf: bool


def read_table(
    data: bytes | str, *, encoding: str | None = None, known_headers: Iterable[str]
) -> Table:
    """Read a file. Matching its header to meanings, by `fold`, is left to the caller.

    Args:
        known_headers: Every name that a column may have. The header is the first of the top rows
            to hold the most of them.

    Raises:
        ValidationError: The file is not CSV, has no header, or is ambiguous. It names the line.
    """
    names = list(known_headers)
    text, used = (data, None) if isinstance(data, str) else decode(data, encoding, names)
    text, delimiters, first_line = text.lstrip("\ufeff").removesuffix("\x1a"), _DELIMITERS, 1
    if declared := _SEP_LINE.match(text):
        text, delimiters, first_line = text[declared.end() :], declared[1], 2
    delimiter, header = _find_header(text, delimiters, first_line, names)
    kept = [index for index, name in enumerate(header.cells) if name.strip()]
    titles = tuple(unprotect(header.cells[index]) for index in kept)
    if len(set(titles)) < len(titles):
        twice = next(name for index, name in enumerate(titles) if name in titles[:index])
        raise ValidationError(f"line {header.line}: the column {show(twice)} appears twice")

    rows = []
    for record in split_records(text, delimiter, first_line):
        if record.line > header.line and not record.is_blank:
            rows.append(record)
        elif record.line < header.line and _filled(record) >= max(len(kept), 2):
            raise ValidationError(
                f"line {record.line} is as wide as the header on line {header.line}, so it may be "
                "data rather than a title. Delete it, or move it below the header"
            )
    ends_in_delimiter = len(rows) > 1 and all(len(r.cells) == len(header.cells) + 1 for r in rows)
    records = [_fit(row, kept, len(header.cells) + ends_in_delimiter) for row in rows]
    if len(kept) > 1 and all(header.cells[index].startswith(" ") for index in kept[1:]):
        records = _unpadded(records)
    quotes_by_habit = set(kept) <= set(header.quoted)
    for record in records:
        reason = doubt(record.cells, titles, is_last=record is records[-1])
        if reason and (quotes_by_habit or len(record.quoted) < len(titles)):
            raise ValidationError(
                f"line {record.line} {reason}: {show(record.cells)}. Delete it or, if it is data, "
                "put each of its cells in quotes and leave the header without"
            )
    return Table(
        header=titles,
        header_line=header.line,
        records=records,
        delimiter=delimiter,
        encoding=used,
        crlf="\r\n" in text,
    )


def _filled(record: Record) -> int:
    return sum(bool(cell.strip()) for cell in record.cells)


def _find_header(
    text: str, delimiters: str, first_line: int, names: Collection[str]
) -> tuple[str, Record]:
    known = set(map(fold, names))
    candidates: list[tuple[str, Record]] = []
    for delimiter in delimiters:
        filled = filter(_filled, split_records(text, delimiter, first_line))
        with suppress(ValidationError):  # the quotes need only make sense under the right one
            for record in islice(filled, _HEADER_WITHIN):
                candidates.append((delimiter, record))

    def score(candidate: tuple[str, Record]) -> tuple[int, int]:
        record = candidate[1]
        return len(known & {fold(unprotect(c)) for c in record.cells if c.strip()}), -record.line

    best = max(candidates, key=score, default=None)
    if best and score(best)[0]:
        return best
    first = next(filter(_filled, split_records(text, delimiters[0], first_line)), None)
    if first is None:
        raise ValidationError("the file is empty: it has no header and no rows")
    raise ValidationError(
        f"the file has no header: line {first.line} holds {show(first.cells)}, and neither it nor "
        f"the lines below name a known column. {suggest(first.cells[0], names)}"
    )


def _fit(record: Record, kept: list[int], width: int) -> Record:
    """The record's cells under the named columns."""
    cells = record.cells
    if not kept[-1] < len(cells) <= width:
        raise ValidationError(
            f"line {record.line} has {len(cells)} cells, but the header has {kept[-1] + 1}. "
            "A cell that holds the delimiter or a line break must be in quotes"
        )
    if len(cells) == len(kept):
        return record
    for index, cell in enumerate(cells):
        if cell.strip() and index not in kept:
            raise ValidationError(
                f"line {record.line}, column {index + 1}: {show(cell)} is under no header"
            )
    quoted = tuple(new for new, old in enumerate(kept) if old in record.quoted)
    return Record(record.line, tuple(cells[index] for index in kept), quoted)


def _unpadded(records: list[Record]) -> list[Record]:
    """The records without the space after each delimiter, if all of them have it."""
    trimmed = []
    for record in records:
        cells = list(record.cells)
        for index in set(range(1, len(cells))).difference(record.quoted):
            if cells[index][:1] not in ("", " "):
                return records
            cells[index] = cells[index][1:]
        trimmed.append(Record(record.line, tuple(cells), record.quoted))
    return trimmed

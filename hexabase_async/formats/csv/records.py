"""Cutting text into records.

The `csv` module is not used: its limit on a cell's length belongs to the whole process, and it
does not tell which cells were quoted, which is how a row is marked as meant.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ...errors import ValidationError
from ..cells.quoting import cell_pattern
from ..table.limits import MAX_CELL, MAX_COLUMNS
from ..table.records import Record, line_ends
from .encodings import too_long

_LINE = re.compile(r'([^\r\n"]*+)(?:\r\n?|\n|\Z)')
_STILL_OPEN = re.compile(r' *"(?:[^"]++|"")*+\Z')


def split_records(pieces: Iterable[str], delimiter: str, line: int = 1) -> Iterator[Record]:
    """Every record, blank ones included. A quote in the middle of a bare cell is text.

    Args:
        pieces: The text, cut only where a line ends.
    """
    pieces = filter(None, pieces)
    for text in pieces:
        position, is_all = 0, False
        while position < len(text):
            if plain := _LINE.match(text, position):
                if len(plain[1]) >= MAX_COLUMNS:
                    _check_size(line, len(plain[1]), plain[1].count(delimiter) + 1)
                yield Record(line, tuple(plain[1].split(delimiter)))
                line, position = line + 1, plain.end()
            elif found := _quoted_record(text, position, delimiter, line, is_all):
                record, end = found
                yield record
                line, position = line + line_ends(text[position:end]), end
            else:
                _check_size(line, len(text) - position, 0)
                more = _take(pieces, len(text) - position)  # doubling, to stay linear
                text, position, is_all = text[position:] + more, 0, not more


def _quoted_record(
    text: str, start: int, delimiter: str, line: int, is_all: bool
) -> tuple[Record, int] | None:
    """The record at `start` and where it ends, or None if a quote may close in the next piece.

    Args:
        is_all: There is no next piece.
    """
    match, position, end = cell_pattern(delimiter).match, start, delimiter
    cells: list[str] = []
    quoted: list[int] = []
    while end == delimiter and len(cells) <= MAX_COLUMNS:
        if not (found := match(text, position)):
            if not is_all and _STILL_OPEN.match(text, position):
                return None
            raise ValidationError(
                f"line {line + line_ends(text[start:position])}, column {len(cells) + 1}: the cell "
                "opens a quote that does not close at its end. Write a quote inside a quoted cell "
                'as ""'
            )
        inside, bare, end = found.groups()
        if inside is not None:
            quoted.append(len(cells))
        cells.append(bare if inside is None else inside.replace('""', '"'))
        position = found.end()
    _check_size(line, position - start - len(end), len(cells))
    return Record(line, tuple(cells), tuple(quoted)), position


def _take(pieces: Iterator[str], size: int) -> str:
    text = ""
    while len(text) < size and (piece := next(pieces, "")):
        text += piece
    return text


def _check_size(line: int, length: int, width: int) -> None:
    if length > MAX_CELL:
        raise too_long(line)
    if width > MAX_COLUMNS:
        raise ValidationError(
            f"line {line} has more than {MAX_COLUMNS:,} cells, which is the limit"
        )

"""Cutting text into records.

The `csv` module is not used: its limit on a cell's length belongs to the whole process, and it
does not tell which cells were quoted, which is how a row is marked as meant.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...errors import ValidationError
from ..cells.folding import fold
from ..table.labels import is_label, is_note, is_sentence, may_hold_label, may_hold_note
from ..table.limits import MAX_CELL, MAX_COLUMNS
from .encodings import line_ends, too_long

_LINE = re.compile(r'([^\r\n"]*+)(?:\r\n?|\n|\Z)')
_STILL_OPEN = re.compile(r' *"(?:[^"]++|"")*+\Z')


class Record(NamedTuple):
    """One row of a file.

    Attributes:
        line: The line on which it begins, from 1, as a text editor counts.
        cells: Its text, untouched.
        quoted: The positions of the cells that were in quotes.
    """

    line: int
    cells: tuple[str, ...]
    quoted: tuple[int, ...] = ()

    @property
    def filled(self) -> list[str]:
        """The cells that show something."""
        return list(filter(str.strip, self.cells))

    @property
    def is_blank(self) -> bool:
        """Whether it is mere spacing. Quotes on the first cell alone, or on spaces, say not."""
        if any(map(str.strip, self.cells)):
            return False
        return self.quoted != (0,) and not any(self.cells[index] for index in self.quoted)


def repeats(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row is the header again."""
    return len(header) > 1 and all(fold(a) == fold(b) for a, b in zip(cells, header, strict=True))


def doubt(cells: Sequence[str], header: Sequence[str], *, is_last: bool) -> bool:
    """Whether an import might not take a row for data, unless all of its cells are in quotes."""
    filled = list(filter(str.strip, cells))
    if len(filled) == 1 < len(header) and (
        is_note(filled[0]) or (is_last and is_sentence(filled[0]))
    ):
        return True
    return any(map(is_label, filled)) or repeats(cells, header)


def may_be_doubted(text: str) -> bool:
    """A quick test on cells joined by line breaks: false only if none is a label or a note."""
    return may_hold_label(text) or may_hold_note(text)


def quote(cell: str) -> str:
    """The cell in quotes."""
    return '"' + cell.replace('"', '""') + '"'


def split_records(pieces: Iterable[str], delimiter: str, line: int = 1) -> Iterator[Record]:
    """Every record, blank ones included. A quote in the middle of a bare cell is text.

    Args:
        pieces: The text, cut only where a line ends.
    """
    mark = re.escape(delimiter)
    cell = re.compile(rf'(?: *"((?:[^"]++|"")*+)" *|(?! *")([^{mark}\r\n]*+))({mark}|\r\n?|\n|\Z)')
    pieces = filter(None, pieces)
    for text in pieces:
        position = 0
        while position < len(text):
            if plain := _LINE.match(text, position):
                start, position = position, plain.end()
                if position - start > MAX_COLUMNS:
                    _check_size(line, len(plain[1]), plain[1].count(delimiter) + 1)
                yield Record(line, tuple(plain[1].split(delimiter)))
                line += 1
                continue
            start, end = position, delimiter
            cells: list[str] = []
            quoted: list[int] = []
            while end == delimiter and len(cells) <= MAX_COLUMNS:
                found = cell.match(text, position)
                if found is None and _STILL_OPEN.match(text, position):
                    _check_size(line, len(text) - start, 0)
                    if more := _take(pieces, len(text) - start):  # doubling, to stay linear
                        text, start, position = text[start:] + more, 0, position - start
                        continue
                if found is None:
                    raise ValidationError(
                        f"line {line + line_ends(text[start:position])}, column {len(cells) + 1}: "
                        "the cell opens a quote that does not close at its end. Write a quote "
                        'inside a quoted cell as ""'
                    )
                inside, bare, end = found.groups()
                if inside is not None:
                    quoted.append(len(cells))
                cells.append(bare if inside is None else inside.replace('""', '"'))
                position = found.end()
            _check_size(line, position - start - len(end), len(cells))
            yield Record(line, tuple(cells), tuple(quoted))
            line += line_ends(text[start:position])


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

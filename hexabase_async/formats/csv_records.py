"""Cutting text into records.

The `csv` module is not used: its limit on a cell's length belongs to the whole process, and it
does not tell which cells were quoted, which is how a row is marked as meant.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

from attrs import frozen

from ..errors import ValidationError
from .encodings import line_ends

_LINE = re.compile(r'([^\r\n"]*+)(?:\r\n?|\n|\Z)')
_TOTAL = re.compile(r"[【\[(<]?(?:[総合小累]?計|総合計|(?:grand|sub)?totals?|sum)[】\])>:]?")
_FIGURE = re.compile(r"[-+−△▲(¥\\]*[0-9][0-9,.]*[円件個%)]?")


@frozen
class Record:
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
    def is_blank(self) -> bool:
        """Whether it is mere spacing. Quotes on the first cell alone, or on spaces, say not."""
        if any(map(str.strip, self.cells)):
            return False
        return self.quoted != (0,) and not any(self.cells[index] for index in self.quoted)


def fold(name: str) -> str:
    """A name without what people do not see as a difference: case, width and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())


def doubt(cells: Sequence[str], header: Sequence[str], *, is_last: bool) -> str | None:
    """Why a row may not be data."""
    if len(header) > 1 and all(fold(a) == fold(b) for a, b in zip(cells, header, strict=True)):
        return "repeats the header"
    if is_last and len(filled := list(filter(str.strip, cells))) > 1:
        words = (cell for cell in map(fold, filled) if not _FIGURE.fullmatch(cell))
        if _TOTAL.fullmatch(next(words, "")) and next(words, None) is None:
            return "looks like a total"
    return None


def quote(cell: str) -> str:
    """The cell in quotes."""
    return '"' + cell.replace('"', '""') + '"'


def split_records(text: str, delimiter: str, line: int = 1) -> Iterator[Record]:
    """Every record, blank ones included. A quote in the middle of a bare cell is text."""
    mark = re.escape(delimiter)
    cell = re.compile(rf'(?: *"((?:[^"]++|"")*+)" *|(?! *")([^{mark}\r\n]*+))({mark}|\r\n?|\n|\Z)')
    position = 0
    while position < len(text):
        if plain := _LINE.match(text, position):
            yield Record(line, tuple(plain[1].split(delimiter)))
            position, line = plain.end(), line + 1
            continue
        start, end = position, delimiter
        cells: list[str] = []
        quoted: list[int] = []
        while end == delimiter:
            found = cell.match(text, position)
            if found is None:
                raise ValidationError(
                    f"line {line + line_ends(text[start:position])}, column {len(cells) + 1}: the "
                    "cell opens a quote that does not close at its end. Write a quote inside a "
                    'quoted cell as ""'
                )
            if found[1] is not None:
                quoted.append(len(cells))
            cells.append(found[2] if found[1] is None else found[1].replace('""', '"'))
            position, end = found.end(), found[3]
        yield Record(line, tuple(cells), tuple(quoted))
        line += line_ends(text[start:position])

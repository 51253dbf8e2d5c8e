"""Writing CSV that `read_table` reads back the same."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Sequence

from ..errors import ValidationError
from ..models._text import show
from .csv_records import doubt, quote
from .encodings import codec_name

# `ID` at the start of a file makes Excel take it for the SYLK format.
_NEEDS_QUOTES = re.compile(r"""[",;|\t\r\n]|\A(?:[\s'\ufeff]|ID|(?i:sep=))|\s\Z""")


class TableWriter:
    """Turns rows into bytes, a batch at a time. It writes cells as they are given.

    Args:
        plain: Quote only where CSV requires it, for a reader that is not ours.
    """

    def __init__(self, header: Sequence[str], encoding: str, *, plain: bool = False) -> None:
        self._header, self._plain, self._name = header, plain, codec_name(encoding)
        self._encoder = codecs.getincrementalencoder(self._name)()
        self._needs_quotes = re.compile('[",\r\n]') if plain else _NEEDS_QUOTES

    def start(self) -> bytes:
        """The byte-order mark, if the encoding has one, and the header."""
        return self._encode(self._header, self._join(self._header), "the header")

    def row(self, cells: Sequence[str], place: str) -> bytes:
        """One row. `place` names it in an error."""
        if not self._plain and doubt(cells, self._header, is_last=True):
            line = ",".join(map(quote, cells))
        else:
            line = self._join(cells)
        return self._encode(cells, line if any(cells) else '""' + line, place)

    def _join(self, cells: Sequence[str]) -> str:
        return ",".join([quote(c) if self._needs_quotes.search(c) else c for c in cells])

    def _encode(self, cells: Sequence[str], line: str, place: str) -> bytes:
        if self._survives(line):
            return self._encoder.encode(line + "\r\n")
        name, cell = next(
            pair for pair in zip(self._header, cells, strict=True) if not self._survives(pair[1])
        )
        lost = next((char for char in cell if not self._survives(char)), cell[0])
        raise ValidationError(
            f"{place}, column {show(name)}: {lost!r} (U+{ord(lost):04X}) in {show(cell)} would not "
            f"come back the same from {self._name}. Change the text, or use UTF-8"
        )

    def _survives(self, text: str) -> bool:
        # Encoding alone proves nothing: cp932 takes 〜 and −, and gives back ～ and －.
        try:
            return text.encode(self._name).decode(self._name) == text
        except UnicodeError:
            return False


def write_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    encoding: str = "utf-8",
    lines: Sequence[int] | None = None,
) -> bytes:
    """A plain file for a program to read: commas, CRLF, and no protection from formulas.

    Args:
        lines: For each row, the line to name in an error.

    Raises:
        ValidationError: A character would not come back the same from `encoding`.
    """
    writer = TableWriter(header, encoding, plain=True)
    return writer.start() + b"".join(
        writer.row(cells, f"line {lines[index] if lines else index + 2}")
        for index, cells in enumerate(rows)
    )

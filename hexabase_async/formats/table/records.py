"""A row of a file, and the kinds of cell that a workbook tells apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..cells.folding import fold


class NumberCell(str):
    """A number cell, to the digits that a spreadsheet shows."""

    __slots__ = ()


class FormattedNumberCell(NumberCell):
    """A number cell with a format of its own, such as `"A-"0000`."""

    __slots__ = ("form",)
    form: str


class DateCell(str):
    """A date or time cell, in ISO form."""

    __slots__ = ()


class UnreadableCell(str):
    """A cell whose value the file does not give. The text says what it is."""

    __slots__ = ()


class Record(NamedTuple):
    """One row of a file.

    Attributes:
        line: The line on which it begins, from 1, as a text editor counts.
        cells: Its text, untouched.
        quoted: The positions of the cells that were in quotes.
        copied: The positions of the cells that are merged into it from a row above.
    """

    line: int
    cells: tuple[str, ...]
    quoted: tuple[int, ...] = ()
    copied: tuple[int, ...] = ()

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


def line_ends(text: str) -> int:
    """How many lines end in `text`."""
    return text.count("\n") + text.count("\r") - text.count("\r\n")

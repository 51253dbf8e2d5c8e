"""Cells in quotes, as in a line of CSV. A checkbox cell can be such a line itself."""

from __future__ import annotations

import re
from functools import cache


def quote(cell: str) -> str:
    """The cell in quotes."""
    return '"' + cell.replace('"', '""') + '"'


@cache
def cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Matches one cell: what is inside its quotes, or else its bare text, and what ends it."""
    mark = re.escape(delimiter)
    return re.compile(rf'(?: *"((?:[^"]++|"")*+)" *|(?! *")([^{mark}\r\n]*+))({mark}|\r\n?|\n|\Z)')


def split_line(text: str) -> tuple[str, ...]:
    """The cells between commas, or none if the text is not one whole line of CSV."""
    cells, position = [], 0
    while found := cell_pattern(",").match(text, position):
        inside, bare, end = found.groups()
        cells.append(bare if inside is None else inside.replace('""', '"'))
        position = found.end()
        if end != ",":
            return tuple(cells) if position == len(text) else ()
    return ()

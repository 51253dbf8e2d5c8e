"""Merged cells: a value that belongs to several rows, and a header of several rows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from ..cells.folding import fold
from ..table.records import Record
from .markup import Area


def copy_down(records: Iterable[Record], merged: Iterable[Area]) -> Iterator[Record]:
    """Give each row the values that are merged into it from above.

    A row that has nothing else is left out, since it only makes the row above it taller.
    """
    waiting = sorted((area for area in merged if area.bottom > area.top), reverse=True)
    values: dict[int, tuple[str, int]] = {}  # by column, with its last line
    for record in records:
        line, cells = record.line, record.cells
        values = {index: value for index, value in values.items() if value[1] >= line}
        if values:
            cells = tuple(values[i][0] if i in values else cell for i, cell in enumerate(cells))
            record = Record(line, cells, copied=tuple(values))
        while waiting and waiting[-1].top <= line:
            top, left, bottom, _ = waiting.pop()
            if top == line and 0 <= left < len(cells) and cells[left]:
                values[left] = cells[left], bottom
        if not record.copied or len(record.filled) > len(record.copied):
            yield record


def whole_header(
    head: Record, top: Sequence[Record], merged: Collection[Area], names: Collection[str]
) -> tuple[Record, range]:
    """The header of which `head` is one row, and its lines. The lowest row names a column.

    Args:
        top: The first rows of the sheet, `head` among them.
    """
    known = set(map(fold, names)) - {""}
    wide = [area for area in merged if area.right > area.left and area.top <= top[-1].line]
    rows = [top[0]]
    for upper, lower in pairwise(top):
        if _is_one_header(upper, lower, wide, known):
            rows.append(lower)
        elif upper.line >= head.line:
            break
        else:
            rows = [lower]
    *uppers, lowest = rows
    cells, groups = list(lowest.cells), {(area.top, area.left) for area in wide}
    for upper in reversed(uppers):
        for index, cell in enumerate(upper.cells):
            if (
                not cells[index].strip()
                and fold(cell) in known
                and (upper.line, index) not in groups
            ):
                cells[index] = cell
    return Record(lowest.line, tuple(cells)), range(rows[0].line, lowest.line + 1)


def _is_one_header(upper: Record, lower: Record, wide: Iterable[Area], known: set[str]) -> bool:
    """Whether merged cells tie two rows together, and the lower one is no row of data."""

    def names_a_column(cells: Iterable[str]) -> bool:
        return not known.isdisjoint(map(fold, cells))

    if lower.copied and names_a_column(lower.cells):
        return True
    groups = (area for area in wide if area.top <= upper.line and area.bottom + 1 == lower.line)
    parts = (list(filter(str.strip, lower.cells[a.left : a.right + 1])) for a in groups)
    divided = [cell for part in parts if len(part) > 1 for cell in part]
    has_nothing_else = len(divided) + len(lower.copied) == len(lower.filled) < len(lower.cells)
    return names_a_column(divided) or (has_nothing_else and len(upper.filled) > 1)

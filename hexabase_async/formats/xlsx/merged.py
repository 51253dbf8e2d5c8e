"""Merged cells: a value that belongs to several rows, and a header of several rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from ...errors import ValidationError
from ...models._text import show
from ..cells.folding import fold
from ..table.records import Record
from .markup import Area


def copy_down(records: Iterable[Record], merged: Iterable[Area]) -> Iterator[Record]:
    """Give each row the values that are merged into it from above.

    A row that has nothing else is left out, since it only makes the row above it taller.
    """
    tall: defaultdict[int, list[Area]] = defaultdict(list)
    for area in merged:
        if area.bottom > area.top:
            tall[area.top].append(area)
    carried: dict[Area, str] = {}
    for record in records:
        line = record.line
        carried = {area: value for area, value in carried.items() if area.bottom >= line}
        row = _with_copies(record, carried) if carried else record
        if len(row.filled) > len(row.copied):
            yield row
        starting = (area for area in tall.get(line, ()) if area.left < len(record.cells))
        carried |= {area: value for area in starting if (value := record.cells[area.left]).strip()}


def _with_copies(record: Record, carried: Mapping[Area, str]) -> Record:
    values = {area.left: value for area, value in carried.items()}
    cells = tuple(values.get(index, cell) for index, cell in enumerate(record.cells))
    return Record(record.line, cells, copied=tuple(values))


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
    lines = range(rows[0].line, rows[-1].line + 1)
    upper_names = _upper_names(rows[:-1], wide, known)
    heights = {area.bottom - area.top + 1 for area in merged if area.top > lines[-1]}
    cells = list(rows[-1].cells)
    for index, name in upper_names.items():
        if not cells[index].strip():
            cells[index] = name
        elif cells[index] != name and heights - {1} == {len(lines)}:
            raise ValidationError(
                f"line {lines[-1]}: the header has {show(cells[index])} under {show(name)}, and "
                "the rows are merged as the header is, so the column may hold both. Put each item "
                "on one row or, if the upper name is no column's, clear it"
            )
    return Record(lines[-1], tuple(cells)), lines


def _upper_names(rows: Sequence[Record], wide: Iterable[Area], known: set[str]) -> dict[int, str]:
    """By column, the lowest known name in these rows that is no group's."""
    groups = {(area.top, area.left) for area in wide}
    return {
        index: cell
        for row in rows
        for index, cell in enumerate(row.cells)
        if fold(cell) in known and (row.line, index) not in groups and index not in row.copied
    }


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

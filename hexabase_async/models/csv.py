"""The results of previewing, importing and exporting a file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from attrs import asdict, define, field, frozen

from .bulk import BulkResult


@frozen(kw_only=True)
class CsvRow:
    """One row of a file, typed.

    Attributes:
        line: The line on which it begins, from 1.
        values: Field display id to value, as `create` takes them. An empty cell is None.
        action: What an import would do. `conflict` is a row that differs from an item which has
            changed since its `rev_no`, and `missing` one whose `i_id` no item has. Both would fail.
        id: The item that the row was matched to.
        changes: The display ids of the values that differ from that item's.
    """

    line: int
    values: Mapping[str, Any]
    action: Literal["create", "update", "skip", "conflict", "missing"] = field(
        default="create", eq=False
    )
    id: str | None = field(default=None, eq=False)
    changes: tuple[str, ...] = field(default=(), eq=False)

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        CsvRow.__init__(self, **state)  # an older pickle has fewer attributes


@frozen(kw_only=True)
class CsvContents:
    """A file as an import would read it.

    Attributes:
        columns: For each header that is read, the display id of its field.
        left_alone: For each other header, why its column is not written.
        header_line: The line of the header. What is above it was taken for a title.
        encoding: The encoding that was used, or None for a workbook or a file in text mode.
    """

    rows: tuple[CsvRow, ...] = field(repr=lambda rows: f"<{len(rows)} rows>")
    columns: Mapping[str, str]
    left_alone: Mapping[str, str]
    header_line: int
    encoding: str | None


@define(kw_only=True, repr=False)
class CsvImportResult(BulkResult):
    """The outcome of every row of a file. Each entry has its `line`.

    Attributes:
        left_alone: For each header whose column was not written, the reason.
    """

    left_alone: Mapping[str, str] = field(factory=dict)

    def __str__(self) -> str:
        note = f"; ignored columns: {', '.join(self.left_alone)}" if self.left_alone else ""
        return super().__str__() + note


@frozen(kw_only=True)
class CsvExportResult:
    """What an export wrote.

    Attributes:
        rows: The number of items.
        columns: The display ids in the header.
        left_alone: For each column that an import would not write back, the reason.
    """

    rows: int
    columns: tuple[str, ...]
    left_alone: Mapping[str, str]

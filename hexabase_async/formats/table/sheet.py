"""A file held against a datastore's schema: typed rows, or the reasons to refuse it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

from ...errors import ValidationError
from ...models._codecs import NUMBER_TYPES
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.special import DELETE, GROUP, ITEM_ID, REVISION
from ..options import CsvOptions
from .cell_reader import CellReader, Doubts
from .column_names import ID_COLUMNS
from .grid import Grid
from .headers import FileColumn, match_columns, why_left_alone
from .records import Record
from .refusals import Problems
from .stray_rows import StrayRows

Rows: TypeAlias = list[tuple[int, Mapping[str, Any]]]  # each one's line and values


class Sheet:
    """A table whose header has been matched to fields.

    Args:
        keys: Fields that are read even if they cannot be written, or `i_id`.
        for_job: The server's import takes statuses and the special columns too.

    Attributes:
        read: The columns that are read, each with its field.
        doubts: What is refused unless it turns out to be in the datastore already.
    """

    def __init__(
        self,
        grid: Grid,
        schema: Schema,
        options: CsvOptions,
        keys: Collection[str] = (),
        *,
        for_job: bool = False,
    ) -> None:
        self.grid, self.schema, self._options = grid, schema, options
        self.columns = match_columns(grid, schema, options.get("columns") or {})
        self.read: dict[FileColumn, Field] = {}
        self.left_alone: dict[str, str] = {}
        self.problems = Problems()
        self.doubts = Doubts(self.problems, can_wait=bool(keys) and not for_job)
        for column in self.columns:
            field, reason = column.field, why_left_alone(column.field)
            kind = field.type if field else None
            if kind in (DELETE, GROUP) and not for_job:
                reason = f"only the server's job takes it. To leave it out, give {column.omission}"
                raise self.refusal(column, reason)
            if kind in ID_COLUMNS and for_job:
                reason = "the server's job takes no ids and checks no revisions. Use import_file"
                raise self.refusal(column, f"{reason}, or give {column.omission}")
            is_special = kind in (("status", DELETE, GROUP) if for_job else ID_COLUMNS)
            if field and (not reason or is_special or field.display_id in keys):
                self.read[column] = field
            else:
                self.left_alone[column.header] = reason or ""
        line, self._names = grid.head.line, [field.display_id for field in self.read.values()]
        for key in set(keys).difference(self._names):
            raise ValidationError(f"line {line}: the header has no column for the key {key!r}")
        if all(field.type in ID_COLUMNS for field in self.read.values()):
            raise ValidationError(f"line {line}: no column can be written: {self.left_alone}")
        if keys and (revision := self.special(REVISION)) and not self.special(ITEM_ID):
            raise self.refusal(
                revision,
                f"a revision cannot be checked without the column {ITEM_ID}. To write over any "
                f"changes since the export, give {revision.omission}",
            )
        self._keys = keys
        self._ids = {f.type for f in self.read.values()}.intersection(ID_COLUMNS)
        for column, field in self.read.items():
            if field.type in self._ids and not keys:
                self.left_alone[column.header] = "without a key, every row makes a new item"

    def special(self, kind: str) -> FileColumn | None:
        """The column that holds ids or revisions."""
        return next((column for column, field in self.read.items() if field.type == kind), None)

    def without_ids(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """A row's values for fields alone."""
        return {n: v for n, v in values.items() if n not in self._ids} if self._ids else values

    def refusal(self, column: FileColumn, reason: str) -> ValidationError:
        """The error for a column as a whole."""
        return ValidationError(f"{column.at(self.grid.head.line)}: {reason}")

    def rows(self, then: Callable[[Field, Any], Any] | None = None) -> Iterator[Rows]:
        """The rows in batches, typed and passed through `then`.

        Raises:
            ValidationError: At the end, with all that is wrong. No rows come after a wrong one.
        """
        options, problems = self._options, self.problems
        reader = CellReader(self.grid, self.schema, self.read, options, self.doubts, then)
        amounts = [c.index for c in self.columns if not c.field or c.field.type in NUMBER_TYPES]
        strays = StrayRows(
            self.grid,
            amounts,
            reader.marks,
            totals=not options.get("allow_totals"),
            footnotes=not options.get("allow_footnotes"),
        )
        for batch in self.grid.batches(problems):
            lines = [record.line for record in batch]
            cells = list(zip(*[record.cells for record in batch], strict=True))
            self._check_unnamed(batch, cells)
            values = [reader.read(column, lines, cells[column.index]) for column in self.read]
            strays.see(batch, "\0".join(chain.from_iterable(cells)), problems)
            self._check_revisions(lines, dict(zip(self._names, values, strict=True)))
            if problems.is_full:
                break
            if not problems:
                rows = map(dict, map(partial(zip, self._names), zip(*values, strict=True)))
                yield list(zip(lines, rows, strict=True))
        self.doubts.rows = strays.found(at_end=not problems.is_full)
        if problems or not self.doubts.can_wait:
            self.doubts.refuse_rows()

    def _check_unnamed(self, batch: Sequence[Record], cells: Sequence[Sequence[str]]) -> None:
        for index in set(range(len(cells))).difference(column.index for column in self.columns):
            for record in batch if "".join(cells[index]).strip() else ():
                if record.cells[index].strip():
                    column = FileColumn(index, f"#{index + 1}", None)
                    self.columns.append(column)  # so that it is reported once
                    self.problems.add(
                        record.line,
                        f"line {record.line}, column {index + 1}: {show(record.cells[index])} is "
                        f"under no header. Name the column's field with "
                        f"columns={{{column.header!r}: ...}}, or leave it out with "
                        f"{column.omission}",
                    )
                    break

    def _check_revisions(self, lines: Sequence[int], values: Mapping[str, Sequence[Any]]) -> None:
        if self._keys and (column := self.special(REVISION)) and not self.problems:
            for line, item_id, rev_no in zip(lines, values[ITEM_ID], values[REVISION], strict=True):
                if item_id and rev_no is None:
                    self.problems.add(
                        line,
                        f"{column.at(line)}: it is empty, so changes since the export cannot be "
                        f"seen. To write over any, give {column.omission}",
                    )

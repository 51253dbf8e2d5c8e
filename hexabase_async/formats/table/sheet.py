"""A file held against a datastore's schema: typed rows, or the reasons to refuse it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

from ..._messages import Message
from ...errors import ValidationError
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.special import DELETE_COLUMN, GROUP_COLUMN, ITEM_ID, REVISION, SPECIAL_PARSERS
from ..options import CsvOptions
from .cell_reader import CellConventions, ColumnReader, Doubts
from .column_names import ID_COLUMNS
from .grid import Grid, removal
from .headers import NO_SUCH_FIELD, FileColumn, match_columns, position, why_left_alone
from .records import Record
from .refusals import Problems
from .stray_rows import StrayRows

NumberedRows: TypeAlias = list[tuple[int, Mapping[str, Any]]]  # each one's line and values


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
        self.grid, self.schema, self._options, self._keys = grid, schema, options, keys
        self._ignores_unknown = options.get("unknown_columns") == "ignore"
        self.columns = match_columns(
            grid, schema, options.get("columns") or {}, ignores_unknown=self._ignores_unknown
        )
        self.read: dict[FileColumn, Field] = {}
        self.left_alone: dict[str, str] = {}
        self.problems = Problems()
        self.doubts = Doubts(self.problems, can_wait=bool(keys) and not for_job)
        for column in self.columns:
            self._require_usable(column, for_job)
            self._take(column, for_job)
        self._names = [field.display_id for field in self.read.values()]
        self._ids = {f.type for f in self.read.values()}.intersection(ID_COLUMNS)
        self._require_enough()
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
        return ValidationError(f"{column.at(self.grid.head.line)}: " + reason)

    def rows(self, then: Callable[[Field, Any], Any] | None = None) -> Iterator[NumberedRows]:
        """The rows in batches, typed and passed through `then`.

        Raises:
            ValidationError: At the end, with all that is wrong. No rows come after a wrong one.
        """
        options, problems = self._options, self.problems
        habits = CellConventions(self.grid, self.read, options)
        readers = {
            column.index: ColumnReader(column, field, self.schema, habits, self.doubts, then)
            for column, field in self.read.items()
        }
        amounts = [c.index for c in self.columns if not c.field or codec_of(c.field).is_number]
        strays = StrayRows(
            self.grid,
            amounts,
            habits.marks,
            totals=not options.get("allow_totals"),
            footnotes=not options.get("allow_footnotes"),
        )
        for batch in self.grid.batches(problems):
            lines = [record.line for record in batch]
            cells = list(zip(*[record.cells for record in batch], strict=True))
            self._check_unnamed(batch, cells)
            self._check_merged(batch, habits.empty)
            self._check_something_is_left(batch)
            values = [reader.read(lines, cells[index]) for index, reader in readers.items()]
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

    def _require_usable(self, column: FileColumn, for_job: bool) -> None:
        kind = column.field.type if column.field else None
        if kind in (DELETE_COLUMN, GROUP_COLUMN) and not for_job:
            reason = "only the server's job takes it. To leave it out, give "
            raise self.refusal(column, reason + column.omission)
        if kind in ID_COLUMNS and for_job:
            reason = "the server's job takes no ids and checks no revisions. Use import_file"
            raise self.refusal(column, f"{reason}, or give " + column.omission)

    def _take(self, column: FileColumn, for_job: bool) -> None:
        """Put a column among those that are read, or those that are left alone."""
        field = column.field
        reason = NO_SUCH_FIELD if column.is_unknown else column.derived or why_left_alone(field)
        if field and (
            not reason
            or field.display_id in self._keys
            or field.type in SPECIAL_PARSERS
            or (for_job and codec_of(field).is_status)
        ):
            self.read[column] = field
        else:
            self.left_alone[column.header] = reason or ""

    def _require_enough(self) -> None:
        """Refuse a header that lacks the key, or anything to write."""
        place = f"line {self.grid.head.line}"
        for key in set(self._keys).difference(self._names):
            raise ValidationError(f"{place}: the header has no column for the key {key!r}")
        if all(field.type in ID_COLUMNS for field in self.read.values()):
            reasons = (f"{show(name)}: " + reason for name, reason in self.left_alone.items())
            cause = f"{place}: no column can be written"
            raise ValidationError(Message(". ").join([cause, *reasons]))
        if self._keys and (revision := self.special(REVISION)) and not self.special(ITEM_ID):
            raise self.refusal(
                revision,
                f"a revision cannot be checked without the column {ITEM_ID}. To write over any "
                "changes since the export, give " + revision.omission,
            )

    def _check_unnamed(self, batch: Sequence[Record], cells: Sequence[Sequence[str]]) -> None:
        for index in set(range(len(cells))).difference(column.index for column in self.columns):
            if not "".join(cells[index]).strip():
                continue
            column = FileColumn(index, position(index), None, is_unknown=True)
            self.columns.append(column)  # so that it is reported once
            if self._ignores_unknown:
                self.left_alone[column.header] = "it has no header"
                continue
            line, cell = next((r.line, r.cells[index]) for r in batch if r.cells[index].strip())
            cause = f"line {line}, column {index + 1}: {show(cell)} is under no header"
            self.problems.add(line, Message(cause, advice=column.ways_to_settle))

    def _check_something_is_left(self, batch: Sequence[Record]) -> None:
        """Refuse a row that ignoring unknown columns would turn into an empty item."""
        known = [column.index for column in self.columns if not column.is_unknown]
        for record in batch if self._ignores_unknown else ():
            if not any(record.cells[index].strip() for index in known) and record.filled:
                cause = f"line {record.line} has values only in columns that name no field"
                self.problems.add(record.line, Message(cause, advice=removal(record.line)))

    def _check_merged(self, batch: Sequence[Record], empty: Collection[str]) -> None:
        amounts = {c.index: c for c, field in self.read.items() if codec_of(field).is_number}
        for record in (record for record in batch if record.copied):
            copied = (index for index in record.copied if record.cells[index].strip() not in empty)
            for column in filter(None, map(amounts.get, copied)):
                self.problems.add(
                    record.line,
                    f"{column.at(record.line)}: the cell is merged with the one above, and copying "
                    "its number would count it twice. Unmerge it, or leave the column out with "
                    + column.omission,
                )

    def _check_revisions(self, lines: Sequence[int], values: Mapping[str, Sequence[Any]]) -> None:
        if self._keys and (column := self.special(REVISION)) and not self.problems:
            for line, item_id, rev_no in zip(lines, values[ITEM_ID], values[REVISION], strict=True):
                if item_id and rev_no is None:
                    self.problems.add(
                        line,
                        f"{column.at(line)}: it is empty, so changes since the export cannot be "
                        "seen. To write over any, give " + column.omission,
                    )

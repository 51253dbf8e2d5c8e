"""A file held against a datastore's schema: typed rows, or the reasons to refuse it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, TypedDict

from ..errors import Problem, ValidationError
from ..models._codecs import NUMBER_TYPES, TEXT_TYPES
from ..models._schema import Schema
from ..models._text import show
from ..models.csv import CsvContents, CsvRow
from ..models.fields import Field
from .cells import Habits, parser
from .csv_reader import read_table
from .formulas import is_risky
from .headers import DELETE, GROUP, header_names, match_columns, why_left_alone
from .numbers import decimal_marks

_MOST_PROBLEMS = 100
_ALLOWED: dict[str, tuple[object, ...]] = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
    "unescape": (True, False),
}


class CsvOptions(TypedDict, total=False):
    """Keyword arguments that settle what a file leaves open.

    Attributes:
        encoding: The file's encoding. By default it is detected. A byte-order mark outranks it.
        columns: Header to field display id, or to None to leave that column out.
        decimal: The decimal mark in number columns.
        date_order: How to read a date such as 01/02/2026.
        unescape: Whether to drop the apostrophe that `export_csv` puts before a formula. By
            default it is dropped from an export. A file only partly like one is refused.
    """

    encoding: str | None
    columns: Mapping[str, str | None] | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy"] | None
    unescape: bool | None


class Sheet:
    """A file whose header has been matched to fields.

    Args:
        keys: Fields that are read even if they cannot be written.
        for_job: The server's import takes statuses and the special columns too.

    Attributes:
        fields: The field of each column that is read, by its position.
    """

    def __init__(
        self,
        data: bytes | str,
        schema: Schema,
        options: CsvOptions,
        keys: Collection[str] = (),
        *,
        for_job: bool = False,
    ) -> None:
        given = _checked(options)
        self.schema, self._options = schema, options
        self.table = read_table(
            data, encoding=options.get("encoding"), known_headers=[*header_names(schema), *given]
        )
        self.columns = match_columns(self.table, schema, given)
        self.fields: dict[int, Field] = {}
        self.left_alone: dict[str, str] = {}
        for column in self.columns:
            field, reason = column.field, why_left_alone(column.field)
            kind = field.type if field else None
            if kind in (DELETE, GROUP) and not for_job:
                raise self.refusal(column.index, "only the server's job takes it; see imports")
            is_special = for_job and kind in ("status", DELETE, GROUP)
            if field and (not reason or is_special or field.display_id in keys):
                self.fields[column.index] = field
            else:
                self.left_alone[column.header] = reason or ""
        line = self.table.header_line
        for key in set(keys) - {field.display_id for field in self.fields.values()}:
            raise ValidationError(f"line {line}: the header has no column for the key {key!r}")
        if not self.fields:
            raise ValidationError(f"line {line}: no column can be written: {self.left_alone}")

    def refusal(self, index: int, reason: str) -> ValidationError:
        """The error for a column as a whole."""
        header = show(self.table.header[index])
        return ValidationError(f"line {self.table.header_line}, column {header}: {reason}")

    def contents(self, then: Callable[[Field, Any], Any] = lambda _, value: value) -> CsvContents:
        """Every row, typed and passed through `then`. One error lists the cells that are wrong."""
        habits, header = self._habits(), self.table.header
        parsers = [(i, f, parser(f, self.schema, habits)) for i, f in self.fields.items()]
        rows, problems = [], []
        for record in self.table.records:
            values = {}
            for index, field, parse in parsers:
                try:
                    values[field.display_id] = then(field, parse(record.cells[index]))
                except (ValueError, OverflowError) as error:
                    problems.append(
                        f"line {record.line}, column {show(header[index])}: "
                        f"cannot read {show(record.cells[index])}: {error}"
                    )
            rows.append(CsvRow(line=record.line, values=values))
            if len(problems) >= _MOST_PROBLEMS:
                break
        if problems:
            raise _refusal(problems)
        return CsvContents(
            rows=tuple(rows),
            columns={header[index]: field.display_id for index, field in self.fields.items()},
            left_alone=self.left_alone,
            header_line=self.table.header_line,
            encoding=self.table.encoding,
        )

    def _habits(self) -> Habits:
        numbers = self._positions(NUMBER_TYPES)
        cells = (record.cells[index] for record in self.table.records for index in numbers)
        marks = self._options.get("decimal") or decimal_marks(cells, self.table.delimiter)
        protected = self._options.get("unescape")
        if protected is None:
            protected = self._looks_exported()
        return Habits(marks, self._options.get("date_order"), protected)

    def _looks_exported(self) -> bool:
        """Whether the file is an export, as it was written or as Excel saves it again.

        One that only has some of an export's apostrophes is refused: either reading changes text.
        """
        table, texts = self.table, self._positions(TEXT_TYPES)
        risky = [(r, i) for r in table.records for i in texts if is_risky(r.cells[i])]
        # An export quotes these cells. Excel takes the quotes off, but ends its lines with CRLF.
        marked = [
            (r, i) for r, i in risky if r.cells[i][0] == "'" and (table.crlf or i in r.quoted)
        ]
        is_ours = table.header_line == 1 and all(
            table.header[index] == field.display_id for index, field in self.fields.items()
        )
        if is_ours and len(marked) == len(risky):
            return True
        for record, index in marked:
            raise ValidationError(
                f"line {record.line}, column {show(table.header[index])}: the apostrophe in "
                f"{show(record.cells[index])} may be text, or an export's guard against formulas. "
                "Give unescape=True to drop it, or unescape=False to keep it"
            )
        return False

    def _positions(self, types: Collection[str]) -> list[int]:
        return [index for index, field in self.fields.items() if field.type in types]


def _checked(options: Mapping[str, Any]) -> Mapping[str, str | None]:
    for name, allowed in _ALLOWED.items():
        if options.get(name) not in (None, *allowed):
            wanted = " or ".join(map(repr, allowed))
            raise ValidationError(f"{name} must be {wanted}, not {show(options[name])}")
    given = options.get("columns") or {}
    if not isinstance(given, Mapping) or not all(isinstance(header, str) for header in given):
        raise ValidationError(f"columns must map headers to display ids, not {show(given)}")
    return given


def _refusal(problems: Sequence[str]) -> ValidationError:
    message = "; ".join(problems[:3])
    if len(problems) > 3:
        least = "at least " if len(problems) >= _MOST_PROBLEMS else ""
        message += f"; and {least}{len(problems) - 3} more, listed in .problems"
    return ValidationError(
        f"{message.rstrip('.')}. Nothing was written",
        problems=[Problem(message=problem) for problem in problems],
    )

"""The file that goes to the server's own import job."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from ...errors import ValidationError
from ...models._codecs import codec_of
from ...models.fields import Field
from ..cells.parsers import for_server
from ..cells.special import DELETE_COLUMN, STATUS_COLUMN
from ..table.headers import why_left_alone
from ..table.refusals import Problems
from ..table.sheet import NumberedRows, Sheet
from .writer import TableWriter


def job_file(sheet: Sheet, key: str | None, encoding: str) -> Iterator[tuple[NumberedRows, bytes]]:
    """The file written afresh, with display ids and plain cells: each batch and its bytes."""
    header = [_header(f) for f in sheet.read.values()]
    writer = TableWriter(header, encoding, plain=True)
    yield [], writer.start()
    for rows in _checked(
        sheet, sheet.rows(lambda f, value: for_server(f, sheet.schema, value)), key
    ):
        yield rows, b"".join(writer.row([*row.values()], f"line {line}") for line, row in rows)


def check_replacement(sheet: Sheet, *, as_is: bool, renumbers: bool) -> None:
    """Refuse to delete every item for a file that would not bring back what it shows.

    Args:
        renumbers: The caller has asked for new autonums.
    """
    lost = {}
    for column in sheet.columns:
        if (field := column.field) is None or column in sheet.read:
            continue
        if codec_of(field).is_serial and not renumbers:
            advice = "delete the column" if as_is else f"give {column.omission}"
            lost[column] = (
                "a replace gives every item a new autonum, so these numbers would be lost. To keep "
                f"them, use imports.upsert. To renumber the items, {advice}"
            )
        elif not codec_of(field).read_only and not as_is:
            lost[column] = (
                f"a replace would lose its values: {why_left_alone(field)}. To go on without "
                f"them, give {column.omission}"
            )
    for record in chain.from_iterable(sheet.grid.batches(Problems())) if lost else ():
        for column, reason in lost.items():
            if record.cells[column.index].strip():
                raise sheet.refusal(column, reason)


def check_as_is(sheet: Sheet) -> None:
    """Refuse a file for a replace if it makes sense only after our reading of it."""
    if sheet.grid.head.line != 1 or sheet.grid.delimiter != ",":
        raise ValidationError(
            "to replace with as_is=True, the file must be CSV with commas and its header on line 1"
        )
    for column in sheet.columns:
        field = column.field
        if not field or column.header != _header(field):
            raise sheet.refusal(
                column, f"with as_is=True it must be a display id, or {STATUS_COLUMN} for a status"
            )
    for _ in _checked(sheet, sheet.rows(), None):
        pass


def _header(field: Field) -> str:
    return STATUS_COLUMN if codec_of(field).is_status else field.display_id


def _checked(
    sheet: Sheet, batches: Iterator[NumberedRows], key: str | None
) -> Iterator[NumberedRows]:
    for column, field in sheet.read.items():
        if field.type == DELETE_COLUMN and key is None:
            raise sheet.refusal(column, "it needs a key to find the item; use imports.upsert")
    seen: dict[str, int] = {}
    has_values = False
    for rows in batches:
        if key:
            _check_keys(sheet, rows, key, seen)
        has_values = has_values or any(v not in (None, "") for _, r in rows for v in r.values())
        yield rows
    if not has_values:
        raise ValidationError("the file has no rows with values. Nothing was sent")


def _check_keys(sheet: Sheet, rows: NumberedRows, key: str, seen: dict[str, int]) -> None:
    """Note each key that is empty or repeated. `seen` has the line of each key so far."""
    for line, row in rows:
        if not (value := row[key]):
            sheet.problems.add(line, f"line {line}: its key is empty")
        elif (first := seen.setdefault(value, line)) != line:
            sheet.problems.add(line, f"line {line}: its key is also that of line {first}")

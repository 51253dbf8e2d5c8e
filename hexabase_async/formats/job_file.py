"""The file that goes to the server's own import job."""

from __future__ import annotations

from ..errors import ValidationError
from ..models._codecs import READ_ONLY
from ..models._text import show
from ..models.csv import CsvContents
from .cells import for_server
from .csv_writer import write_table
from .headers import DELETE, STATUS, why_left_alone
from .sheet import Sheet


def job_file(sheet: Sheet, key: str | None, encoding: str) -> tuple[bytes, CsvContents]:
    """The file written afresh, with display ids and plain cells, and the rows that it holds."""
    contents = sheet.contents(lambda field, value: for_server(field, sheet.schema, value))
    _check(sheet, contents, key)
    header = [STATUS if f.type == "status" else f.display_id for f in sheet.fields.values()]
    rows = (list(row.values.values()) for row in contents.rows)
    lines = [row.line for row in contents.rows]
    return write_table(header, rows, encoding=encoding, lines=lines), contents


def check_replacement(sheet: Sheet) -> None:
    """Refuse to delete every item for a file that would not bring back what it shows."""
    records = sheet.table.records
    for column in sheet.columns:
        field = column.field
        is_lost = field and column.index not in sheet.fields and field.type not in READ_ONLY
        if is_lost and any(record.cells[column.index].strip() for record in records):
            raise sheet.refusal(
                column.index,
                f"a replace would lose its values: {why_left_alone(field)}. To go on without "
                f"them, give columns={{{show(column.header)}: None}}",
            )


def check_as_is(sheet: Sheet) -> None:
    """Refuse a file for a replace if it makes sense only after our reading of it."""
    table = sheet.table
    if table.header_line != 1 or table.delimiter != ",":
        raise ValidationError(
            "to replace with as_is=True, the file needs commas and its header on line 1"
        )
    for column in sheet.columns:
        field = column.field
        if not field or column.header != (STATUS if field.type == "status" else field.display_id):
            raise sheet.refusal(
                column.index, f"with as_is=True it must be a display id, or {STATUS} for a status"
            )
    _check(sheet, sheet.contents(), None)


def _check(sheet: Sheet, contents: CsvContents, key: str | None) -> None:
    if not any(value not in (None, "") for row in contents.rows for value in row.values.values()):
        raise ValidationError("the file has no rows with values. Nothing was sent")
    for index, field in sheet.fields.items():
        if field.type == DELETE and key is None:
            raise sheet.refusal(index, "it needs a key to find the item; use imports.upsert")
    seen: dict[str, int] = {}
    for row in contents.rows if key else ():
        value = row.values[key or ""]
        if not value or seen.setdefault(value, row.line) != row.line:
            reason = f"also that of line {seen[value]}" if value else "empty"
            raise ValidationError(f"line {row.line}: its key is {reason}. Nothing was sent")

"""The CSV file of a user import. It holds passwords, so no error may show a cell unasked."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from ..._messages import message_of
from ...errors import ValidationError
from ...formats.cells.folding import fold
from ...formats.csv.reader import SmallTable, read_table
from ...formats.csv.writer import plain_csv
from ...models._text import show, suggest

COLUMNS = ("Email", "UserName", "Password", "GroupDisplayIDs", "RoleDisplayIDs", "IsDelete")


def prepare(data: bytes, encoding: str | None, send_encoding: str) -> bytes:
    """A file as someone saved it, checked and rewritten with the vendor's header."""
    table = _read(data, encoding)
    names = _names(table)
    if not table.records:
        raise ValidationError("the file has a header but no users")
    plain_csv(COLUMNS, [], encoding=send_encoding)  # an unknown encoding is no cell's fault
    rows = []
    for record in table.records:
        row = dict.fromkeys(COLUMNS, "")
        for name, cell in zip(names, record.cells, strict=True):
            row[name] = cell if name == "Password" else cell.strip()
        # Neither is shown: a row that has slipped sideways has its password in another column.
        if not re.fullmatch(r"[^@\s]+@[^@\s]+", row["Email"]):
            raise ValidationError(f"line {record.line}, column 'Email': this is not an address")
        if not _can_send(row["Password"], send_encoding):
            raise ValidationError(
                f"line {record.line}, column 'Password': a character would not come back the same "
                f"from {send_encoding}. Change the password, or leave send_encoding out"
            )
        rows.append(list(row.values()))
    lines = [record.line for record in table.records]
    return plain_csv(COLUMNS, rows, encoding=send_encoding, lines=lines)


def _read(data: bytes, encoding: str | None) -> SmallTable:
    try:
        return read_table(data, encoding=encoding, known_headers=COLUMNS)
    except ValidationError as error:
        message = message_of(error).masked
    raise ValidationError(message)  # out here, so that it has no context to show


def _names(table: SmallTable) -> Sequence[str]:
    known = {fold(name): name for name in COLUMNS}
    names: list[str] = []
    for title in table.header:
        place = f"line {table.header_line}, column {show(title)}"
        if (name := known.get(fold(title))) is None:
            raise ValidationError(f"{place}: there is no such column. {suggest(title, COLUMNS)}")
        if name in names:
            raise ValidationError(f"{place}: {name} appears twice")
        names.append(name)
    if "Email" not in names:
        raise ValidationError(f"line {table.header_line}: the column 'Email' is missing")
    return names


def _can_send(password: str, encoding: str) -> bool:
    with suppress(ValidationError):
        return bool(plain_csv(["Password"], [[password]], encoding=encoding))
    return False

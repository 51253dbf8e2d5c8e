"""Between the text of a cell and the value of a field."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

from attrs import frozen

from ..models._codecs import CHOICE_TYPES, NUMBER_TYPES, TEXT_TYPES, stamp, to_moment, write_text
from ..models._schema import Schema
from ..models.fields import Field
from .csv_records import fold
from .dates import parse_date, parse_datetime
from .formulas import protect, unprotect
from .headers import DELETE, GROUP
from .numbers import parse_number
from .option_cells import OptionCells

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


@frozen
class Habits:
    """How one file writes its cells.

    Attributes:
        marks: The characters that may be its decimal mark.
        protected: Whether an apostrophe before a formula is protection rather than text.
    """

    marks: str
    date_order: str | None
    protected: bool


def parser(field: Field, schema: Schema, habits: Habits) -> Callable[[str], Any]:
    """Reads a field's cells. A failure is a `ValueError` with the bare reason."""
    restore = unprotect if habits.protected else str
    if field.type in TEXT_TYPES:
        return lambda cell: write_text(restore(cell)) or None
    parse: Callable[[str], Any]
    if field.type in NUMBER_TYPES:
        parse = partial(parse_number, marks=habits.marks)
    elif field.type in ("date", "datetime"):
        read = parse_date if field.type == "date" else parse_datetime
        parse = partial(read, timezone=schema.timezone, order=habits.date_order)
    elif field.type in (DELETE, GROUP):
        parse = _flag if field.type == DELETE else str.strip
    else:
        options = OptionCells(field, schema.choices[field.display_id])
        parse = options.many if field.type == "checkbox" else options.one
    labels = {option.label for option in field.options if option.label}
    return lambda cell: parse(restore(cell)) if cell.strip() or cell in labels else None


def formatter(field: Field, schema: Schema) -> Callable[[Any], str]:
    """Writes a field's values for a spreadsheet, so that `parser` gets them back."""
    options = OptionCells(field, schema.choices[field.display_id])

    def write(value: Any) -> str:
        if value is None:
            return ""
        match field.type:
            case "number" | "calc":
                return f"{Decimal(value):f}"
            case "datetime":
                return str(value.astimezone(schema.timezone).isoformat())
            case "checkbox":
                value = options.join(value)
            case "users":
                value = ",".join(user.name or user.id or "" for user in value)
            case "file":
                value = ",".join(file.id for file in value)
            case "dslookup":
                value = value.title or value.id or ""
        return protect(str(value))

    return write


def for_server(field: Field, schema: Schema, value: Any) -> str:
    """A parsed value in the plainest form that the server's import is likely to take."""
    if value is None:
        return ""
    if field.type in CHOICE_TYPES or field.type == "checkbox":
        find = schema.choices[field.display_id].find
        labels = [find(name).label for name in (value if isinstance(value, list) else [value])]
        if sum(option.label in labels for option in field.options) > len(labels):
            raise ValueError("a job goes by labels, and two options have this one; use import_csv")
        if field.type == "checkbox" and any("," in label for label in labels):
            raise ValueError("a job cannot tell a comma in a label from a list; use import_csv")
        return ",".join(labels)
    if field.type == "datetime":
        return stamp(to_moment(value))
    if field.type == DELETE:
        return "true" if value else ""
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def _flag(cell: str) -> bool:
    if fold(cell) not in _FLAGS:
        raise ValueError("expected true, 1, false, 0 or nothing")
    return _FLAGS[fold(cell)]

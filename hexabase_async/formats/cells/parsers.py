"""From the text of a cell to the value of a field."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

from ...models._codecs import codec_of, stamp, to_moment
from ...models._schema import Schema
from ...models.fields import Field
from .dates import parse_date, parse_datetime
from .numbers import parse_number
from .options import OptionCells
from .special import DELETE_COLUMN, SPECIAL_PARSERS


def parser(
    field: Field, schema: Schema, marks: str = ".", date_order: str | None = None
) -> Callable[[str], Any]:
    """Reads a field's cells. A failure is a `ValueError` with the bare reason.

    Args:
        marks: The characters that may be the decimal mark.
    """
    codec = codec_of(field)
    if codec.is_text:
        return lambda cell: cell or None
    parse: Callable[[str], Any]
    if codec.is_number:
        parse = partial(parse_number, marks=marks)
    elif codec.is_day or codec.is_moment:
        read = parse_date if codec.is_day else parse_datetime
        parse = partial(read, timezone=schema.timezone, order=date_order)
    elif field.type in SPECIAL_PARSERS:
        parse = SPECIAL_PARSERS[field.type]
    else:
        options = OptionCells(field, schema.choices[field.display_id])
        parse = options.many if codec.is_list else options.one
    labels = {option.label for option in field.options if option.label}
    return lambda cell: parse(cell) if cell.strip() or cell in labels else None


def for_server(field: Field, schema: Schema, value: Any) -> str:
    """A parsed value in the plainest form that the server's import is likely to take."""
    if value is None:
        return ""
    codec = codec_of(field)
    if codec.has_options:
        find = schema.choices[field.display_id].find
        labels = [find(name).label for name in (value if isinstance(value, list) else [value])]
        if sum(option.label in labels for option in field.options) > len(labels):
            raise ValueError("a job goes by labels, and two options have this one; use import_csv")
        if codec.is_list and any("," in label for label in labels):
            raise ValueError("a job cannot tell a comma in a label from a list; use import_csv")
        return ",".join(labels)
    if codec.is_moment:
        return stamp(to_moment(value))
    if field.type == DELETE_COLUMN:
        return "true" if value else ""
    return f"{value:f}" if isinstance(value, Decimal) else str(value)

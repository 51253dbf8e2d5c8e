"""Values as the text of an export's cells."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import Any

from ...models._codecs import codec_of
from ...models._schema import Row, Schema
from ...models.fields import Field, ItemRef
from .options import OptionCells


def formatter(field: Field, schema: Schema) -> Callable[[Any], str]:
    """Gives the text of a field's values, in the form that an import reads back."""
    write = _writer(field, schema)
    return lambda value: "" if value is None else write(value)


def local_time(moment: datetime, zone: tzinfo) -> datetime:
    """The moment in `zone`, or in UTC if it lies outside the years 1 to 9999 there."""
    for shown in (zone, UTC):
        try:
            return moment.astimezone(shown)
        except OverflowError:
            continue
    return moment


def place(number: int, row: Row) -> str:
    """A row of an export, as an error names it."""
    return f"row {number} (item {row['i_id']})"


def _writer(field: Field, schema: Schema) -> Callable[[Any], str]:
    codec = codec_of(field)
    if codec.is_number:
        return lambda number: f"{Decimal(number):f}"
    if codec.is_moment:
        return lambda moment: local_time(moment, schema.timezone).isoformat()
    if codec.refers_to is ItemRef:
        return lambda target: target.title or target.id or ""
    if codec.refers_to:
        return lambda refs: ",".join(
            shown or ref.id or "" for shown, ref in zip(codec.shown(refs), refs, strict=True)
        )
    if codec.is_list:
        return OptionCells(field, schema.choices[field.display_id]).join
    return str

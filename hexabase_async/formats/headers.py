"""Matching a file's header to a datastore's fields."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from attrs import frozen

from ..errors import ValidationError
from ..models._choices import UnknownName
from ..models._codecs import LAYOUT_TYPES, READ_ONLY
from ..models._schema import Schema
from ..models._text import show, suggest
from ..models.fields import Field
from .csv_reader import Table
from .csv_records import fold

STATUS, DELETE, GROUP = SPECIAL = ("_status_", "_delete_", "_group_id_")

_WRITABLE = {"text", "textarea", "number", "date", "datetime", "select", "radio", "checkbox"}
_REASONS = {
    **READ_ONLY,
    "users": "a cell holds names, and a write needs ids",
    "dslookup": "a cell holds a title, and a write needs the item's id",
    "file": "a cell cannot hold the files",
}


@frozen
class Column:
    """One column of a file.

    Attributes:
        field: None if the caller has left the column out.
    """

    index: int
    header: str
    field: Field | None


def why_left_alone(field: Field | None) -> str | None:
    """Why `import_csv` does not write a field, or None if it does."""
    if field is None:
        return "it is left out by columns="
    if field.type in _WRITABLE:
        return None
    return _REASONS.get(field.type, f"the type {field.type!r} has no known form in a cell")


def header_names(schema: Schema) -> list[str]:
    """Every name by which a header can give a field."""
    fields = _fields(schema)
    shown = (name for field in fields for name in (field.display_id, field.name) if name)
    return [*shown, *SPECIAL, *(field.id for field in fields)]


def match_columns(table: Table, schema: Schema, given: Mapping[str, str | None]) -> list[Column]:
    """The field of each column. `given` overrides the header."""
    fields = _fields(schema)
    chosen = {fold(header): name for header, name in given.items()}
    for header in given:
        if fold(header) not in map(fold, table.header):
            raise ValidationError(
                f"line {table.header_line}: columns= names {show(header)}, which the header lacks. "
                + suggest(header, table.header)
            )
    all_ids = set(table.header) <= {*schema.fields, *SPECIAL, *given}
    columns: list[Column] = []
    for index, header in enumerate(table.header):
        try:
            if header in given or (fold(header) in chosen and not all_ids):
                name = given.get(header, chosen[fold(header)])
                field = None if name is None else _special(name, fields) or schema.field(name)
            else:
                field = _special(fold(header), fields) or _match(header, fields, all_ids)
            for other in columns:
                if field and other.field == field:
                    raise ValueError(f"column {show(other.header)} is {field.display_id!r} too.")
        except (ValueError, UnknownName) as error:
            raise ValidationError(
                f"line {table.header_line}, column {show(header)}: {error} "
                f"Name its field with columns={{{show(header)}: ...}}, or None to leave it out"
            ) from None
        columns.append(Column(index, header, field))
    return columns


def _fields(schema: Schema) -> list[Field]:
    return [field for field in schema.fields.values() if field.type not in LAYOUT_TYPES]


def _names(field: Field) -> list[str]:
    return [name for name in (field.display_id, field.name, field.id) if name]


def _special(name: str, fields: Collection[Field]) -> Field | None:
    if name == STATUS:
        return next((field for field in fields if field.type == "status"), None)
    return Field(id=name, display_id=name, type=name) if name in SPECIAL else None


def _match(header: str, fields: Collection[Field], all_ids: bool) -> Field:
    # One field's caption can be another's display id. Only a header of ids alone settles that.
    found = (
        [field for field in fields if all_ids and field.display_id == header]
        or [field for field in fields if header in _names(field)]
        or [field for field in fields if fold(header) in map(fold, _names(field))]
    )
    if not found:
        names = (name for field in fields for name in (field.display_id, field.name) if name)
        raise ValueError(f"there is no such field. {suggest(header, names)}")
    if len(found) > 1:
        raise ValueError(f"it could be {' or '.join(repr(field.display_id) for field in found)}.")
    return found[0]

"""Matching a file's header to a datastore's fields."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from attrs import frozen

from ...errors import ValidationError
from ...models._choices import UnknownName
from ...models._codecs import LAYOUT_TYPES, READ_ONLY
from ...models._schema import Schema
from ...models._text import show, suggest
from ...models.fields import Field
from ..cells.folding import fold
from ..cells.special import JOB_COLUMNS, STATUS
from .column_names import ID_COLUMNS
from .grid import Grid

_WRITABLE = {"text", "textarea", "number", "date", "datetime", "select", "radio", "checkbox"}
_REASONS = {
    **READ_ONLY,
    "users": "a cell holds names, and a write needs ids",
    "dslookup": "a cell holds a title, and a write needs the item's id",
    "file": "a cell cannot hold the files",
}


@frozen
class FileColumn:
    """One column of a file.

    Attributes:
        header: Its name in the file or, if it has none or shares it, its position, as in `#3`.
        field: None if the column is left out.
    """

    index: int
    header: str
    field: Field | None

    def at(self, line: int) -> str:
        """A cell of the column, as an error names it."""
        return f"line {line}, column {show(self.header)}"

    @property
    def omission(self) -> str:
        """The option that leaves the column out."""
        return f"columns={{{self.header!r}: None}}"


def why_left_alone(field: Field | None) -> str | None:
    """Why an import does not write a field, or None if it does."""
    if field is None:
        return "it is left out by columns="
    if field.type in _WRITABLE:
        return None
    return _REASONS.get(field.type, f"the type {field.type!r} has no known form in a cell")


def header_names(schema: Schema) -> list[str]:
    """Every name by which a header can give a field."""
    fields = _fields(schema)
    shown = (name for field in fields for name in (field.display_id, field.name) if name)
    return [*shown, *JOB_COLUMNS, *ID_COLUMNS, *(field.id for field in fields)]


def match_columns(grid: Grid, schema: Schema, given: Mapping[str, str | None]) -> list[FileColumn]:
    """The field of each column that has a name, or that `given` names. `given` overrides it."""
    fields, header, line = _fields(schema), grid.header, grid.head.line
    positions = [f"#{number}" for number in range(1, len(header) + 1)]
    chosen = {fold(title): name for title, name in given.items()}
    for title in given:
        if title not in positions and fold(title) not in map(fold, header):
            raise ValidationError(
                f"line {line}: columns= names {show(title)}, which the header lacks. "
                + suggest(title, filter(None, header))
            )
    all_ids = set(header) <= {"", *schema.fields, *JOB_COLUMNS, *ID_COLUMNS, *given}
    columns: list[FileColumn] = []
    for index, (title, position) in enumerate(zip(header, positions, strict=True)):
        shown = title if title and title not in header[:index] else position
        try:
            if position in given and position not in header:
                field = _named(given[position], schema)
            elif title in given or (title and fold(title) in chosen and not all_ids):
                field = _named(given.get(title, chosen[fold(title)]), schema)
            elif title:
                field = _special(fold(title), fields) or _match(title, fields, all_ids)
            else:
                continue
            for other in columns:
                if field and other.field == field:
                    raise ValueError(
                        f"{show(title)} appears twice in the header."
                        if title == other.header
                        else f"column {show(other.header)} is {field.display_id!r} too."
                    )
        except (ValueError, UnknownName) as error:
            raise ValidationError(
                f"line {line}, column {show(shown)}: {error} Name its field with "
                f"columns={{{show(shown)}: ...}}, or leave it out with "
                f"columns={{{show(shown)}: None}}"
            ) from None
        columns.append(FileColumn(index, shown, field))
    return columns


def _named(name: str | None, schema: Schema) -> Field | None:
    return None if name is None else _special(name, _fields(schema)) or schema.field(name)


def _fields(schema: Schema) -> list[Field]:
    return [field for field in schema.fields.values() if field.type not in LAYOUT_TYPES]


def _names(field: Field) -> list[str]:
    return [name for name in (field.display_id, field.name, field.id) if name]


def _special(name: str, fields: Collection[Field]) -> Field | None:
    if name == STATUS:
        return next((field for field in fields if field.type == "status"), None)
    is_id = name in ID_COLUMNS and all(field.display_id != name for field in fields)
    return Field(id=name, display_id=name, type=name) if is_id or name in JOB_COLUMNS else None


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

"""Matching a file's header to a datastore's fields."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from attrs import evolve, frozen

from ..._messages import Message, message_of, option
from ...errors import ValidationError
from ...models._choices import UnknownName
from ...models._codecs import codec_of
from ...models._derived import why_derived
from ...models._schema import Schema
from ...models._text import show, suggest
from ...models.fields import Field
from ..cells.folding import fold
from ..cells.special import JOB_COLUMNS, STATUS_COLUMN
from .column_names import ID_COLUMNS
from .grid import Grid

NO_SUCH_FIELD = "the datastore has no such field"
OR_IGNORE = ". To leave out all such columns, give " + option("unknown_columns", "ignore")


@frozen
class FileColumn:
    """One column of a file.

    Attributes:
        header: Its name in the file or, if it has none or shares it, its position, as in `#3`.
        field: None if the column is left out.
        is_unknown: It is left out because it names no field.
        derived: Why it is left out, if it holds a stamp or a value behind a lookup.
    """

    index: int
    header: str
    field: Field | None
    is_unknown: bool = False
    derived: str | None = None

    def at(self, line: int) -> str:
        """A cell of the column, as an error names it."""
        return f"line {line}, column {show(self.header)}"

    @property
    def omission(self) -> str:
        """The option that leaves the column out."""
        return option("columns", {self.header: None})

    @property
    def ways_to_settle(self) -> str:
        """The advice for a column whose field is not clear."""
        naming = option("columns", {self.header: ...})
        return "Name its field with " + naming + ", or leave it out with " + self.omission


def why_left_alone(field: Field | None) -> str | None:
    """Why an import does not write a field, or None if it does."""
    if field is None:
        return "it is left out by " + option("columns")
    codec = codec_of(field)
    if not codec.is_known:
        return f"the type {field.type!r} has no known form in a cell"
    return codec.read_only or codec.not_from_cell


def header_names(schema: Schema) -> list[str]:
    """Every name by which a header can give a field."""
    fields = _fields(schema)
    shown = (name for field in fields for name in (field.display_id, field.name) if name)
    return [*shown, *JOB_COLUMNS, *ID_COLUMNS, *(field.id for field in fields)]


def match_columns(
    grid: Grid, schema: Schema, given: Mapping[str, str | None], *, ignores_unknown: bool
) -> list[FileColumn]:
    """The field of each column that has a name, or that `given` names. `given` overrides it."""
    header, line = grid.header, grid.head.line
    matcher = _HeaderMatcher(header, schema, given)
    for title in matcher.lacking():
        cause = (
            f"line {line}: " + option("columns") + f" names {show(title)}, which the header lacks"
        )
        raise ValidationError(Message(cause, advice=suggest(title, filter(None, header))))
    columns: list[FileColumn] = []
    for index, title in enumerate(header):
        if not (title or matcher.is_given(index)):
            continue
        shown = title if title and title not in header[:index] else position(index)
        column = FileColumn(index, shown, None)
        try:
            column = evolve(column, field=matcher.field(index))
            _require_first(column, title, columns)
        except _NoSuchField as error:
            derived = why_derived(title, schema)
            if not (derived or ignores_unknown):
                raise ValidationError(_unsettled(column, line, error) + OR_IGNORE) from None
            column = evolve(column, is_unknown=not derived, derived=derived)
        except (ValueError, UnknownName) as error:
            raise ValidationError(_unsettled(column, line, error)) from None
        columns.append(column)
    return columns


def _unsettled(column: FileColumn, line: int, error: Exception) -> str:
    return f"{column.at(line)}: " + message_of(error) + " " + column.ways_to_settle


def position(index: int) -> str:
    """What a column is called if it has no name of its own."""
    return f"#{index + 1}"


class _NoSuchField(ValueError):
    """A header is the name of no field."""


class _HeaderMatcher:
    """Finds the field of a header's column. A failure is a `ValueError` with the bare reason."""

    def __init__(
        self, header: Sequence[str], schema: Schema, given: Mapping[str, str | None]
    ) -> None:
        self._header, self._schema, self._given = header, schema, given
        self._fields = _fields(schema)
        ids = {"", *schema.fields, *JOB_COLUMNS, *ID_COLUMNS, *given}
        self._all_ids = all(title in ids or why_derived(title, schema) for title in header)
        self._folded = {} if self._all_ids else {fold(title): title for title in given}

    def lacking(self) -> list[str]:
        """The columns that the caller names, and that the header does not have."""
        known = {*map(fold, self._header), *map(position, range(len(self._header)))}
        return [title for title in self._given if fold(title) not in known]

    def is_given(self, index: int) -> bool:
        return self._given_as(index) is not None

    def field(self, index: int) -> Field | None:
        if (key := self._given_as(index)) is not None:
            return _named(self._given[key], self._schema)
        title = self._header[index]
        return _special(fold(title), self._fields) or _match(title, self._fields, self._all_ids)

    def _given_as(self, index: int) -> str | None:
        """The key under which the caller names a column."""
        title, place = self._header[index], position(index)
        if place in self._given and place not in self._header:
            return place
        if title in self._given:
            return title
        return self._folded.get(fold(title)) if title else None


def _require_first(column: FileColumn, title: str, earlier: Sequence[FileColumn]) -> None:
    for other in earlier if column.field else ():
        if other.field and other.field == column.field:
            raise ValueError(
                f"{show(title)} appears twice in the header."
                if title == other.header
                else f"column {show(other.header)} is {other.field.display_id!r} too."
            )


def _named(name: str | None, schema: Schema) -> Field | None:
    return None if name is None else _special(name, _fields(schema)) or schema.field(name)


def _fields(schema: Schema) -> list[Field]:
    return [field for field in schema.fields.values() if not codec_of(field).is_layout]


def _names(field: Field) -> list[str]:
    return [name for name in (field.display_id, field.name, field.id) if name]


def _special(name: str, fields: Collection[Field]) -> Field | None:
    if name == STATUS_COLUMN:
        return next((field for field in fields if codec_of(field).is_status), None)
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
        raise _NoSuchField(f"there is no such field. {suggest(header, names)}")
    if len(found) > 1:
        raise ValueError(f"it could be {' or '.join(repr(field.display_id) for field in found)}.")
    return found[0]

"""What `fields=` names: fields, stamps, and dotted names that lead through lookups."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from attrs import frozen

from ...errors import ConflictError, DecodeError, ValidationError
from ...formats.cells.folding import fold
from ...models._choices import UnknownName
from ...models._codecs import codec_of
from ...models._derived import ITEM_ID_FIELD, STAMP_FIELDS
from ...models._plain import plain
from ...models._schema import Row, Schema, is_item_row
from ...models._text import show
from ...models.fields import DerivedField, Field, ItemRef
from ...models.items import Item
from ..base import Scope
from .completion import with_clear_checkboxes
from .lookups import target_of

FindIn: TypeAlias = Callable[[Scope, list[str]], Awaitable[Mapping[str, Item]]]


@frozen
class _Path:
    """The way from a row to one of its columns.

    Attributes:
        lookups: The lookups to follow, in order.
        field: The field or the stamp at the end.
        scope: The datastore that has it.
    """

    lookups: tuple[Field, ...]
    field: Field
    scope: Scope

    @property
    def name(self) -> str:
        return ".".join(step.display_id for step in (*self.lookups, self.field))

    @property
    def is_derived(self) -> bool:
        return bool(self.lookups) or isinstance(self.field, DerivedField)

    @property
    def depth(self) -> int:
        """The levels of lookups to ask for. At the last, a lookup may show an id for its title."""
        return len(self.lookups) and len(self.lookups) + _is_lookup(self.field)

    def column(self, field: Field) -> Field:
        """The column, given the field at the end as it is now."""
        caption = ".".join(step.name or step.display_id for step in (*self.lookups, field))
        return DerivedField(
            id=self.name, display_id=self.name, name=caption, type=field.type, options=field.options
        )

    def end(self, row: Row) -> Row | None:
        """The row that the lookups lead to, or None if one of them is empty."""
        item_id = row["i_id"]
        for lookup in self.lookups:
            targets = row.get("lookup_items")
            target = _under(targets, lookup) if isinstance(targets, dict) else None
            if target and is_item_row(target):
                row = target
            elif title := _under(row, lookup):
                raise DecodeError(
                    f"item {item_id}, column {self.name!r}: the server sent no row for the lookup "
                    f"{show(title)}. This user cannot see that item, or the lookups are too deep. "
                    "Leave the column out, or filter out such items",
                    item_id=item_id,
                )
            else:
                return None
        return row


@frozen
class Selection:
    """The columns of a read. It adds the derived ones to each page, as if they were fields."""

    _paths: tuple[_Path, ...]

    @property
    def names(self) -> list[str]:
        """The columns by display id, in order."""
        return [path.name for path in self._paths]

    @property
    def fetched(self) -> tuple[str, ...]:
        """The datastore's own fields that the rows must hold."""
        firsts = ((*path.lookups, path.field)[0] for path in self._paths)
        return tuple({f.display_id: 0 for f in firsts if not isinstance(f, DerivedField)})

    def with_lookups(self, request: dict[str, Any]) -> dict[str, Any]:
        """The keys of a request, so that it asks for every looked-up row that is needed."""
        depth = max((path.depth for path in self._paths), default=0)
        asked = request.get("include_lookups_limit", depth if "include_lookups" in request else 0)
        if depth <= asked:
            return request
        return {**request, "include_lookups": True, "include_lookups_limit": depth}

    async def widen(
        self, rows: Sequence[Row], schema: Schema, find: FindIn, *, keep_lookups: bool = False
    ) -> tuple[Sequence[Row], Schema]:
        """The rows with the derived columns, and the schema of just the selected ones.

        Args:
            schema: That of the `fetched` fields.
        """
        if not any(path.is_derived for path in self._paths):
            return rows, schema
        wide: list[dict[str, Any]] = [dict(row) for row in rows]
        fields = []
        for path in self._paths:
            if path.lookups:
                field, cells = await _looked_up(path, rows, find)
                fields.append(path.column(field))
                for row, cell in zip(wide, cells, strict=True):
                    row[path.name] = cell
            else:
                fields.append(schema.fields.get(path.name, path.field))
        for row in () if keep_lookups else wide:
            row.pop("lookup_items", None)
        unasked = {n: f.name for n, f in schema.fields.items() if n not in self.names}
        return wide, Schema(fields, schema.timezone, {**schema.omitted, **unasked}, schema.targets)


def may_be_derived(name: object) -> bool:
    """Whether a name has the form of a stamp or of a dotted name. It may still be a field's."""
    return isinstance(name := plain(name), str) and (name in STAMP_FIELDS or "." in name)


async def select(scope: Scope, names: Sequence[object]) -> Selection:
    """Find what each name means, or raise `ValidationError`."""
    paths = [await _follow(scope, name) for name in names]
    if derived := [path.name for path in paths if path.is_derived]:
        _require_distinct(derived, await scope.schema())
    return Selection(tuple(paths))


async def _follow(scope: Scope, name: object, lookups: tuple[Field, ...] = ()) -> _Path:
    if (
        lookups and name == ITEM_ID_FIELD.id
    ):  # this needs no right to read the other datastore's fields
        return _Path(lookups, ITEM_ID_FIELD, scope)
    field, rest = await scope.with_schema(partial(_first_step, plain(name), lookups))
    if rest is None:
        return _Path(lookups, field, scope)
    if (target := target_of(scope, field)) is None:
        raise ValidationError(
            f"cannot read {show(name)}: the server does not say where {field.display_id!r} points"
        )
    return await _follow(target, rest, (*lookups, field))


def _first_step(name: Any, lookups: tuple[Field, ...], schema: Schema) -> tuple[Field, str | None]:
    """The field or stamp that a name is, or else the lookup that it begins with and the rest."""
    try:
        field = schema.field(name)
        if lookups and codec_of(field).is_layout:
            raise ValidationError(f"field {name!r} is layout, and holds no value")
        return field, None
    except UnknownName as unknown:
        if isinstance(name, str) and name in STAMP_FIELDS:
            return STAMP_FIELDS[name], None
        for field in sorted(schema.fields.values(), key=lambda f: -len(f.display_id)):
            if _is_lookup(field) and str(name).startswith(f"{field.display_id}."):
                return field, name.removeprefix(f"{field.display_id}.")
        if not lookups:
            raise
        place = f"in the datastore that {lookups[-1].display_id!r} looks up"
        raise UnknownName(f"{place}, {unknown}") from None


def _require_distinct(derived: Sequence[str], schema: Schema) -> None:
    """Refuse a column that would be taken for a field, and written to it, when it comes back."""
    owners = {fold(n): f for f in schema.fields.values() for n in (f.name, f.display_id)}
    for name in derived:
        if field := owners.get(fold(name)):
            raise ValidationError(
                f"a column named {name!r} would be taken for the field {field.display_id!r} "
                f"({field.name!r}). Name that field by its display id, or leave the column out"
            )


async def _looked_up(path: _Path, rows: Sequence[Row], find: FindIn) -> tuple[Field, list[Any]]:
    """The field at the end of a path as it is now, and each row's cell of it."""
    ends = [path.end(row) for row in rows]
    if isinstance(path.field, DerivedField):
        return path.field, [end and end.get(path.field.id) for end in ends]
    targets = {end["i_id"]: end for end in ends if end}
    schema = await path.scope.schema([*targets.values()])
    try:
        field = schema.field(path.field.id)
    except UnknownName:
        raise ConflictError(f"field {path.name!r} went away during the read") from None
    found = await with_clear_checkboxes(
        path.scope, [*targets.values()], schema.only([field.id]), partial(find, path.scope)
    )
    cleared = {row["i_id"]: row for row in found if row is not targets[row["i_id"]]}
    return field, [end and _cell(cleared.get(end["i_id"], end), field, schema) for end in ends]


def _cell(row: Row, field: Field, schema: Schema) -> Any:
    name = field.display_id
    # An item tells the field's value from the system's of the same name, or raises.
    if name in schema.shadowed and Item(schema.nested(row), schema)[name] is None:
        return None
    return _under(row, field)


def _under(row: Row, field: Field) -> Any:
    return row.get(field.id, row.get(field.display_id))


def _is_lookup(field: Field) -> bool:
    return codec_of(field).refers_to is ItemRef

"""Finding the stored item for each row, by key fields or by id."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from ..._messages import option
from ...binding.instances import Binding, is_typed
from ...core.operation import require_count
from ...errors import ValidationError
from ...filters import F, Filter
from ...models._codecs import CODECS, codec_of
from ...models._derived import why_derived
from ...models._plain import plain
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field, ItemRef
from ...models.items import Item
from ..base import Scope, id_of
from .completion import with_clear_checkboxes
from .query import find_all, find_by_id

_KEYS_PER_SEARCH = 100


class InputRow(NamedTuple):
    """One of the caller's rows.

    Attributes:
        values: By display id.
        id: The item that the row was read from, if it says.
        rev_no: The revision that it was read at.
        key: Its key as a number, or None for a row that is matched by id and has none.
        instance: The row as it was given, if it is an instance of the caller's class.
        was: For a row of a table that came with its original, what each edited cell held there.
        shared: Its lists that may have been edited in both tables, which only its item can tell.
    """

    values: Mapping[str, Any]
    id: str | None
    rev_no: int | None
    key: int | None
    instance: Any = None
    was: Mapping[str, Any] | None = None
    shared: Sequence[str] = ()

    @property
    def is_unedited(self) -> bool:
        """Whether the row is as it is in the original."""
        return self.was is not None and not self.was

    @property
    def needs_item(self) -> bool:
        """Whether what is to be done with the row depends on its item."""
        return not self.is_unedited or bool(self.shared)


def key_fields(key: str | Sequence[str], schema: Schema) -> list[Field]:
    """The fields that `key` names, if they can serve as one. There are none for `i_id`."""
    given = plain(key)
    names = [*map(plain, given)] if isinstance(given, list | tuple) else [given]
    if not names:
        raise ValidationError("key must name at least one field")
    if "i_id" in names and "i_id" not in schema.fields:
        if len(names) > 1:
            raise ValidationError(
                "i_id cannot be combined with other keys; give " + option("key", "i_id") + " alone"
            )
        return []
    fields = [schema.field(name) for name in names]
    for field in fields:
        if not codec_of(field).can_be_key:
            kinds = [kind for kind, codec in CODECS.items() if codec.can_be_key]
            raise ValidationError(
                f"{field.type} field {field.display_id!r} cannot be a key: rows do not show its "
                f"value exactly. A key is of type {', '.join(kinds)}"
            )
    return fields


def read_row(
    fields: list[Field], given: Any, schema: Schema, exclude_unset: bool = False
) -> InputRow:
    """A mapping, an item or an instance of the caller's class as a row. Refuses an empty key."""
    is_instance = is_typed(given)
    if is_instance:
        binding = Binding(type(given), schema, exclude_unset=exclude_unset)
        values, item_id, rev_no = _read_instance(binding, given, fields)
    elif isinstance(given, Item):
        values, item_id, rev_no = given, given.id, given.rev_no
    else:
        values, item_id, rev_no = _read_mapping(given, schema)
    item_id = None if item_id is None or item_id == "" else id_of(item_id, "i_id")
    rev_no = None if rev_no is None else require_count(rev_no, "rev_no", 0)
    identity = _identity(schema, fields, values) if fields else (item_id,)
    if fields and None in identity:
        raise ValidationError(f"its key {fields[identity.index(None)].display_id!r} is empty")
    key = None if None in identity else _digest(identity)
    return InputRow(values, item_id, rev_no, key, given if is_instance else None)


def _read_instance(
    binding: Binding[Any], instance: Any, fields: list[Field]
) -> tuple[Mapping[str, Any], Any, Any]:
    keys = {field.display_id for field in fields}
    for name in keys & binding.converted(instance):  # "007" reads as 7, which finds no "007"
        raise ValidationError(
            f"its class converts the key {name!r}, so it may not be the stored text. Declare it "
            "as str, or match by i_id"
        )
    values = binding.writable(instance, also=keys)
    if lacking := keys - values.keys():
        values |= {n: value for n, value in binding.derived(instance).items() if n in lacking}
    return values, *binding.origin(instance)


def _read_mapping(given: Any, schema: Schema) -> tuple[Mapping[str, Any], Any, Any]:
    if not isinstance(given, Mapping):
        raise ValidationError(f"expected a mapping of field to value, got {show(given)}")
    rest = dict(given)
    item_id, rev_no = (
        None if name in schema.fields else rest.pop(name, None) for name in ("i_id", "rev_no")
    )
    rest = {n: v for n, v in rest.items() if n in schema.fields or not why_derived(n, schema)}
    values = {schema.field(name).display_id: value for name, value in rest.items()}
    if len(values) < len(rest):
        raise ValidationError("a field is given twice")
    return values, item_id, rev_no


async def look_up(scope: Scope, fields: list[Field], rows: Sequence[InputRow]) -> list[list[Item]]:
    """For each row, the items that have its key. None is missed, or this raises."""
    wanted = [row for row in rows if row.needs_item]
    items = await _candidates(scope, fields, wanted)
    if fields:
        found = iter(await scope.with_schema(partial(_by_key, fields, wanted, items)))
    else:
        by_id = {item.id: item for item in items}
        found = ([by_id[row.id]] if row.id in by_id else [] for row in wanted)
    return [next(found) if row.needs_item else [] for row in rows]


async def _candidates(scope: Scope, fields: list[Field], rows: Sequence[InputRow]) -> list[Item]:
    """The server's matches, with all that is needed to compare them with the rows."""
    schema = await scope.schema()
    given = {n: codec for n, codec in schema.codecs.items() if any(n in r.values for r in rows)}
    has_lookups = any(codec.refers_to is ItemRef for codec in given.values())
    checkboxes = [name for name, codec in given.items() if codec.has_options and codec.is_list]
    extra: dict[str, Any] = {"include_lookups": True} if has_lookups else {}
    if fields:
        items = await find_all(scope, _filters(fields, rows), **extra)
    else:
        items = [*(await find_by_id(scope, [row.id for row in rows if row.id], **extra)).values()]
    return await _cleared(scope, items, schema.only(checkboxes)) if checkboxes else items


async def _cleared(scope: Scope, items: list[Item], checkboxes: Schema) -> list[Item]:
    """The items with no ambiguous checkbox cell, which would differ from every value."""
    schemas, raw = {item.id: item._schema for item in items}, [item.raw for item in items]
    rows = await with_clear_checkboxes(scope, raw, checkboxes, partial(find_by_id, scope))
    return [Item(row, schemas[row["i_id"]]) for row in rows]


def _filters(fields: list[Field], rows: Sequence[InputRow]) -> list[Filter]:
    names = [field.display_id for field in fields]
    batches = [rows[i : i + _KEYS_PER_SEARCH] for i in range(0, len(rows), _KEYS_PER_SEARCH)]
    return [
        Filter.all(*(F(n).in_(dict.fromkeys(row.values[n] for row in batch)) for n in names))
        for batch in batches
    ]


def _by_key(
    fields: list[Field], rows: Sequence[InputRow], items: list[Item], schema: Schema
) -> list[list[Item]]:
    # The server's match is only a candidate: equality is decided here.
    found: dict[tuple[Any, ...], dict[str, Item]] = {}
    for item in items:
        identity = _identity(schema, fields, item)
        if None in identity:
            raise ValidationError(
                f"item {item.id} matches a key, but its row does not show it. A field that is "
                "hidden from the API cannot be a key. Nothing was written"
            )
        found.setdefault(identity, {})[item.id] = item
    return [[*found.get(_identity(schema, fields, row.values), {}).values()] for row in rows]


def _identity(schema: Schema, fields: list[Field], values: Mapping[str, Any]) -> tuple[Any, ...]:
    """The key as it would be written, so that 1.0 is 1 and an option's names are all one."""
    return tuple(schema.encode_value(field, values.get(field.display_id)) for field in fields)


def _digest(identity: tuple[Any, ...]) -> int:
    """A key in 64 bits, so that a million fit in memory. It finds repeats, and never an item."""
    parts = [(p if isinstance(p, str) else str(Fraction(p))).encode() for p in identity]
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())

"""A datastore's fields, ready to decode rows and encode writes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache, partial
from itertools import repeat
from typing import Any

from attrs import evolve

from ..errors import DecodeError, ValidationError
from ._base import load
from ._choices import Choices, UnknownName, UnknownUser
from ._codecs import codec_of
from ._data import data_of, field_data
from ._plain import is_empty, is_nan, plain
from ._system_keys import SYSTEM_KEYS, could_be_the_systems, explain
from ._text import show, suggest
from .fields import DerivedField, Field, ItemRef, LookedUp, UserRef

Row = Mapping[str, Any]

MIXED_UP = (
    "a field has the name of one of the server's own keys, and this row holds only one of the "
    "two values; get() the item from its own datastore to read both"
)


class _Nested(dict[str, Any]):
    """A row that came inside another datastore's reply, so its keys were not ours to choose."""


class Schema:
    """Everything that depends only on a datastore's field definitions.

    Attributes:
        of_items: Whether the fields are a datastore's, and not the columns of a report.
        user_ids: The ids of the e-mail addresses that have been looked up.
        shadowed: The system keys, such as `updated_at`, that are also a field's display id. Rows
            must then be asked for by internal field id, and no condition or sort can name the
            system key: the server may take it for the field.
        omitted: The captions of the fields that `only` left out, by display id.
        targets: Makes an item of a row that `include_lookups` added.
        readers: For each field that holds a value, a function from a row to that value.
        shortcuts: For a cell that is a non-empty string, which is nearly every cell, a quicker
            function from the cell alone. What it refuses goes to `readers`.
    """

    def __init__(
        self,
        fields: Iterable[Field],
        timezone: tzinfo,
        omitted: Mapping[str, str] | None = None,
        targets: Callable[[Row], Any] | None = None,
    ) -> None:
        self.fields = {field.display_id: field for field in fields}
        self.timezone, self.omitted, self.targets = timezone, omitted or {}, targets
        self.user_ids: dict[str, str] = {}
        self.of_items = all(type(f) in (Field, DerivedField) for f in self.fields.values())
        names = {*self.omitted, *(n for n, f in self.fields.items() if not codec_of(f).is_layout)}
        self.shadowed = {
            name
            for name in names.intersection(SYSTEM_KEYS if self.of_items else ())
            if type(self.fields.get(name)) is not DerivedField
        }
        self.choices = {
            name: Choices(field, are_statuses=codec_of(field).is_status)
            for name, field in self.fields.items()
        }
        self.codecs = {
            name: codec_of(field)(self.choices[name], timezone, self.user_ids)
            for name, field in self.fields.items()
        }
        self.readers = {
            name: self._reader(field) for name, field in self.fields.items() if name in names
        }
        self.shortcuts = {
            name: self.codecs[name].string_reader()
            for name in self.readers
            if self.codecs[name].refers_to is not ItemRef and name not in self.shadowed
        }
        self._by_id = {field.id: field for field in self.fields.values()}
        self._keys = {*SYSTEM_KEYS, *self.fields, *self._by_id}
        self._display_keys = names - self.shadowed - self._by_id.keys()
        self._with_options = {
            key: name
            for name, field in self.fields.items()
            if _has_own_options(field)
            for key in {name, field.id} - self.shadowed
        }
        self._excused: set[tuple[str, str]] = set()
        self._narrowed = lru_cache(maxsize=16)(self._narrow)

    def __reduce__(self) -> tuple[Any, ...]:
        return Schema, (list(self.fields.values()), self.timezone, self.omitted, self.targets)

    def for_one_user(self) -> Schema:
        """A schema that shares the definitions, but keeps to itself what it learns from replies."""
        own = object.__new__(Schema)
        vars(own).update(vars(self))
        own.user_ids, own._excused = {}, set()
        own.codecs = self.codecs | {
            name: type(codec)(self.choices[name], self.timezone, own.user_ids)
            for name, codec in self.codecs.items()
            if codec.refers_to is UserRef
        }
        return own

    def only(self, names: Iterable[object]) -> Schema:
        """The schema of rows that were fetched with just these fields, in this order."""
        return self._narrowed(tuple(self.field(name).display_id for name in names))

    def with_targets(self, targets: Callable[[Row], Any]) -> Schema:
        """The same schema, whose lookups give their rows as items."""
        return Schema(self.fields.values(), self.timezone, self.omitted, targets)

    def field(self, name: object) -> Field:
        """The field with this display id or internal id."""
        name = plain(name)
        if isinstance(name, str) and (field := self.fields.get(name) or self._by_id.get(name)):
            return field
        raise UnknownName(self.no_such_field(name))

    def or_refuse(self, find: Callable[[Any, Schema], list[Field]], names: Any) -> list[Field]:
        """`find(names, schema)` on a schema that is fresh, so that an unknown name is final."""
        try:
            return find(names, self)
        except UnknownName as unknown:
            raise unknown.final() from None

    def no_such_field(self, name: object) -> str:
        """The message for a name that is no field's display id."""
        if isinstance(name, str) and name in self.omitted:
            return f"field {name!r} was not fetched. Add it to fields=, or leave fields= out"
        captioned = [field.display_id for field in self.fields.values() if field.name == name]
        alike = captioned or [n for n in self.fields if n.casefold() == str(name).casefold()]
        hint = explain(name) if self.of_items and not alike else None
        hint = hint or suggest(alike[0] if alike else name, self.fields)
        return f"there is no field with the display id {show(name)}. {hint}"

    def encode(
        self, values: object, *, internal_keys: bool = False, before: Row | None = None
    ) -> dict[str, Any]:
        """The `item` object of a write, keyed by display id or else by internal id.

        A value that cannot be written is left out if the item, read as `before`, already has it.
        """
        if not isinstance(values, Mapping):
            raise ValidationError(f"expected a mapping of field to value, got {show(values)}")
        encoded: dict[str, Any] = {}
        for name, value in values.items():
            field = self.field(name)
            key = field.id if internal_keys else field.display_id
            if key in encoded:
                raise ValidationError(f"field {field.display_id!r} is given twice")
            try:
                if reason := codec_of(field).read_only:
                    raise ValidationError(
                        f"field {field.display_id!r} cannot be written: " + reason
                    )
                encoded[key] = self.encode_value(field, value)
            except (ValidationError, UnknownName):
                if before is None or not self.unchanged(field.display_id, value, before):
                    raise
        return encoded

    def encode_value(self, field: Field, value: Any) -> Any:
        """One value as a write carries it."""
        if is_empty(value := plain(value)):
            return None
        try:
            return self.codecs[field.display_id].write(value)
        except (ValueError, OverflowError) as error:
            reason = "NaN is not finite; use None for an empty value" if is_nan(value) else error
            raise bad_value(field, value, reason) from None

    def unchanged(self, name: str, new: Any, before: Row) -> bool:
        """Whether writing `new` to the item that was read as `before` would change nothing."""
        try:
            old = before[name]
        except (KeyError, DecodeError):
            return False
        new, field = plain(new), self.fields[name]
        if type(new) is type(old) and type(new) is not list and new == old:
            return True
        try:
            first, second = (self.encode_value(field, value) for value in (new, old))
        except UnknownUser:
            raise
        except (ValidationError, UnknownName):
            return _reads_as(new, old)
        if codec_of(field).has_options and codec_of(field).is_list:
            return set(first or ()) == set(second or ())
        return bool(first == second)

    def is_mixed_up(self, key: str, row: Row) -> bool:
        """Whether `row[key]` may be either the system's value or that of the field so named."""
        if key not in self.shadowed or self._is_the_title(key):
            return False
        if type(row) is _Nested and self._by_id.keys().isdisjoint(row):
            return True
        shown = self._display_keys.intersection(row)
        return any(name not in self.fields or self.fields[name].id not in row for name in shown)

    def with_display_ids(self, row: Row) -> Row:
        """A row that `shadowed` had keyed by internal id, with each value under both ids."""
        if not self.shadowed:
            return row
        fields = (field for name, field in self.fields.items() if name not in self.shadowed)
        added = {field.display_id: row[field.id] for field in fields if field.id in row}
        return added | dict(row) if added else row

    def nested(self, row: Row) -> Row:
        """A looked-up or linked row, marked as such if `is_mixed_up` needs to know."""
        return _Nested(row) if self.shadowed else row

    def surprises(self, rows: Sequence[Row]) -> set[tuple[str, str]]:
        """The keys and labels in `rows` which suggest that this schema is out of date."""
        keys: set[str] = set().union(*rows)
        found = {(key, "") for key in keys - self._keys}
        for key in keys.intersection(self._with_options):
            name = self._with_options[key]
            try:
                cells: Iterable[Any] = set(map(dict.get, rows, repeat(key)))  # type: ignore[arg-type]
            except TypeError:  # a list of ids, which needs no splitting, cannot be hashed
                cells = [row.get(key) for row in rows]
            known = self.choices[name].readings
            found.update((name, c) for c in cells if c and type(c) is str and not known(c))
        return found - self._excused

    def lacks_any(self, details: Row) -> bool:
        """Whether the values of GetItemDetails name a field or an option that is not here."""
        for name, value in details.items():
            field = self.fields.get(name) or self._by_id.get(name)
            if field is None:
                return True
            if value and _has_own_options(field):
                known = self.choices[field.display_id].knows
                if not all(map(known, value if isinstance(value, list) else [value])):
                    return True
        return False

    def excuse(self, rows: Sequence[Row], earlier: Schema) -> None:
        """Accept what even this fresh schema does not explain, so that it is not asked again."""
        self._excused |= earlier._excused | self.surprises(rows)

    def look_up(self, sent: Row, row: Any) -> ItemRef:
        """The lookup that was sent as `sent`, with its target's `row` if that came too."""
        ref = load(ItemRef, sent)
        if self.targets is None or not is_item_row(row):
            return ref
        raw = LookedUp(sent)
        raw.read = partial(self.targets, row)
        return evolve(ref, raw=raw)

    def _narrow(self, names: tuple[str, ...]) -> Schema:
        omitted = {n: self.fields[n].name for n in self.readers if n not in names}
        return Schema(
            map(self.field, names), self.timezone, {**self.omitted, **omitted}, self.targets
        )

    def _reader(self, field: Field) -> Callable[[Row], Any]:
        name, internal, is_list = field.display_id, field.id, codec_of(field).is_list
        decode, is_shadowed = self.codecs[name].read, name in self.shadowed and name != internal

        def read(row: Row) -> Any:
            value = self._shadowed_cell(name, row) if is_shadowed else row.get(name)
            if value is None:
                value = row.get(internal)
            if value is None or value == "":
                return [] if is_list else None
            return decode(value)

        def read_lookup(row: Row) -> Any:
            targets = row.get("lookup_items")
            target = isinstance(targets, dict) and (targets.get(name) or targets.get(internal))
            return self.look_up(target, target) if target else read(row)

        return read_lookup if codec_of(field).refers_to is ItemRef else read

    def _shadowed_cell(self, name: str, row: Row) -> Any:
        """What the row holds under the display id of a field that is named like a system key."""
        value = row.get(name)
        if self.fields[name].id in row:
            return None
        if self._is_the_title(name) or not could_be_the_systems(name, value):
            return value
        if self.is_mixed_up(name, row):
            raise ValueError(MIXED_UP)
        return None

    def _is_the_title(self, name: str) -> bool:
        """Whether the field and the system key `title` are sure to hold the same text."""
        titles = [(n, field.type) for n, field in self.fields.items() if field.as_title]
        return not self.omitted and titles == [(name, "text")] and name == "title"


def is_item_row(row: Any) -> bool:
    """Whether this names its item and its datastore, as a looked-up row does."""
    return isinstance(row, dict) and all(
        isinstance(value := row.get(key), str) and value.strip() for key in ("i_id", "d_id")
    )


def _has_own_options(field: Field) -> bool:
    """Statuses are left out: their labels come in each user's language."""
    return codec_of(field).has_options and not codec_of(field).is_status


def _reads_as(new: Any, old: Any) -> bool:
    """Whether `new` is `old` as it was read, for values that cannot be written as they are."""
    if isinstance(old, ItemRef) and _as_json(new) == data_of(ItemRef(title=old.title)):
        return True  # a row shows a lookup's id only under include_lookups
    forms = (_as_json(old), field_data(old, "decimal", json=True))  # those that `to_dict` gives
    return type(new) is not bool and _as_json(new) in forms


def _as_json(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple):
        value = [plain(member) for member in value]
    return data_of(value, json=True)


def bad_value(field: Field, value: Any, reason: object) -> ValidationError:
    """The error for a caller's value that a field cannot take."""
    return ValidationError(
        f"{field.type} field {field.display_id!r} cannot take {show(value)}: {reason}"
    )

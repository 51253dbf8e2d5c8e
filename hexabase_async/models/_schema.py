"""A datastore's fields, ready to decode rows and encode writes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from ..errors import DecodeError, ValidationError
from ._base import load
from ._choices import Choices, UnknownName, UnknownUser
from ._codecs import LAYOUT_TYPES, LIST_TYPES, READ_ONLY, codec_for
from ._plain import is_empty, plain
from ._text import show, suggest
from .fields import Field, ItemRef

Row = Mapping[str, Any]

_SYSTEM_KEYS = """
    _id a_id access_keys created_at created_by d_id i_id item_links labeled_at labels links
    lookup_items p_id pinned rev_no seed_i_id status_id title unread updated_at updated_by w_id
""".split()  # noqa: SIM905


_OPTION_TYPES = ("select", "radio", "checkbox")


class Schema:
    """Everything that depends only on a datastore's field definitions.

    Attributes:
        user_ids: The ids of the e-mail addresses that have been looked up.
        shadowed: The system keys, such as `updated_at`, that are also a field's display id. Rows
            must then be asked for by internal field id, and no condition or sort can name the
            system key: the server may take it for the field.
        omitted: The fields that `only` left out.
    """

    def __init__(self, fields: Iterable[Field], timezone: tzinfo) -> None:
        self.fields = {field.display_id: field for field in fields}
        self.timezone = timezone
        self.user_ids: dict[str, str] = {}
        self.shadowed = frozenset(self.fields.keys() & _SYSTEM_KEYS)
        self.omitted: frozenset[str] = frozenset()
        self.choices = {name: Choices(field) for name, field in self.fields.items()}
        self.codecs = {
            name: codec_for(field, self.choices[name], timezone, self.user_ids)
            for name, field in self.fields.items()
        }
        self.readers = {
            name: self._reader(field)
            for name, field in self.fields.items()
            if field.type not in LAYOUT_TYPES
        }
        # For a non-empty string, which is nearly every cell. What these refuse goes to `readers`.
        self.shortcuts = {
            name: self.codecs[name].read_string or self.codecs[name].read
            for name in self.readers
            if self.fields[name].type != "dslookup"
        }
        self._by_id = {field.id: field for field in self.fields.values()}
        self._keys = {*_SYSTEM_KEYS, *self.fields, *self._by_id}
        self._with_options = {n for n, f in self.fields.items() if f.type in _OPTION_TYPES}
        self._excused: set[tuple[str, str]] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"shadowed": self.shadowed, "omitted": self.omitted}
        return Schema, (list(self.fields.values()), self.timezone), state

    def only(self, names: Iterable[object]) -> Schema:
        """The schema of rows that were fetched with just these fields, in this order."""
        kept = Schema(map(self.field, names), self.timezone)
        kept.shadowed = self.shadowed
        kept.omitted = self.omitted.union(self.readers).difference(kept.fields)
        return kept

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
        hint = suggest(captioned[0] if captioned else name, self.fields)
        return f"there is no field with the display id {show(name)}. {hint}"

    def encode(self, values: object, *, internal_keys: bool = False) -> dict[str, Any]:
        """The `item` object of a write, keyed by display id or else by internal id."""
        if not isinstance(values, Mapping):
            raise ValidationError(f"expected a mapping of field to value, got {show(values)}")
        encoded: dict[str, Any] = {}
        for name, value in values.items():
            field = self.field(name)
            key = field.id if internal_keys else field.display_id
            if key in encoded:
                raise ValidationError(f"field {field.display_id!r} is given twice")
            if reason := READ_ONLY.get(field.type):
                raise ValidationError(f"field {field.display_id!r} cannot be written: {reason}")
            encoded[key] = self.encode_value(field, value)
        return encoded

    def encode_value(self, field: Field, value: Any) -> Any:
        """One value as a write carries it."""
        if is_empty(value := plain(value)):
            return None
        try:
            return self.codecs[field.display_id].write(value)
        except (ValueError, OverflowError) as error:
            raise bad_value(field, value, error) from None

    def unchanged(self, name: str, new: Any, before: Row) -> bool:
        """Whether writing `new` to the item that was read as `before` would change nothing."""
        try:
            old = before[name]
        except (KeyError, DecodeError):
            return False
        new = plain(new)
        if type(new) is type(old) and new == old:
            return True
        field = self.fields[name]
        try:
            first, second = (self.encode_value(field, value) for value in (new, old))
        except UnknownUser:
            raise
        except (ValidationError, UnknownName):
            # Rows lack the ids of users and lookups, so those can only be compared as they are.
            return isinstance(new, tuple) and list(new) == old
        if field.type == "checkbox":
            return set(first or ()) == set(second or ())
        return bool(first == second)

    def surprises(self, rows: Sequence[Row]) -> set[tuple[str, str]]:
        """The keys and labels in `rows` which suggest that this schema is out of date."""
        keys: set[str] = set().union(*rows)
        found = {(key, "") for key in keys - self._keys}
        for name in keys & self._with_options:
            cells = [row.get(name) for row in rows]
            with suppress(TypeError):  # a list of ids needs no splitting, and cannot be hashed
                cells = list(set(cells))
            known = self.choices[name].readings
            found.update((name, c) for c in cells if c and type(c) is str and not known(c))
        return found - self._excused

    def lacks_any(self, details: Row) -> bool:
        """Whether the values of GetItemDetails name a field or an option that is not here."""
        for name, value in details.items():
            field = self.fields.get(name) or self._by_id.get(name)
            if field is None:
                return True
            if value and field.type in _OPTION_TYPES:
                known = self.choices[field.display_id].knows
                if not all(map(known, value if isinstance(value, list) else [value])):
                    return True
        return False

    def excuse(self, rows: Sequence[Row], earlier: Schema) -> None:
        """Accept what even this fresh schema does not explain, so that it is not asked again."""
        self._excused |= earlier._excused | self.surprises(rows)

    def _reader(self, field: Field) -> Callable[[Row], Any]:
        name, internal, is_list = field.display_id, field.id, field.type in LIST_TYPES
        decode = self.codecs[name].read

        def read(row: Row) -> Any:
            value = row.get(name)
            if value is None:
                value = row.get(internal)
            if value is None or value == "":
                return [] if is_list else None
            return decode(value)

        def read_lookup(row: Row) -> Any:
            targets = row.get("lookup_items")
            target = isinstance(targets, dict) and (targets.get(name) or targets.get(internal))
            return load(ItemRef, target) if target else read(row)

        return read_lookup if field.type == "dslookup" else read


def bad_value(field: Field, value: Any, reason: object) -> ValidationError:
    """The error for a caller's value that a field cannot take."""
    return ValidationError(
        f"{field.type} field {field.display_id!r} cannot take {show(value)}: {reason}"
    )

"""Users' own classes as items: attrs classes, dataclasses and pydantic 2 models."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import Field as DataclassField
from datetime import date
from decimal import Decimal
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, TypeVar

import attrs

from ..errors import DecodeError, HexabaseError, ValidationError
from ..models._base import Model
from ..models._choices import UnknownName
from ..models._codecs import Codec
from ..models._columns import OWN_DATA, ColumnDecoder, Texts, own_column, sent_texts
from ..models._plain import plain
from ..models._schema import Row, Schema
from ..models._text import show
from ..models.fields import ItemRef
from ..models.items import Item
from .classes import (
    Attribute,
    attributes_of,
    constructor,
    derived_value,
    is_model,
    is_pydantic_model,
)
from .matching import AttributeSource, derived_sources, sources_of

T = TypeVar("T")

_LISTS = (list, tuple, set, frozenset)
_SCALARS = (str, int, float, Decimal, date)


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, DataclassField[Any]]]


class _PydanticModel(Protocol):
    @property
    def model_fields_set(self) -> set[str]: ...


ModelInstance: TypeAlias = attrs.AttrsInstance | _Dataclass | _PydanticModel


class Binding(Generic[T]):
    """One class matched to one schema. The matching is remembered, so building one is cheap.

    Args:
        exclude_unset: The values of an instance are only those of the attributes that were set.
    """

    def __init__(self, model: type[T], schema: Schema, *, exclude_unset: bool = False) -> None:
        if exclude_unset and not is_pydantic_model(model):
            raise ValidationError(
                f"exclude_unset=True needs a pydantic BaseModel: {model.__name__} does not record "
                "which attributes were set. Pass a mapping of the values to change"
            )
        self._model, self._schema, self._excludes_unset = model, schema, exclude_unset
        self._sources = sources_of(model, schema)

    def origin(self, instance: T) -> tuple[Any, Any]:
        """The id and revision of the item that the instance was read from, where it has them."""
        fields = {source.attribute.name for source in self._sources if source.is_field}
        item_id, rev_no = (None if n in fields else own(instance, n) for n in ("id", "rev_no"))
        return item_id, rev_no

    def require_fetched(self, schema: Schema) -> None:
        """Refuse a schema from `fields=` that lacks a field of the class."""
        lacking = [s.name for s in self._sources if s.is_field and s.name in schema.omitted]
        if lacking:
            raise ValidationError(
                f"{self._model.__name__} has attributes for {show(lacking)}, which fields= leaves "
                "out, so they would look empty. Add them to fields=, or use a class without them"
            )

    def build(self, item: Item) -> T:
        """An instance that holds the item's values."""
        self.require_fetched(item._schema)
        return self._create(item, [self._value(source, item) for source in self._sources])

    def build_all(self, items: Sequence[Item]) -> list[T]:
        """`build` for each item, but a column at a time, which is much faster."""
        for schema in {item._schema for item in items}:
            self.require_fetched(schema)
        rows = [item._row for item in items]
        names = [s.name for s in self._sources if s.is_field and s.name in self._schema.shortcuts]
        sent = dict(zip(names, sent_texts(rows, self._schema, names), strict=True))
        columns = [self._column(source, items, rows, sent) for source in self._sources]
        if not columns:
            return [self._create(item, ()) for item in items]
        create = constructor(self._model)
        instances: list[T] = []
        try:
            instances.extend(map(create, *columns))  # it keeps those before a failure
        except Exception as error:
            raise self._rejected(items[len(instances)], error) from error
        if len(instances) < len(items):  # `map` takes a StopIteration for the end
            raise self._rejected(items[len(instances)], StopIteration("a validator raised it"))
        return instances

    def values(self, instance: T) -> dict[str, Any]:
        """The instance's values by display id."""
        return {
            source.name: self._written(source, instance, getattr(instance, source.attribute.name))
            for source in self._sources
            if source.is_field
        }

    def given(self, instance: T, also: Collection[str] = ()) -> dict[str, Any]:
        """The values that the caller means to write, and those that `also` names."""
        left_out = self.unset(instance).difference(also) if self._excludes_unset else ()
        return {n: value for n, value in self.values(instance).items() if n not in left_out}

    def writable(self, instance: T, also: Collection[str] = ()) -> dict[str, Any]:
        """`given`, but for the values that the server sets."""
        return {
            name: value
            for name, value in self.given(instance, also).items()
            if name in also or not self._schema.codecs[name].read_only
        }

    def unset(self, instance: T) -> set[str]:
        """The fields whose attributes hold only their defaults. Only pydantic records that."""
        if (was_set := getattr(instance, "model_fields_set", None)) is None:
            return set()
        return {s.name for s in self._sources if s.is_field and s.attribute.name not in was_set}

    def converted(self, instance: T) -> set[str]:
        """The fields whose values the class holds in another type or form than is stored."""
        held = ((s, getattr(instance, s.attribute.name)) for s in self._sources if s.is_field)
        return {
            source.name
            for source, value in held
            if self._is_converted(source, value)
            or self._serialized(source, instance, value) is not value
        }

    def derived(self, instance: T) -> dict[str, Any]:
        """The values of computed, extra and `init=False` attributes that name a writable field."""
        return {
            source.name: self._written(
                source, instance, derived_value(instance, source.attribute.name)
            )
            for source in derived_sources(instance, self._schema)
        }

    def for_create(self, instance: T) -> dict[str, Any]:
        """The values of a new item. Empty ones are left out, so the server's defaults apply."""
        return filled(self.writable(instance) | self.derived(instance))

    def check(self, instance: T) -> None:
        """Refuse a value that could be neither the stored one nor a new one."""
        converted = self.converted(instance)
        for name, value in self.writable(instance).items():
            codec = self._schema.codecs[name]
            # As they were read, these may be unwritable, which matters only if they have changed.
            if not (codec.has_options or codec.refers_to or name in converted):
                self._schema.encode({name: value})

    def changes(self, instance: T, before: Mapping[str, Any]) -> dict[str, Any]:
        """The given values that differ from `before`."""
        changes = self._differing(self.given(instance), before)
        return self.edits(instance, changes, before) if isinstance(before, Item) else changes

    def edits(self, instance: T, changes: Mapping[str, Any], item: Item) -> dict[str, Any]:
        """The changes, less those that the class itself made of the item's values.

        A float rounds, but an instance from elsewhere may mean the rounded number. A converted
        value, such as a URL, says nothing of the exact text, wherever the instance is from.
        """
        is_from_item = plain(self.origin(instance)[0]) == item.id
        doubtful = changes.keys() if is_from_item else self.converted(instance) & changes.keys()
        as_read: dict[str, Any] = {}
        if doubtful:
            with suppress(HexabaseError):
                as_read = self.values(self.build(item))
        return self._differing(changes, {n: v for n, v in as_read.items() if n in doubtful})

    def _differing(self, values: Row, before: Row) -> dict[str, Any]:
        return {n: v for n, v in values.items() if not self._schema.unchanged(n, v, before)}

    def _written(self, source: AttributeSource, instance: T, value: Any) -> Any:
        """An attribute's value as a write takes it, whatever the class made of it on reading."""
        attribute, codec = source.attribute, self._schema.codecs[source.name]
        if attribute.unmake and self._is_converted(source, value):
            with suppress(Exception):  # from the class's own code. The write then refuses the value
                if codec.accepts(data := _for_field(attribute.unmake(value), codec)):
                    return data
        return _simplified(attribute, self._serialized(source, instance, value))

    def _serialized(self, source: AttributeSource, instance: T, value: Any) -> Any:
        """The value itself, unless the class decodes what it reads and can encode it again."""
        serializer = source.attribute.serializer
        if serializer and serializer.is_custom and isinstance(value, _SCALARS):
            return serializer.as_stored(instance, value, self._schema.codecs[source.name].accepts)
        return value

    def _is_converted(self, source: AttributeSource, value: Any) -> bool:
        """Whether the class may have made this value, which the field cannot take, on reading."""
        attribute, simple = source.attribute, _simplified(source.attribute, value)
        if (
            simple is None
            or not attribute.unmake
            or self._schema.codecs[source.name].accepts(simple)
        ):
            return False
        is_declared = attribute.hint is Any or type(value) in attribute.types
        return is_declared or not isinstance(value, _SCALARS)

    def _column(
        self,
        source: AttributeSource,
        items: Sequence[Item],
        rows: list[Row],
        sent: dict[str, Texts],
    ) -> Sequence[Any]:
        """`_value` for each item. Lookups, and the wording of errors, are left to that method."""
        name, attribute, schema = source.name, source.attribute, self._schema
        if not source.is_field or name in sent:
            with suppress(Exception):
                if source.is_field:
                    values = [*ColumnDecoder(schema, name).read(rows, sent[name])]
                else:
                    values = own_column(rows, schema, name)
                fit = attribute.fit
                return (
                    values if fit is None or attribute.already_fit(values) else [*map(fit, values)]
                )
        return [self._value(source, item) for item in items]

    def _value(self, source: AttributeSource, item: Item) -> Any:
        attribute = source.attribute
        if not source.is_field:
            value = getattr(item, source.name)
        elif source.name in item:
            value = item[source.name]
        else:  # the field is newer than the item's schema
            value = Item(item.raw, self._schema)[source.name]
        if source.attribute.nested and isinstance(value, ItemRef):
            return self._looked_up(source, source.attribute.nested, item, value)
        try:
            return attribute.fit(value) if attribute.fit else value
        except ValueError:
            hint = attribute.hint
            raise DecodeError(
                f"item {item.id}, field {source.name!r}: {show(value)} does not fit "
                f"{self._model.__name__}.{attribute.name}, which is declared as "
                f"{hint.__name__ if type(hint) is type else hint}",
                item_id=item.id,
            ) from None

    def _looked_up(
        self, source: AttributeSource, nested: type[Any], item: Item, ref: ItemRef
    ) -> Any:
        try:
            target = ref.item
        except ValidationError:
            if ItemRef in source.attribute.types:
                return ref
            raise DecodeError(
                f"item {item.id}, field {source.name!r}: the server sent no row to fill "
                f"{self._model.__name__}.{source.attribute.name}. The lookup is deeper than "
                "include_lookups_limit, or this user cannot see its item. Declare it as "
                f"{nested.__name__} | ItemRef | None to accept that",
                item_id=item.id,
            ) from None
        try:
            return Binding(nested, target._schema).build(target)
        except UnknownName as unknown:
            raise unknown.final() from None

    def _create(self, item: Item, values: Sequence[Any]) -> T:
        try:
            instance: T = constructor(self._model)(*values)
        except Exception as error:
            raise self._rejected(item, error) from error
        return instance

    def _rejected(self, item: Item, error: Exception) -> DecodeError:
        """The error for a failure in the class's own converters and validators."""
        message = f"item {item.id} does not fit {self._model.__name__}: {error}"
        return DecodeError(message, item_id=item.id)


def is_typed(value: object) -> bool:
    """Whether `value` is an instance of a user's model."""
    return not isinstance(value, Mapping) and is_model(type(value))


def own(value: object, name: str) -> Any:
    """The `id` or `rev_no` of an item or an instance, which may have it under another name."""
    if hasattr(value, name) or not is_typed(value):
        return getattr(value, name, None)
    for attribute in attributes_of(type(value)):
        if attribute.column is None and OWN_DATA[name][0] in attribute.names:
            return getattr(value, attribute.name)
    return None


def model_of(value: Any) -> type[Any] | None:
    """The caller's own class, if `value` is an instance of one."""
    return type(value) if is_typed(value) else None


def require_model(model: Any) -> None:
    """Refuse a `model` argument that is not a usable class."""
    if model is not None:
        if not is_model(model):
            raise ValidationError(
                "model must be an attrs class, a dataclass or a pydantic 2 model, not "
                + show(model)
            )
        attributes_of(model)


def lookup_depth(model: type[Any] | None, within: tuple[type, ...] = ()) -> int:
    """How many levels of lookups fill a class's nested models. A cycle is followed once."""
    if model is None or model in within:
        return 0
    nested = [attribute.nested for attribute in attributes_of(model) if attribute.nested]
    return max((1 + lookup_depth(inner, (*within, model)) for inner in nested), default=0)


def filled(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values but for None and empty lists."""
    return {n: v for n, v in values.items() if v is not None and (type(v) not in _LISTS or v)}


def _for_field(data: Any, codec: Codec) -> Any:
    """A number or a flag as the text or the number that a class can have read it from."""
    if codec.is_number:
        return int(data) if type(data) is bool else data
    is_scalar = type(data) in (bool, int, float)
    return str(data).lower() if is_scalar and not codec.is_ordered else data


def _simplified(attribute: Attribute, value: Any) -> Any:
    """A label for an enum, an id for a nested model, and builtins for those of numpy."""
    if type(value) in _LISTS:
        return type(value)(map(plain, value))
    if attribute.nested and is_typed(value) and not isinstance(value, Model):
        return own(value, "id") or value  # one with no id must not clear the field
    return plain(value)

"""Users' own attrs classes as items."""

from __future__ import annotations

import enum
import re
import types
import typing
from collections.abc import Callable, Collection, Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args, get_origin

import attrs

from ..errors import DecodeError, ValidationError
from ._choices import UnknownName
from ._codecs import READ_ONLY
from ._schema import Schema
from ._text import show
from .items import Item

T = TypeVar("T")

# What is read from these may be unwritable, which matters only if it has changed.
_READ_UNLIKE_WRITTEN = ("users", "dslookup", "file", "select", "radio", "checkbox")

_EMPTY: tuple[object, ...] = (None, [], (), set())

SYSTEM_ATTRIBUTES = ("id", "rev_no", "created_at", "created_by", "updated_at", "updated_by")


@attrs.frozen
class Column:
    """Maps an attribute of your attrs class to a field whose display id is not its name.

    Example:
        `owner: Annotated[str | None, Column("担当者")]`
    """

    display_id: str


@attrs.frozen
class _Slot:
    attribute: attrs.Attribute[Any]
    column: str | None
    annotation: Any
    fit: Callable[[Any], Any]

    @property
    def is_system(self) -> bool:
        return self.column is None and self.attribute.name in SYSTEM_ATTRIBUTES


class Binding(Generic[T]):
    """One attrs class matched to one schema."""

    def __init__(self, model: type[T], schema: Schema) -> None:
        self._model, self._schema = model, schema
        self._slots = [(slot, self._field_for(slot)) for slot in slots_of(model)]

    def build(self, item: Item) -> T:
        """An instance that holds the item's values."""
        values = {}
        for slot, name in self._slots:
            value = item[name] if name else getattr(item, slot.attribute.name)
            try:
                values[str(slot.attribute.alias)] = slot.fit(value)
            except ValueError:
                raise DecodeError(
                    f"item {item.id}, field {name or slot.attribute.name!r}: {show(value)} does "
                    f"not fit {self._model.__name__}.{slot.attribute.name}, which is declared as "
                    f"{slot.annotation}",
                    item_id=item.id,
                ) from None
        try:
            return self._model(**values)
        except Exception as error:  # from the class's own converters and validators
            message = f"item {item.id} does not fit {self._model.__name__}: {error}"
            raise DecodeError(message, item_id=item.id) from error

    def values(self, instance: T) -> dict[str, Any]:
        """The instance's values by display id."""
        found = {name: getattr(instance, slot.attribute.name) for slot, name in self._slots if name}
        return {name: _plain(value) for name, value in found.items()}

    def writable(self, instance: T, also: Collection[str] = ()) -> dict[str, Any]:
        """The instance's values but for those that the server sets, unless `also` names them."""
        return {
            name: value
            for name, value in self.values(instance).items()
            if name in also or self._schema.fields[name].type not in READ_ONLY
        }

    def for_create(self, instance: T) -> dict[str, Any]:
        """The values of a new item. Empty ones are left out, so the server's defaults apply."""
        return {n: value for n, value in self.writable(instance).items() if value not in _EMPTY}

    def check(self, instance: T) -> None:
        """Refuse a value that could be neither the stored one nor a new one."""
        for name, value in self.writable(instance).items():
            if self._schema.fields[name].type not in _READ_UNLIKE_WRITTEN:
                self._schema.encode({name: value})

    def changes(self, instance: T, before: Mapping[str, Any]) -> dict[str, Any]:
        """The values that differ from `before`."""
        return {
            name: value
            for name, value in self.values(instance).items()
            if not self._schema.unchanged(name, value, before)
        }

    def _field_for(self, slot: _Slot) -> str | None:
        if slot.is_system:
            return None
        name = slot.column or slot.attribute.name
        if name not in self._schema.readers and slot.column is None:
            alike = [known for known in self._schema.readers if _fold(known) == _fold(name)]
            name = alike[0] if len(alike) == 1 else name
        if name not in self._schema.readers:
            where = f"{self._model.__name__}.{slot.attribute.name}"
            raise UnknownName(f"{where}: {self._schema.no_such_field(name)}")
        return name


def is_typed(value: object) -> bool:
    """Whether `value` is an instance of a user's attrs class."""
    return attrs.has(type(value)) and not isinstance(value, Mapping)


def model_of(value: Any) -> type[Any] | None:
    """The caller's own class, if `value` is an instance of one."""
    return type(value) if is_typed(value) else None


def require_model(model: Any) -> None:
    """Refuse a `model` argument that is not a usable attrs class."""
    if model is not None:
        if not (isinstance(model, type) and attrs.has(model)):
            raise ValidationError(f"model must be an attrs class, not {show(model)}")
        slots_of(model)


def _slots_of(model: Any) -> tuple[_Slot, ...]:
    """The attributes of a class that its `__init__` takes."""
    try:
        hints = typing.get_type_hints(model, include_extras=True)
    except NameError as error:
        raise ValidationError(f"cannot resolve the types of {model.__name__}: {error}") from None
    slots = []
    for attribute in attrs.fields(model):
        hint, *notes = _unwrap(hints.get(attribute.name, attribute.type or Any))
        column = next((note.display_id for note in notes if isinstance(note, Column)), None)
        fit = _fitter(Any if attribute.converter else hint)
        if attribute.init:
            slots.append(
                _Slot(attribute, column, hint.__name__ if type(hint) is type else hint, fit)
            )
    return tuple(slots)


slots_of: Callable[[Any], tuple[_Slot, ...]] = lru_cache(maxsize=256)(_slots_of)


def _plain(value: Any) -> Any:
    """Labels in place of the members of an enum."""
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(map(_plain, value))
    return value.value if isinstance(value, enum.Enum) else value


def _unwrap(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) is Annotated else (hint,)


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def _fitter(hint: Any) -> Callable[[Any], Any]:
    """A check of a decoded value against a type. Unlike cattrs it never coerces, but to widen."""
    hint = _unwrap(getattr(hint, "__supertype__", hint))[0]
    origin, arguments = get_origin(hint), get_args(hint)
    is_union = origin in (typing.Union, types.UnionType)
    members = [_fitter(a) for a in arguments if a is not ...] if origin is not Literal else []

    def fit(value: Any) -> Any:
        if hint is Any or (origin is Literal and value in arguments) or type(value) is hint:
            return value
        if is_union:
            if type(value) in arguments:
                return value
            for member in members:
                try:
                    return member(value)
                except ValueError:
                    continue
        elif type(value) is list and origin is not Literal:
            container = origin or hint
            entries = [members[0](entry) for entry in value] if members else value
            if container in (tuple, set, frozenset):
                return container(entries)
            if isinstance(container, type) and isinstance(entries, container):
                return entries
        elif hint in (Decimal, float) and type(value) in (int, Decimal):
            return hint(value)
        elif isinstance(hint, type) and not (hint is date and isinstance(value, datetime)):
            if isinstance(value, hint):
                return value
            if issubclass(hint, enum.Enum):
                return hint(value)
        raise ValueError

    return fit

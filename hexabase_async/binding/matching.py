"""Matching a user's class to a datastore's fields: once for the class, and once for each schema."""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import attrs

from ..models._base import Model, instant
from ..models._choices import UnknownName
from ..models._schema import Schema
from ..models.column import Column
from .classes import Attribute, attributes_of, is_model, is_pydantic_model
from .fitting import already_fit, alternatives

T = TypeVar("T")

# The item's own data: the key in a row, and what reads the usual text there.
SYSTEM: dict[str, tuple[str, Callable[[str], Any]]] = {
    "id": ("i_id", str),
    "rev_no": ("rev_no", int),
    "created_at": ("created_at", instant),
    "created_by": ("created_by", str),
    "updated_at": ("updated_at", instant),
    "updated_by": ("updated_by", str),
}


@attrs.frozen
class Slot:
    """An attribute, and all that is known of it without a schema.

    Attributes:
        column: The display id from its `Column`.
        types: The classes that it is declared as.
        nested: The user's model among those, to fill from a looked-up row.
    """

    attribute: Attribute
    column: str | None
    types: frozenset[type]
    nested: type | None
    already_fit: Callable[[list[Any]], bool]


@attrs.frozen
class Source:
    """Where a slot's value comes from: the field, or else the system attribute, of this name."""

    slot: Slot
    name: str
    is_field: bool


_matched: WeakKeyDictionary[Schema, dict[type, list[Source]]] = WeakKeyDictionary()


def _per_class(work: Callable[[Any], T]) -> Callable[[Any], T]:
    return lru_cache(maxsize=256)(work)


@_per_class
def slots_of(model: Any) -> list[Slot]:
    """The slots of a class, in order."""
    slots = []
    for attribute in attributes_of(model):
        column = next((n.display_id for n in attribute.notes if isinstance(n, Column)), None)
        types = [kind for kind in alternatives(attribute.hint) if isinstance(kind, type)]
        nested = next((t for t in types if is_model(t) and not issubclass(t, Model)), None)
        slots.append(Slot(attribute, column, frozenset(types), nested, already_fit(attribute.hint)))
    return slots


@_per_class
def constructor(model: Any) -> Callable[..., Any]:
    """A function from the slots' values, in order, to an instance.

    It is compiled, as attrs and dataclasses compile theirs, since zipping a dict for each row is
    slow. No text of the user's gets into the source, except plain identifiers.
    """
    keywords = [slot.attribute.keyword for slot in slots_of(model)]
    numbers = range(len(keywords))
    mapping = "{" + ", ".join(f"k{n}: v{n}" for n in numbers) + "}"
    if is_pydantic_model(model):  # what `model_validate` calls
        model, arguments = model.__pydantic_validator__.validate_python, mapping
    elif all(k.isascii() and k.isidentifier() and not keyword.iskeyword(k) for k in keywords):
        arguments = ", ".join(f"{keywords[n]}=v{n}" for n in numbers)
    else:
        arguments = f"**{mapping}"
    names = {"model": model} | {f"k{n}": keywords[n] for n in numbers}
    source = f"lambda {', '.join(f'v{n}' for n in numbers)}: model({arguments})"
    create: Callable[..., Any] = eval(source, names)
    return create


def sources_of(model: type, schema: Schema) -> list[Source]:
    """Where each of a class's slots gets its value."""
    known = _matched.setdefault(schema, {})
    if model not in known:
        mapped = {slot.column for slot in slots_of(model)}
        known[model] = [_source(model, slot, schema, mapped) for slot in slots_of(model)]
    return known[model]


def _source(model: type, slot: Slot, schema: Schema, mapped: set[str | None]) -> Source:
    own, fields = slot.attribute.name, schema.readers
    by_name = slot.column is None
    names = slot.attribute.names if slot.column is None else (slot.column,)
    # An update needs the first two. A field may have the name of any other system attribute.
    reserved = by_name and own in SYSTEM and (own in ("id", "rev_no") or own in mapped)
    for name in names:
        if name in fields and not (reserved and name == own):
            return Source(slot, name, is_field=True)
    for system, (key, _) in SYSTEM.items():
        if by_name and (own == system or key in names):
            return Source(slot, system, is_field=False)
    for name in names if by_name else ():
        alike = [known for known in fields if _fold(known) == _fold(name)]
        if len(alike) == 1:
            return Source(slot, alike[0], is_field=True)
    raise UnknownName(f"{model.__name__}.{own}: {schema.no_such_field(names[0])}")


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()

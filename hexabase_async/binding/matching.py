"""Matching a user's class to a datastore's fields, once for each schema."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import attrs

from ..models._choices import UnknownName
from ..models._columns import OWN_DATA
from ..models._schema import Schema
from .classes import Attribute, attributes_of, derived_attributes


@attrs.frozen
class AttributeSource:
    """Where an attribute's value comes from: the field, or else the item's own data, so named."""

    attribute: Attribute
    name: str
    is_field: bool


_matched: WeakKeyDictionary[Schema, dict[type, list[AttributeSource]]] = WeakKeyDictionary()


def sources_of(model: type, schema: Schema) -> list[AttributeSource]:
    """Where each of a class's attributes gets its value."""
    known = _matched.setdefault(schema, {})
    if model not in known:
        known[model] = [_required(model, attribute, schema) for attribute in attributes_of(model)]
    return known[model]


def derived_sources(instance: Any, schema: Schema) -> Iterator[AttributeSource]:
    """The derived attributes that name a writable field, if no other attribute has taken it."""
    model = type(instance)
    taken = {source.name for source in sources_of(model, schema) if source.is_field}
    for attribute in derived_attributes(instance):
        source = _source(model, attribute, schema)
        if source and source.is_field and source.name not in taken:
            taken.add(source.name)
            if not schema.codecs[source.name].read_only:
                yield source


def _required(model: type, attribute: Attribute, schema: Schema) -> AttributeSource:
    if source := _source(model, attribute, schema):
        return source
    reason = schema.no_such_field(attribute.column or attribute.names[0])
    raise UnknownName(f"{model.__name__}.{attribute.name}: {reason}")


def _source(model: type, attribute: Attribute, schema: Schema) -> AttributeSource | None:
    own, names, fields = attribute.name, attribute.names, schema.readers
    if (column := attribute.column) is not None:
        return AttributeSource(attribute, column, is_field=True) if column in fields else None
    mapped = (other.column for other in attributes_of(model))
    # An update needs the first two. A field may have the name of any other system attribute.
    reserved = own in OWN_DATA and (own in ("id", "rev_no") or own in mapped)
    for name in names:
        if name in fields and not (reserved and name == own):
            return AttributeSource(attribute, name, is_field=True)
    for system, (key, _) in OWN_DATA.items():
        if own == system or key in names:
            return AttributeSource(attribute, system, is_field=False)
    for name in names:
        alike = [known for known in fields if _fold(known) == _fold(name)]
        if len(alike) == 1:
            return AttributeSource(attribute, alike[0], is_field=True)
    return None


@lru_cache(maxsize=4096)
def _fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()

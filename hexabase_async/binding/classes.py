"""The attributes of a user's attrs class, dataclass or pydantic model, described in one way.

pydantic is never imported here: a class can be one of its models only once the user has done that.
"""

from __future__ import annotations

import dataclasses
import inspect
import sys
import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import attrs

from ..errors import ValidationError
from ..models._base import Model
from ..models._text import show
from ..models.column import Column
from .fitting import Fit, already_fit, alternatives, fitter, lenient
from .serializers import FieldSerializer

T = TypeVar("T")


@attrs.frozen
class Attribute:
    """An attribute of a class, and all that is known of it without a schema.

    Attributes:
        keyword: The constructor's name for it. None if the class sets it itself.
        names: The display ids that it may stand for, best first.
        hint: Its type, or `Any` if a converter takes the value first.
        column: The display id from its `Column`.
        fit: Checks a value against the type, unless the class does that itself.
        unmake: If the class converts what it is given, from a value back to plain data. It raises
            for a value that the class would not have made.
        serializer: That of a pydantic field.
        types: The classes that it is declared as.
        nested: The user's model among those, to fill from a looked-up row.
    """

    name: str
    keyword: str | None
    names: tuple[str, ...]
    hint: Any
    column: str | None
    fit: Fit | None = None
    unmake: Callable[[Any], Any] | None = None
    serializer: FieldSerializer | None = None
    types: tuple[type, ...] = attrs.field(init=False)
    nested: type | None = attrs.field(init=False)
    already_fit: Callable[[list[Any]], bool] = attrs.field(init=False)

    @types.default
    def _types(self) -> tuple[type, ...]:
        return tuple(kind for kind in alternatives(self.hint) if isinstance(kind, type))

    @nested.default
    def _nested(self) -> type | None:
        return next((t for t in self.types if is_model(t) and not issubclass(t, Model)), None)

    @already_fit.default
    def _already_fit(self) -> Callable[[list[Any]], bool]:
        return already_fit(self.hint)


def _per_class(work: Callable[[Any], T]) -> Callable[[Any], T]:
    return lru_cache(maxsize=256)(work)


def is_model(cls: object) -> bool:
    """Whether `cls` is an attrs class, a dataclass or a pydantic 2 model."""
    if not isinstance(cls, type):
        return False
    return attrs.has(cls) or dataclasses.is_dataclass(cls) or is_pydantic_model(cls)


@_per_class
def attributes_of(model: Any) -> list[Attribute]:
    """The attributes that a class's constructor takes, in order."""
    return [attribute for attribute in _described(model) if attribute.keyword is not None]


def derived_attributes(instance: Any) -> list[Attribute]:
    """The public attributes that an instance has besides those: computed, `init=False` or extra."""
    extras = getattr(instance, "__pydantic_extra__", None) or ()
    found = [attribute for attribute in _described(type(instance)) if attribute.keyword is None]
    return [a for a in (*found, *map(_extra, extras)) if a.column or not a.name.startswith("_")]


def derived_value(instance: Any, name: str) -> Any:
    """The value of a derived attribute, or None if it was never given one."""
    extras = getattr(instance, "__pydantic_extra__", None) or {}
    if name in extras:  # it may be named like a method, such as `copy`
        return extras[name]
    is_computed = isinstance(getattr(type(instance), name, None), property)
    return getattr(instance, name) if is_computed else getattr(instance, name, None)


@lru_cache(maxsize=1024)
def _extra(name: str) -> Attribute:
    return Attribute(name, None, (name,), Any, None)


@_per_class
def _described(model: Any) -> list[Attribute]:
    try:
        if is_pydantic_model(model):
            model.model_rebuild()  # it does nothing unless a forward reference was left open
            return [*_validated(model, model.model_fields, model.model_config), *_computed(model)]
        if "__pydantic_fields__" in vars(model):  # from pydantic.dataclasses
            config = getattr(model, "__pydantic_config__", {})
            return [*_validated(model, model.__pydantic_fields__, config), *_computed(model)]
        return [*_declared(model)]
    except NameError as error:
        raise ValidationError(
            f"cannot resolve the types of {model.__name__}: {error}. Define or import them at the "
            "top level of its module"
        ) from None


@_per_class
def constructor(model: Any) -> Callable[..., Any]:
    """A function from the attributes' values, in order, to an instance."""
    keywords = [str(attribute.keyword) for attribute in attributes_of(model)]
    if is_pydantic_model(model):
        validate = model.__pydantic_validator__.validate_python  # what `model_validate` calls
        return lambda *values: validate(dict(zip(keywords, values, strict=True)))
    if _positional_parameters(model) == keywords:
        by_position: Callable[..., Any] = model
        return by_position
    return lambda *values: model(**dict(zip(keywords, values, strict=True)))


def _positional_parameters(model: Any) -> list[str]:
    parameters = inspect.signature(model, follow_wrapped=False).parameters.values()
    return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]


def is_pydantic_model(cls: type) -> bool:
    """Whether `cls` is a `BaseModel` of pydantic 2."""
    base = getattr(sys.modules.get("pydantic.main"), "BaseModel", ())
    return issubclass(cls, base) and hasattr(cls, "model_validate")


def _declared(model: Any) -> Iterator[Attribute]:
    hints = typing.get_type_hints(model, include_extras=True)
    for field in attrs.fields(model) if attrs.has(model) else dataclasses.fields(model):
        hint = hints.get(field.name, field.type or Any)
        alias, column = getattr(field, "alias", field.name), _column(hint)
        keyword, names = alias if field.init else None, (field.name, alias)
        if converter := getattr(field, "converter", None):
            unmake = partial(_text_for, converter)
            yield Attribute(field.name, keyword, names, Any, column, unmake=unmake)
        else:
            fit = None if hint is Any else fitter(hint)
            yield Attribute(field.name, keyword, names, hint, column, fit)


def _text_for(converter: Callable[[Any], Any], value: Any) -> str:
    """The text of which an attrs converter, such as `Path`, makes this value."""
    if converter(str(value)) != value:
        raise ValueError("its text does not stand for it")
    return str(value)


def _validated(model: Any, fields: dict[str, Any], config: dict[str, Any]) -> Iterator[Attribute]:
    for name, info in fields.items():
        yield _with_serializer(model, info, _pydantic_field(model, name, info, config))


def _pydantic_field(model: Any, name: str, info: Any, config: dict[str, Any]) -> Attribute:
    given = info.validation_alias or info.alias or name
    paths = [getattr(alias, "path", [alias]) for alias in getattr(given, "choices", [given])]
    aliases = [path[0] for path in paths if len(path) == 1]
    names, column = (*aliases, name), _column(info.annotation, *info.metadata)
    if getattr(info, "init", None) is False:
        return Attribute(name, None, names, info.annotation, column)
    if not (aliases or config.get("populate_by_name") or config.get("validate_by_name")):
        raise ValidationError(
            f"{model.__name__}.{name} has the alias {show(given)}, but an item has no nested "
            "keys. Use the field's display id as the alias"
        )
    keyword = aliases[0] if aliases and config.get("validate_by_alias", True) else name
    # Strict validation would refuse an int for a Decimal, or a label for its enum.
    strict = config.get("strict") or any(getattr(n, "strict", False) for n in info.metadata)
    fit = lenient(fitter(info.annotation)) if strict else None
    return Attribute(name, keyword, names, info.annotation, column, fit)


def _computed(model: Any) -> Iterator[Attribute]:
    for name, decorator in model.__pydantic_decorators__.computed_fields.items():
        info = decorator.info
        getter = getattr(info.wrapped_property, "fget", None) or info.wrapped_property.func
        hint = Any
        with suppress(NameError):  # no value is read into it, so its type is not essential
            hint = typing.get_type_hints(getter, include_extras=True).get("return", Any)
        names = (info.alias, name) if info.alias else (name,)
        field = sys.modules["pydantic.fields"].FieldInfo.from_annotation(hint)
        yield _with_serializer(model, field, Attribute(name, None, names, hint, _column(hint)))


def _with_serializer(model: Any, info: Any, attribute: Attribute) -> Attribute:
    """The attribute with the ways back from its values to plain data."""
    if Any in alternatives(info.annotation):
        return attribute
    serializer = FieldSerializer(model, attribute.name, info)
    return attrs.evolve(attribute, unmake=serializer.as_json, serializer=serializer)


def _column(hint: Any, *notes: Any) -> str | None:
    """The display id from a `Column` in `Annotated`, also where that is a member of a union."""
    for part in (hint, *typing.get_args(hint)):
        notes += getattr(part, "__metadata__", ())
    return next((note.display_id for note in notes if isinstance(note, Column)), None)

"""The attributes of a user's attrs class, dataclass or pydantic model, described in one way.

pydantic is never imported here: a class can be one of its models only once the user has done that.
"""

from __future__ import annotations

import dataclasses
import sys
import typing
from collections.abc import Iterator
from typing import Any

import attrs

from ..errors import ValidationError
from ..models._text import show
from .fitting import Fit, fitter, lenient


@attrs.frozen
class Attribute:
    """An attribute that the class's constructor takes.

    Attributes:
        keyword: The constructor's name for it.
        names: The display ids that it may stand for, best first.
        hint: Its type, or `Any` if a converter takes the value first.
        notes: The extras of `Annotated`.
        fit: Checks a value against the type, unless the class does that itself.
    """

    name: str
    keyword: str
    names: tuple[str, ...]
    hint: Any
    notes: tuple[Any, ...]
    fit: Fit | None


def is_model(cls: object) -> bool:
    """Whether `cls` is an attrs class, a dataclass or a pydantic 2 model."""
    if not isinstance(cls, type):
        return False
    return attrs.has(cls) or dataclasses.is_dataclass(cls) or is_pydantic_model(cls)


def attributes_of(model: Any) -> Iterator[Attribute]:
    """The attributes of a class, in order."""
    try:
        if is_pydantic_model(model):
            model.model_rebuild()  # it does nothing unless a forward reference was left open
            yield from _validated(model, model.model_fields, model.model_config)
        elif "__pydantic_fields__" in vars(model):  # from pydantic.dataclasses
            config = getattr(model, "__pydantic_config__", {})
            yield from _validated(model, model.__pydantic_fields__, config)
        else:
            yield from _declared(model)
    except NameError as error:
        raise ValidationError(
            f"cannot resolve the types of {model.__name__}: {error}. Define or import them at the "
            "top level of its module"
        ) from None


def is_pydantic_model(cls: type) -> bool:
    """Whether `cls` is a `BaseModel` of pydantic 2."""
    base = getattr(sys.modules.get("pydantic.main"), "BaseModel", ())
    return issubclass(cls, base) and hasattr(cls, "model_validate")


def _declared(model: Any) -> Iterator[Attribute]:
    hints = typing.get_type_hints(model, include_extras=True)
    for field in attrs.fields(model) if attrs.has(model) else dataclasses.fields(model):
        if field.init:
            keyword = getattr(field, "alias", field.name)
            hint = hints.get(field.name, field.type or Any)
            notes = _notes(hint)
            hint = Any if getattr(field, "converter", None) else hint
            fit = None if hint is Any else fitter(hint)
            yield Attribute(field.name, keyword, (field.name, keyword), hint, notes, fit)


def _validated(model: Any, fields: dict[str, Any], config: dict[str, Any]) -> Iterator[Attribute]:
    for name, info in fields.items():
        if getattr(info, "init", None) is False:
            continue
        given = info.validation_alias or info.alias or name
        paths = [getattr(alias, "path", [alias]) for alias in getattr(given, "choices", [given])]
        aliases = [path[0] for path in paths if len(path) == 1]
        if not (aliases or config.get("populate_by_name") or config.get("validate_by_name")):
            raise ValidationError(
                f"{model.__name__}.{name} has the alias {show(given)}, but an item has no nested "
                "keys. Use the field's display id as the alias"
            )
        keyword = aliases[0] if aliases and config.get("validate_by_alias", True) else name
        # Strict validation would refuse an int for a Decimal, or a label for its enum.
        strict = config.get("strict") or any(getattr(n, "strict", False) for n in info.metadata)
        fit = lenient(fitter(info.annotation)) if strict else None
        notes = (*info.metadata, *_notes(info.annotation))
        yield Attribute(name, keyword, (*aliases, name), info.annotation, notes, fit)


def _notes(hint: Any) -> tuple[Any, ...]:
    """The extras of `Annotated`, also where it is a member of a union."""
    return tuple(
        note
        for part in (hint, *typing.get_args(hint))
        for note in getattr(part, "__metadata__", ())
    )

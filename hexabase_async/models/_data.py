"""Items and references as plain data, for `json`, pydantic and FastAPI.

pydantic is never imported here: it is loaded by the time that it calls any of these hooks.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, Literal, TypeAlias, get_type_hints

import attrs

from ..errors import ValidationError
from ._base import Model
from ._text import show

Numbers: TypeAlias = Literal["auto", "float", "decimal"]


def require_numbers(numbers: object) -> None:
    """Refuse a value that `numbers=` does not take."""
    if numbers not in ("auto", "float", "decimal"):
        raise ValidationError(f"numbers must be 'auto', 'float' or 'decimal', not {show(numbers)}")


def field_data(value: Any, numbers: Numbers, json: bool) -> Any:
    """`data_of` for a field's value, where every number gets the type that `numbers` names."""
    if numbers == "auto" or type(value) not in (int, float, Decimal):
        return data_of(value, json)
    exact = Decimal(str(value))
    if numbers == "float":
        return float(exact)
    return f"{exact:f}" if json else exact


def data_of(value: Any, json: bool = False) -> Any:
    """`value` in dicts, lists and builtin scalars. With `json`, only in those that JSON has."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, list):
        return [data_of(member, json) for member in value]
    if isinstance(value, Reference):
        return {field.name: getattr(value, field.name) for field in _shown(type(value))}
    if isinstance(value, Mapping):
        return {key: data_of(member, json) for key, member in value.items()}
    if json and isinstance(value, date):
        return value.isoformat()
    if json and isinstance(value, Decimal):
        survives = value.is_finite() and Decimal(repr(float(value))) == value
        return float(value) if survives else str(value)
    return value


class Serializable:
    """Lets pydantic, and so FastAPI, take an instance and write it as plain data."""

    __slots__ = ()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        schemas = _core().core_schema
        return schemas.json_or_python_schema(
            schemas.dict_schema(), schemas.is_instance_schema(cls), serialization=_as_data(cls)
        )

    @property
    def __pydantic_serializer__(self) -> Any:
        # pydantic looks for this on a value whose type was not declared, as under `-> dict`.
        if "pydantic_core" not in sys.modules:
            raise AttributeError("__pydantic_serializer__")
        return _serializer()


class Reference(Model, Serializable):
    """A user, item or file in a field. pydantic also builds one from the dict that it writes."""

    __slots__ = ()

    @property
    def __dict__(self) -> Any:  # type: ignore[override]
        return data_of(self)  # FastAPI calls `vars()` in a route that declares no type

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        schemas, hints = _core().core_schema, get_type_hints(cls)
        data = schemas.typed_dict_schema(
            {
                field.name: schemas.typed_dict_field(
                    handler.generate_schema(hints[field.name]),
                    required=field.default is attrs.NOTHING,
                )
                for field in _shown(cls)
            }
        )
        built = schemas.no_info_after_validator_function(lambda values: cls(**values), data)
        either = schemas.union_schema([schemas.is_instance_schema(cls), built])
        return schemas.json_or_python_schema(built, either, serialization=_as_data(cls, data))


def _core() -> Any:
    return sys.modules["pydantic_core"]


def _shown(cls: Any) -> list[attrs.Attribute[Any]]:
    return [field for field in attrs.fields(cls) if field.name != "raw"]


@cache
def _serializer() -> Any:
    schema = _core().core_schema.any_schema(serialization=_as_data(Serializable))
    return _core().SchemaSerializer(schema)


def _as_data(cls: type, shape: Any = None) -> Any:
    def serialize(value: Any, info: Any) -> Any:
        if not isinstance(value, cls):  # in a union, pydantic then tries the next member
            raise _core().PydanticSerializationUnexpectedValue(f"expected {cls.__name__}")
        return data_of(value, info.mode_is_json())

    return _core().core_schema.plain_serializer_function_ser_schema(
        serialize, info_arg=True, return_schema=shape
    )

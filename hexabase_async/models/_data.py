"""Items and references as plain data, for `json`, pydantic and FastAPI."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

import attrs

from ._base import Model


def data_of(value: Any, json: bool = False) -> Any:
    """`value` in dicts, lists and builtin scalars. With `json`, only in those that JSON has."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, list):
        return [data_of(member, json) for member in value]
    if isinstance(value, Model):
        return {a.name: getattr(value, a.name) for a in attrs.fields(type(value))[1:]}  # not raw
    if isinstance(value, Mapping):
        return {key: data_of(member, json) for key, member in value.items()}
    if json and isinstance(value, date):
        return value.isoformat()
    if json and isinstance(value, Decimal):
        return float(value) if Decimal(repr(float(value))) == value else f"{value:f}"
    return value


class Serializable:
    """Lets pydantic, and so FastAPI, take an instance and write it as plain data."""

    __slots__ = ()

    @classmethod
    def _validate(cls, value: Any) -> Any:
        if not isinstance(value, cls):
            raise ValueError(f"expected an instance of {cls.__name__}")
        return value

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any = None, handler: Any = None) -> Any:
        from pydantic_core import core_schema  # only pydantic calls this

        return core_schema.no_info_plain_validator_function(
            cls._validate,
            serialization=core_schema.plain_serializer_function_ser_schema(
                _serialize, info_arg=True
            ),
        )

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": "object", "title": cls.__name__}

    @property
    def __pydantic_serializer__(self) -> Any:
        # pydantic looks for this on a value whose type was not declared, as under `-> dict`.
        if "pydantic_core" not in sys.modules:
            raise AttributeError("__pydantic_serializer__")
        return _serializer()


@cache
def _serializer() -> Any:
    schema = Serializable.__get_pydantic_core_schema__()
    return sys.modules["pydantic_core"].SchemaSerializer(schema)


def _serialize(value: Any, info: Any) -> Any:
    if not isinstance(value, Serializable):  # another member of a union
        raise sys.modules["pydantic_core"].PydanticSerializationUnexpectedValue()
    return data_of(value, info.mode_is_json())

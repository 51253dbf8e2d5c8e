"""The way back from a value of a pydantic field to what the class read it from."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any


class FieldSerializer:
    """The serializers of one field of a pydantic class, held against its validators.

    Args:
        info: Its `FieldInfo`.
    """

    def __init__(self, model: Any, name: str, info: Any) -> None:
        self._model, self._name, self._info = model, name, info
        self._has_method = bool(self._decorators("field_serializers"))

    def as_json(self, value: Any) -> Any:
        """A value, such as an `HttpUrl`, in its form in JSON."""
        if hasattr(value, "get_secret_value"):  # its form in JSON is asterisks
            value = value.get_secret_value()
            return value.decode() if isinstance(value, bytes) else value
        return self._adapter.dump_python(value, mode="json", round_trip=True, warnings="error")

    def as_stored(self, instance: Any, value: Any, accepts: Callable[[Any], bool]) -> Any:
        """The value, or its serialized form if only that reads back as it, as with `Base64Str`.

        A serializer that no validator undoes is for display, and is not applied.
        """
        for mode in ("python", "json"):
            with suppress(Exception):  # from the class's own code
                data = self._serialized(instance, value, mode)
                if data != value and accepts(data) and self._reads_as(data, value):
                    return value if self._reads_as(value, value) else data
        return value

    def _serialized(self, instance: Any, value: Any, mode: str) -> Any:
        options = {"mode": mode, "round_trip": True, "warnings": False}
        if not self._has_method:
            return self._adapter.dump_python(value, **options)
        dump = self._model.__pydantic_serializer__.to_python
        return dump(instance, include={self._name}, by_alias=False, **options)[self._name]

    def _reads_as(self, data: Any, value: Any) -> bool:
        with suppress(Exception):
            return bool(self._adapter.validate_python(data) == value)
        return False

    @cached_property
    def is_custom(self) -> bool:
        """Whether the field has a serializer besides that of a plain type."""
        with suppress(Exception):  # a type that only its class's config allows has no adapter
            return self._has_method or _has_serializer(self._adapter.core_schema)
        return False

    @cached_property
    def _adapter(self) -> Any:
        pydantic, hint = sys.modules["pydantic"], self._info.rebuild_annotation()
        for method in self._decorators("field_validators"):
            validator = getattr(pydantic, f"{method.info.mode.title()}Validator")
            hint = Annotated[hint, validator(method.func)]
        return pydantic.TypeAdapter(hint)

    def _decorators(self, kind: str) -> list[Any]:
        methods = getattr(self._model.__pydantic_decorators__, kind).values()
        return [method for method in methods if {self._name, "*"} & {*method.info.fields}]


def _has_serializer(schema: Any) -> bool:
    if isinstance(schema, dict):
        return "serialization" in schema or any(map(_has_serializer, schema.values()))
    return isinstance(schema, list | tuple) and any(map(_has_serializer, schema))

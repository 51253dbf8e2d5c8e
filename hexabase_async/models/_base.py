"""The one cattrs converter, and the means by which a model names its keys on the wire."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, TypeVar, get_args, get_origin

import attrs
import cattrs
from cattrs.gen import make_dict_structure_fn

from ..errors import DecodeError

T = TypeVar("T")


@attrs.frozen(kw_only=True)
class Model:
    """The base of every reply model.

    Attributes:
        raw: The object as the server sent it, unknown keys included.
    """

    raw: Mapping[str, Any] = attrs.field(factory=dict, repr=False, eq=False)


def wire(*keys: str, read: Callable[[Any], Any] | None = None, **field: Any) -> Any:
    """Declare an attribute that comes from the first of `keys` to hold a value.

    A key may be a dotted path. `read` reshapes the value before it is structured. Null counts as
    absent, and so does `""` unless the attribute is a plain `str`.
    """
    return attrs.field(metadata={"keys": keys, "read": read}, **field)


def dig(data: Any, path: str) -> Any:
    """Follow a dotted path, giving None where it leads nowhere."""
    for key in path.split("."):
        data = data.get(key) if isinstance(data, dict) else None
    return data


def localized(value: Any) -> Any:
    """Reduce an `{en, ja}` name to one string, Japanese first."""
    return (value.get("ja") or value.get("en") or "") if isinstance(value, dict) else value


def entries(value: Any) -> Any:
    """List a collection that the server sends either as a list or as an object keyed by id."""
    return list(value.values()) if isinstance(value, dict) else value


def instant(value: Any) -> datetime:
    """Parse a time stamp, refusing one whose zone would have to be guessed."""
    moment = datetime.fromisoformat(value)
    if moment.tzinfo is None:
        raise ValueError("the time has no offset")
    return moment


def load(cls: type[T], data: Any, operation: str | None = None) -> T:
    """Build `cls` from decoded JSON, or raise `DecodeError` naming what does not fit."""
    try:
        return _converter.structure(data, cls)
    except RecursionError:
        cause = "it is nested too deeply"
    except (cattrs.BaseValidationError, TypeError, ValueError) as error:
        cause = "; ".join(cattrs.transform_error(error, path="reply")[:3])
    raise DecodeError(f"the reply has an unexpected shape: {cause}", operation=operation)


def _only(*types: type, then: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    # cattrs would coerce anything: None to "None", "false" to True.
    def structure(value: Any, _: Any) -> Any:
        if type(value) not in types:
            raise ValueError(f"expected {types[0].__name__}")
        return then(value)

    return structure


def _is_sequence(cls: object) -> bool:
    return get_origin(cls) in (list, tuple)


def _sequence_hook(cls: Any) -> Callable[[Any, Any], Any]:
    # cattrs would also iterate over a string or the keys of an object.
    container, member = get_origin(cls), get_args(cls)[0]
    return _only(
        list, then=lambda values: container(_converter.structure(v, member) for v in values)
    )


def _model_hook(cls: Any) -> Callable[[Any, Any], Any]:
    attrs.resolve_types(cls)
    build = make_dict_structure_fn(cls, _converter, raw=cattrs.override(struct_hook=lambda v, _: v))

    plan = [
        (a.name, a.metadata.get("keys") or [a.name], a.metadata.get("read"), a.type is str)
        for a in attrs.fields(cls)
        if a.name != "raw"
    ]
    return _only(dict, then=lambda data: build({**_picked(data, plan), "raw": data}, cls))


def _picked(data: dict[str, Any], plan: list[tuple[str, Any, Any, bool]]) -> dict[str, Any]:
    """For each attribute, the value of the first of its keys that has one."""
    values: dict[str, Any] = {}
    for name, keys, read, is_text in plan:
        for key in keys:
            value = dig(data, key) if "." in key else data.get(key)
            if value is not None and value != "":
                values[name] = read(value) if read else value
                break
            if is_text and value == "":
                values[name] = ""
    return values


_converter = cattrs.Converter()
_converter.register_structure_hook(str, _only(str, int, then=str))
_converter.register_structure_hook(int, _only(int, str, then=int))
_converter.register_structure_hook(bool, _only(bool, then=bool))
_converter.register_structure_hook(datetime, _only(str, then=instant))
_converter.register_structure_hook_factory(_is_sequence, _sequence_hook)
_converter.register_structure_hook_factory(
    lambda t: isinstance(t, type) and issubclass(t, Model), _model_hook
)

"""The request bodies that change fields and options, checked before anything is sent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.operation import compact, require_count, require_id
from ...errors import ValidationError
from ...models._choices import Choices, UnknownName
from ...models._codecs import codec_of
from ...models._plain import plain
from ...models._schema import bad_value
from ...models._text import show
from ...models.field_settings import Caption, FieldFlags, FieldSettings, OptionSpec
from ...models.fields import Field, Option
from ..base import id_of, refuse_unknown, require_many

_FLAGS = {
    "searchable": "search",
    "show_in_list": "show_list",
    "as_title": "as_title",
    "full_text": "full_text",
    "hide_on_input": "hideOnInput",
    "hide_from_api": "hide_from_api",
    "indexed": "has_index",
}
_TYPE_SETTINGS = (
    *("min_value", "max_value", "dslookup_info", "users_info"),
    *("autonum_info", "num_info", "calc_info", "file_info"),
)
_RESERVED = {
    *("_id", "a_id", "access_keys", "created_at", "created_by", "d_id"),
    *("i_id", "p_id", "rev_no", "status_id", "title", "unread"),
}


def caption(value: Caption, name: str) -> str | dict[str, str]:
    """One text for both languages, or one for each."""
    value = plain(value)
    if isinstance(value, str) and value:
        return value
    if (
        isinstance(value, Mapping)
        and value.keys() == {"ja", "en"}
        and all(isinstance(text, str) and text for text in value.values())
    ):
        return dict(value)
    raise ValidationError(
        f"{name} must be some text or {{'ja': ..., 'en': ...}}, not {show(value)}"
    )


def flags(given: FieldFlags) -> dict[str, Any]:
    """`FieldFlags` under their wire names."""
    refuse_unknown(given, FieldFlags)
    body: dict[str, Any] = {}
    for name, value in compact(given).items():
        if name == "roles":
            body[name] = [id_of(role, "role") for role in require_many(value, name)]
        else:
            body[_FLAGS[name]] = _switch(value, name)
    return body


def new_field(name: Caption, kind: str, display_id: str | None, unique: bool) -> dict[str, Any]:
    """The body of CreateField, but for its flags."""
    if display_id is not None and require_id(display_id, "display_id") in _RESERVED:
        raise ValidationError(
            f"the display id {display_id!r} is reserved by the server; use another"
        )
    body = {
        "name": caption(name, "name"),
        "dataType": require_id(kind, "type"),
        "display_id": display_id,
        "unique": _switch(unique, "unique") or None,
    }
    return compact(body)


def kept(field: FieldSettings) -> dict[str, Any]:
    """The body of an UpdateField that changes nothing."""
    body = {key: getattr(field, name) for name, key in _FLAGS.items()}
    body |= {key: field.raw.get(key) for key in ("name", "as_title")}
    body |= {key: field.raw.get(key) for key in _TYPE_SETTINGS if field.raw.get(key) != ""}
    if field.roles:
        body["roles"] = [role.id for role in field.roles if role.can_use]
    codec = codec_of(field)
    if codec.has_options and not (codec.is_list or codec.is_status):
        body["selected"] = next((o.id for o in field.options if o.raw.get("selected")), None)
    return compact(body)


def find_options(field: Field, names: Sequence[Option | str]) -> list[Option]:
    """The options that the caller's names stand for."""
    choices, found = Choices(field), []
    for name in names:
        try:
            option = choices.find(name.id if isinstance(name, Option) else plain(name))
        except UnknownName as unknown:
            raise unknown.final() from None
        except ValueError as error:
            raise bad_value(field, name, error) from None
        if option in found:
            raise ValidationError(f"the option {option.label!r} is given twice")
        found.append(option)
    return found


def new_option(spec: str | OptionSpec) -> dict[str, Any]:
    """An entry of CreateFieldOptions."""
    entry = _option(spec)
    if "sort_id" in entry or not entry.keys() & {"name", "value"}:
        raise ValidationError(
            f"a new option needs a label and takes no position: {show(spec)}. To place it, add it "
            "first and then give update_options() its position"
        )
    return entry


def changed_option(option: Option, spec: str | OptionSpec) -> dict[str, Any]:
    """An entry of UpdateFieldOptions, with the settings that stay as they are."""
    changes = _option(spec)
    entry = {key: option.raw.get(key) for key in ("display_id", "enabled", "sort_id")}
    if not changes.keys() & {"name", "value"}:
        label = option.raw.get("value")
        entry["value" if isinstance(label, dict) else "name"] = label
    return {"o_id": option.id, **compact(entry), **changes}


def _option(spec: str | OptionSpec) -> dict[str, Any]:
    spec = plain(spec)
    spec = OptionSpec(spec) if isinstance(spec, str) else spec
    if not isinstance(spec, OptionSpec):
        raise ValidationError(f"expected a label or an OptionSpec, got {show(spec)}")
    entry: dict[str, Any] = {}
    if spec.label is not None:
        label = caption(spec.label, "label")
        entry["name" if isinstance(label, str) else "value"] = label
    if spec.display_id is not None:
        entry["display_id"] = require_id(spec.display_id, "display_id")
    if spec.enabled is not None:
        entry["enabled"] = _switch(spec.enabled, "enabled")
    if spec.position is not None:
        entry["sort_id"] = require_count(spec.position, "position", 0)
    return entry


def _switch(value: object, name: str) -> bool:
    if not isinstance(value := plain(value), bool):
        raise ValidationError(f"{name} must be True or False, not {show(value)}")
    return value

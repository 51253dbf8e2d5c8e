"""Changing a datastore's schema, and drawing auto-numbers."""

from collections.abc import Iterator
from contextlib import contextmanager

import attrs

from .._records import CHOICE_TYPES, LAYOUT_TYPES, StoredOption, find
from .._routing import STORE, Call, Routes
from .._wire import (
    ApiError,
    Json,
    checked,
    error_entry,
    flags,
    generated_id,
    invalid,
    not_found,
    texts,
)
from .._world import StoredDatastore, StoredField

routes = Routes()

_FIELD = STORE + "/fields/{field_id}"
_TYPES = {
    *("text", "textarea", "autonum", "number", "calc", "datetime", "file", "users", "dslookup"),
    *CHOICE_TYPES,
    *LAYOUT_TYPES,
}
_SETTINGS = {
    "name": object,
    "roles": list,
    **flags("search show_list as_title full_text hideOnInput hide_from_api has_index"),
}
_OPTION_KEYS = {"value": dict, "enabled": bool, **texts("name display_id")}
_OPTIONS = {"options": list}


@routes.add("GetFieldSettings", f"GET {_FIELD}", query=flags("with_options"))
def get_field_settings(call: Call) -> Json:
    store = call.store()
    column = call.column(store)
    settings: Json = {
        "workspace_id": store.app.workspace.id,
        "project_id": store.app.id,
        "datastore_id": store.id,
        "field_id": column.id,
        "name": {"en": column.name_en or column.name, "ja": column.name},
        "display_id": column.display_id,
        "dataType": column.type,
        "status": column.type == "status",
        **column.flags,
        "roles": [
            {
                "role_id": role.id,
                "display_id": role.display_id,
                "name": role.name,
                "project_id": store.app.id,
                "can_use": column.roles is None or role.id in column.roles or role.is_admin,
            }
            for role in store.app.roles
        ],
    }
    if call.query.get("with_options") and column.type in CHOICE_TYPES:
        settings["options"] = [
            {
                "_id": option.id,
                "o_id": option.id,
                "d_id": store.id,
                "display_id": option.display_id,
                "value": {"en": option.label_en or option.label, "ja": option.label},
                "color": "",
                "enabled": option.enabled,
                "selected": option.id == column.selected,
                "sort_id": option.sort_id,
            }
            for option in column.options.values()
        ]
    return settings


@routes.add(
    "CreateField",
    f"POST {STORE}/fields",
    body={"unique": bool, **texts("dataType display_id"), **_SETTINGS},
    required="dataType name",
)
def create_field(call: Call) -> Json:
    store, body = call.store(), call.body
    if body["dataType"] not in _TYPES:
        raise invalid(f"dataType must be one of {', '.join(sorted(_TYPES))}")
    column = StoredField(body.get("display_id") or generated_id("Fld"), body["dataType"], "")
    _configure(store, column, body)
    try:
        store.add_column(column)
    except ValueError as error:
        raise invalid(str(error)) from None
    return {"display_id": column.display_id, "field_id": column.id}


@routes.add(
    "UpdateField",
    f"PUT {_FIELD}",
    body={
        "selected": str,
        **_SETTINGS,
        # The reference has further keys for each type. These are the ones a vendor client names.
        **dict.fromkeys(("min_value", "max_value", "dslookup_info", "users_info"), object),
        **dict.fromkeys(("autonum_info", "num_info", "calc_info", "file_info"), object),
    },
)
def update_field(call: Call) -> None:
    store = call.store()
    _configure(store, call.column(store), call.body)
    store.touch()


@routes.add("DeleteField", f"DELETE {_FIELD}")
def delete_field(call: Call) -> None:
    store = call.store()
    column = call.column(store)
    if column.type == "status":
        raise invalid("the status field cannot be deleted")
    store.columns.remove(column)
    store.touch()


@routes.add("CreateFieldOptions", f"POST {_FIELD}/options", body=_OPTIONS, required="options")
def create_options(call: Call) -> None:
    with _editing_options(call) as options:
        for entry in call.body["options"]:
            if not checked(entry, "an option", _OPTION_KEYS).keys() & {"name", "value"}:
                raise invalid("an option needs name or value")
            option = _edited(StoredOption(generated_id("Opt"), "", sort_id=len(options)), entry)
            options[option.id] = option


@routes.add("UpdateFieldOptions", f"PUT {_FIELD}/options", body=_OPTIONS, required="options")
def update_options(call: Call) -> None:
    with _editing_options(call) as options:
        for entry in call.body["options"]:
            checked(entry, "an option", {"o_id": str, "sort_id": int, **_OPTION_KEYS}, ["o_id"])
            options[entry["o_id"]] = _edited(_option(options, entry["o_id"]), entry)


@routes.add(
    "DeleteFieldOptions", f"DELETE {_FIELD}/options", body={"o_ids": list}, required="o_ids"
)
def delete_options(call: Call) -> None:
    with _editing_options(call) as options:
        for ref in call.body["o_ids"]:
            del options[_option(options, ref).id]


@routes.add(
    "GetAutoNumber",
    f"GET {_FIELD}/autonum",
    query={"branch_key": str, "zero_padding": bool, "digit": int},
)
def get_auto_number(call: Call) -> Json:
    ref, query = call.path["field_id"], call.query
    column = find(call.store().columns, ref)
    if not column or column.type != "autonum":
        entry = error_entry(
            "INVALID_PARAMS", f"{ref} is not an autonum field", "invalid field id", f"f_id:{ref}"
        )
        raise ApiError(403, {"errors": [entry], "has_error": True, "result": None})
    branch = query.get("branch_key", "")
    number = column.draw_number(branch)
    digits = str(number).zfill(query.get("digit", 0) if query.get("zero_padding") else 0)
    result = {"number": number, "value": f"{column.prefix}{branch}{digits}"}
    return {"has_error": False, "result": result}


def _configure(store: StoredDatastore, column: StoredField, body: Json) -> None:
    roles = [find(store.app.roles, ref) for ref in body.get("roles", ())]
    if not all(roles):
        raise invalid(f"roles names one that {store.app.display_id} does not have")
    selected = _option(column.options, body["selected"]).id if "selected" in body else None
    if "name" in body:
        column.name, column.name_en = _names(body["name"])
    if "roles" in body:
        column.roles = [role.id for role in roles if role]
    column.selected = selected or column.selected
    column.flags |= {flag: body[flag] for flag in column.flags if flag in body}


def _names(name: object) -> tuple[str, str]:
    """The Japanese and the English form of a name."""
    if isinstance(name, str):
        return name, name
    names = checked(name, "a name", texts("en ja"), ["en", "ja"])
    return names["ja"], names["en"]


@contextmanager
def _editing_options(call: Call) -> Iterator[dict[str, StoredOption]]:
    """A copy of a field's options, which replaces them unless the block raises."""
    store = call.store()
    column = call.column(store)
    if column.type not in CHOICE_TYPES:
        raise invalid(f"{column.display_id} is of type {column.type}, which has no options")
    options = dict(column.options)
    yield options
    if len({option.display_id for option in options.values()}) < len(options):
        raise invalid("two options cannot share a display id")
    column.options = options
    for item in store.items.values():
        value = item.values.get(column.id)
        if isinstance(value, list):
            item.values[column.id] = [ref for ref in value if ref in options] or None
        elif value and value not in options:
            item.values[column.id] = None
    store.touch()


def _option(options: dict[str, StoredOption], ref: object) -> StoredOption:
    if option := find(options.values(), ref, display=False):
        return option
    raise not_found(f"no option has the o_id {ref}")


def _edited(option: StoredOption, entry: Json) -> StoredOption:
    changes: Json = {
        key: entry[key] for key in ("display_id", "enabled", "sort_id") if key in entry
    }
    if (name := entry.get("value", entry.get("name"))) is not None:
        changes["label"], changes["label_en"] = _names(name)
    return attrs.evolve(option, **changes)

"""Reading a datastore's schema."""

from .._records import CHOICE_TYPES, LAYOUT_TYPES, StoredOption
from .._routing import STORE, Call, Routes
from .._wire import Json
from .._world import StoredDatastore, StoredField

routes = Routes()


@routes.add("GetDatastoreFields", f"GET {STORE}/fields")
@routes.add("GetDatastoreFields", "GET /datastores/{datastore_id}/fields")  # hexabase-cli's route
def get_fields(call: Call) -> Json:
    store = call.store()
    return {
        "fields": {c.id: field_definition(store, c) for c in store.columns},
        "field_layout": {
            c.id: {"field_id": c.id, **layout(store, c)}
            for c in store.columns
            if c.type != "status"
        },
    }


@routes.add("GetStatuses", "GET /datastores/{datastore_id}/statuses")
def get_statuses(call: Call) -> list[Json]:
    return [
        {
            "display_id": status.display_id,
            "name": {"en": status.display_id, "ja": status.label},
            "displayed_name": status.label,
            "status_id": status.id,
            "sort_id": status.sort_id,
            "x": status.sort_id,
            "y": 0,
        }
        for status in statuses(call.store())
    ]


@routes.add("GetItemSearchConditions", f"GET {STORE}/items/conditions")
def get_search_conditions(call: Call) -> Json:
    result = [
        _search_condition(column, order)
        for order, column in enumerate(call.store().columns)
        if column.flags["search"] and column.type not in LAYOUT_TYPES | {"file"}
    ]
    return {"has_error": False, "result": result}


def statuses(store: StoredDatastore) -> list[StoredOption]:
    return list(store.status.options.values()) if store.status else []


def layout(store: StoredDatastore, column: StoredField) -> Json:
    return {"sizeX": 6, "sizeY": 1, "col": 0, "row": store.columns.index(column)}


def field_basics(store: StoredDatastore, column: StoredField) -> Json:
    """What the several forms of a field definition share."""
    basics: Json = {
        "name": column.name,
        "display_id": column.display_id,
        "dataType": column.type,
        "status": column.type == "status",
        "fieldIndex": store.columns.index(column),
        "title_order": int(column.flags["as_title"]),
    }
    basics |= {
        f: column.flags[f] for f in ("search", "show_list", "as_title", "full_text", "unique")
    }
    if column.lookup:
        basics["dslookup_info"] = _lookup_info(column.lookup)
    return basics


def field_definition(store: StoredDatastore, column: StoredField) -> Json:
    field = {"field_id": column.id, **field_basics(store, column), "min_value": "", "max_value": ""}
    if column.type in CHOICE_TYPES:
        field["options"] = [
            _option(option) | {"display_id": option.display_id}
            for option in column.options.values()
        ]
    return field


def _option(option: StoredOption) -> Json:
    return {
        "option_id": option.id,
        "sort_id": option.sort_id,
        "value": option.label,
        "enabled": option.enabled,
    }


def _lookup_info(target: StoredDatastore) -> Json:
    return {
        "dslookup_project_id": target.app.id,
        "dslookup_datastore_id": target.id,
        "dslookup_field_id": next((c.id for c in target.columns if c.flags["as_title"]), ""),
    }


def _search_condition(column: StoredField, order: int) -> Json:
    entry: Json = {
        "f_id": column.id,
        "name": column.name,
        "display_id": column.display_id,
        "data_type": column.type,
        "order": order,
    }
    options = column.options.values()
    if column.type in CHOICE_TYPES:
        entry["options"] = [_option(option) | {"color": ""} for option in options]
    elif column.type == "status":
        entry["statuses"] = [{"status_id": s.id, "status_name": s.label} for s in options]
    elif column.type == "users":
        entry["users_info"] = {"single_select": False}
    elif column.lookup:
        entry["ds_lookup_info"] = _lookup_info(column.lookup)
    return entry

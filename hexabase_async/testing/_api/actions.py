"""Listing and running actions."""

from .._records import CHOICE_TYPES, CREATE, DELETE, UPDATE, StoredAction, StoredItem, find
from .._routing import STORE, Call, Routes
from .._transaction import Transaction, conflict, pick_action, run_pre_script
from .._wire import ApiError, Json, error_entry, flags, invalid, not_found
from .._world import StoredDatastore
from .datastores import field_definition, statuses
from .items import EDIT_KEYS, UPDATE_KEYS, matching, update, writable_store

routes = Routes()

_OPERATIONS = {CREATE: "new", UPDATE: "update", DELETE: "delete"}


@routes.add("GetNewActions", "GET /datastores/{datastore_id}/new-action")
def get_new_actions(call: Call) -> Json:
    store, action = _standard_action(call, CREATE)
    return {"actions": [_summary(store, action) | {"name": action.name}]}


@routes.add("GetUpdateActions", "GET /datastores/{datastore_id}/update-action")
def get_update_actions(call: Call) -> Json:
    store, action = _standard_action(call, UPDATE)
    more = {"name": action.name, "display_id": action.display_id, "description": ""}
    return {"actions": [_summary(store, action) | more]}


@routes.add("GetActions", "GET /datastores/{datastore_id}/actions", query={"status_id": str})
def get_actions(call: Call) -> list[Json]:
    store, status_id = call.store(), call.query.get("status_id")
    if status_id is not None and not find(statuses(store), status_id, display=False):
        raise not_found(f"no status of {store.display_id} has the internal id {status_id}")
    return [
        {
            "workspace_id": store.app.workspace.id,
            "project_id": store.app.id,
            "datastore_id": store.id,
            "action_id": action.id,
            **({"status_id": status_id} if action.next_status else {}),
            "is_status_action": action.next_status is not None,
            "display_id": action.display_id,
            "operation": _OPERATIONS[action.crud_type],
            "set_status": action.next_status.id if action.next_status else "",
            "name": action.name,
        }
        for action in store.actions
        if not action.next_status or status_id not in (None, action.next_status.id)
    ]


@routes.add("GetInputFields", "GET /datastores/{datastore_id}/actions/{action_id}/fields")
def get_input_fields(call: Call) -> Json:
    store = call.store()
    action = find(store.actions, call.path["action_id"], display=False)
    if not action:
        raise not_found(f"action_id not found. {call.path['action_id']}")
    return {
        "action": _summary(store, action) | {"description": ""},
        "action_fields": {
            c.id: field_definition(store, c) | ({"selected": c.selected} if c.selected else {})
            for c in store.columns
        },
        "action_field_settings": {
            c.id: {
                "action_id": action.id,
                "field_id": c.id,
                "show": not c.flags["hideOnInput"],
                "update": True,
                "mandatory": False,
            }
            for c in store.columns
        },
    }


@routes.add(
    "ExecuteAction",
    "POST " + STORE + "/items/action/{item_id}/{action_id}",
    body=UPDATE_KEYS | flags("return_actionscript_logs realtime_auto_link disable_linker"),
)
def execute_action(call: Call) -> Json | None:
    store = writable_store(call)
    return update(Transaction(call), store, pick_action(store, call.path["action_id"], UPDATE))


@routes.add(
    "ExecuteActionByActionID",
    "POST /items/{item_id}/actions/{action_id}",
    body={
        "datastore_id": str,
        "item": dict,
        "is_force_update": bool,
        "related_ds_items": dict,
        **EDIT_KEYS,
    },
    required="datastore_id",
)
def execute_action_by_id(call: Call) -> Json | None:
    store = call.store_by_id(call.body["datastore_id"])
    action = pick_action(store, call.path["action_id"], UPDATE, display=False)
    return update(Transaction(call), store, action)


@routes.add(
    "ExecuteBulkAction",
    "POST " + STORE + "/items/bulkaction/{action_id}",
    body={
        "conditions": list,
        "changes": list,
        "comment": str,
        "max_items": int,
        **dict.fromkeys(("item", "item_revisions", "access_key_updates"), dict),
        **flags("continue_proc use_display_id"),
    },
    required="conditions",
)
def execute_bulk_action(call: Call) -> Json:
    store, limit = writable_store(call), call.body.get("max_items", 100)
    if limit not in range(10, 301, 10):
        raise invalid("max_items must be a multiple of 10, up to 300")
    if any(type(rev_no) is not int for rev_no in call.body.get("item_revisions", {}).values()):
        raise invalid("item_revisions must map item ids to integers")
    action = pick_action(store, call.path["action_id"], UPDATE)
    values = Transaction(call).read_values(store, _unwrap_choices(store, call.body))
    matches = matching(call, store)
    batch = matches[:limit] if len(matches) <= limit or call.body.get("continue_proc") else []
    errors = [error for item in batch if (error := _run_one(call, store, item, values, action))]
    result = {"matched": len(matches), "processed": len(batch) - len(errors)}
    if len(matches) > limit:
        errors.append({"description": f"more items than max_items {limit}", "error_level": "WARN"})
    reply: Json = {"has_error": bool(errors), "result": result}
    if not matches:
        errors.append({"description": "target was not found.", "error": "", "error_level": "WARN"})
    return reply | ({"errors": errors} if errors else {})


def _unwrap_choices(store: StoredDatastore, body: Json) -> Json:
    """The bulk action's own sample wraps a single choice in a list."""
    item = dict(body.get("item", {}))
    for ref, value in item.items():
        column = find(store.columns, ref)
        single = column and column.type in CHOICE_TYPES - {"checkbox"}
        if single and isinstance(value, list) and len(value) == 1:
            item[ref] = value[0]
    return body | {"item": item}


def _run_one(
    call: Call, store: StoredDatastore, item: StoredItem, values: Json, action: StoredAction
) -> Json | None:
    """Run a bulk action on one item. Returns the error entry if that fails."""
    rev_no = call.body.get("item_revisions", {}).get(item.id, item.rev_no)
    if stale := conflict(store, item, rev_no):
        return stale
    transaction = Transaction(call)
    try:
        run_pre_script(store, transaction.update(store, item, values, action))
    except ApiError as error:
        code = error.body.get("error_code", "PROCESS_STOPPED")
        return error_entry(code, "Error", error.body["error"] or "a script refused it", item.id)
    transaction.commit()
    store.record(item.id, call.user, call.body.get("comment", ""), action)
    return None


def _standard_action(call: Call, crud_type: str) -> tuple[StoredDatastore, StoredAction]:
    try:
        store = call.store()
    except ApiError:
        message = f"no action is found for {call.path['datastore_id']}"
        body = {"code": 101, "error_code": "INVALID_PARAMS", "message": message}
        raise ApiError(404, body) from None
    return store, store.standard_action(crud_type)


def _summary(store: StoredDatastore, action: StoredAction) -> Json:
    summary = {
        "action_id": action.id,
        "display_order": store.actions.index(action),
        "crud_type": action.crud_type,
    }
    if action.crud_type == CREATE:
        summary["next_status_id"] = store.first_status
    elif action.next_status:
        summary["next_status_id"] = action.next_status.id
    return summary

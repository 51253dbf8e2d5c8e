"""Creating, changing and deleting items."""

from .._query import SearchScope, search
from .._records import CREATE, DELETE, UPDATE, StoredAction, StoredItem, find
from .._routing import STORE, Call, Routes
from .._rows import RowStyle, row_writer
from .._transaction import Transaction, conflict, pick_action, run_pre_script
from .._wire import ApiError, Json, checked, flags, invalid, new_id, texts
from .._world import StoredDatastore

routes = Routes()

_WRITE_KEYS = {
    **dict.fromkeys(("item", "related_ds_items", "as_params", "access_key_updates"), dict),
    **flags("use_display_id is_force_update return_item_result is_notify_to_sender"),
    **flags("ensure_transaction exec_children_post_procs is_sync_related_items"),
}
EDIT_KEYS = {"changes": list, "rev_no": int, "comment": str, "history": dict}
UPDATE_KEYS = _WRITE_KEYS | EDIT_KEYS
_MAX_LINKED_DELETES = 100


@routes.add(
    "CreateItem",
    f"POST {STORE}/items/new",
    body={"action_id": str, **flags("return_display_id realtime_auto_link"), **_WRITE_KEYS},
    required="item",
)
def create_item(call: Call) -> Json:
    store = writable_store(call)
    action = pick_action(store, call.body.get("action_id"), CREATE)
    transaction = Transaction(call, display_keys=True)
    item = transaction.create(store, transaction.read_values(store, call.body))
    return _save(transaction, store, item, action)


@routes.add("CreateNewItemID", "POST /datastores/{datastore_id}/items/create-id")
def create_item_id(call: Call) -> Json:
    call.store().reserved_ids.add(item_id := new_id())
    return {"item_id": item_id}


@routes.add(
    "CreateItemWithItemID",
    "POST /items/{item_id}/new-actions/{action_id}",
    body={"item": dict, "use_display_id": bool, **texts("project_id datastore_id")},
    required="item project_id datastore_id",
)
def create_item_with_id(call: Call) -> None:
    body, item_id = call.body, call.path["item_id"]
    display = body.get("use_display_id", False)
    app = find(call.workspace.apps, body["project_id"], display=display)
    store = find(app.stores if app else (), body["datastore_id"], display=display)
    if not store:
        raise _no_actions(call)
    if item_id not in store.reserved_ids:
        raise invalid(f"{item_id} is not an unused id from CreateNewItemID for this datastore")
    action = pick_action(store, call.path["action_id"], CREATE, display=display)
    transaction = Transaction(call)
    item = transaction.create(store, transaction.read_values(store, body), item_id)
    _save(transaction, store, item, action)
    store.reserved_ids.remove(item_id)


@routes.add(
    "UpdateItem",
    "POST " + STORE + "/items/edit/{item_id}",
    body={"groups_to_publish": list, **UPDATE_KEYS},
)
def update_item(call: Call) -> Json | None:
    store = writable_store(call)
    return update(Transaction(call, display_keys=True), store, store.standard_action(UPDATE))


@routes.add(
    "DeleteItem",
    "DELETE " + STORE + "/items/delete/{item_id}",
    body={"target_datastores": list, "a_id": str, **flags("delete_linked_items use_display_id")},
)
def delete_item(call: Call) -> Json:
    store = call.store()
    item = _target(call, store)
    action = pick_action(store, call.body.get("a_id"), DELETE, display=False)
    targets = [call.store_in(store.app, ref) for ref in call.body.get("target_datastores", ())]
    run_pre_script(store, item)
    followed = targets if call.body.get("delete_linked_items") else []
    doomed = _with_descendants(store, item, followed)
    store.record(item.id, call.user, "", action)
    for owner, each in doomed[: 1 + _MAX_LINKED_DELETES]:
        owner.remove(each.id)
    return {"error": None}


@routes.add(
    "DeleteItemByConditions",
    f"DELETE {STORE}/items/delete",
    body={"conditions": list, "use_display_id": bool},
    required="conditions",
)
def delete_by_conditions(call: Call) -> None:
    store = call.store()
    items = matching(call, store)
    if any(
        c.get(k)
        for c in call.body["conditions"]
        for k in ("conditions", "not_match", "include_null")
    ):
        raise invalid("groups, not_match and include_null are not documented for this operation")
    for item in items:
        store.remove(item.id)


def matching(call: Call, store: StoredDatastore) -> list[StoredItem]:
    """The items that a write by conditions applies to."""
    if not call.body["conditions"]:
        raise invalid("conditions is empty: on Hexabase that may reach every item")
    return search(SearchScope.of_items(store, call.body), call.body)


def writable_store(call: Call) -> StoredDatastore:
    try:
        return call.store()
    except ApiError:
        raise _no_actions(call) from None


def update(transaction: Transaction, store: StoredDatastore, action: StoredAction) -> Json | None:
    """Run an update action on the item in the path."""
    call, body = transaction.call, transaction.call.body
    item = _target(call, store)
    values = transaction.read_values(store, body)
    if not body.get("is_force_update") and (error := conflict(store, item, body.get("rev_no", 0))):
        # As in the vendor's sample, the refusal carries every key that a success does.
        keys = {"history_id": new_id(), "item_id": item.id, "item": _row(call, store, item)}
        raise ApiError(409, {"error": [error], **keys})
    reply = _save(transaction, store, transaction.update(store, item, values, action), action)
    if reply["error"]:
        return reply
    return {"item": reply["item"]} if "item" in reply else None


def _save(
    transaction: Transaction, store: StoredDatastore, item: StoredItem, action: StoredAction
) -> Json:
    call, body = transaction.call, transaction.call.body
    history = checked(body.get("history", {}), "history", texts("comment datastore_id"))
    transaction.relate([store], item, body.get("related_ds_items", {}))
    run_pre_script(store, item)
    transaction.commit()
    comment = str(body.get("comment", history.get("comment", "")))
    entry = store.record(item.id, call.user, comment, action)
    reply: Json = {"error": transaction.errors or None, "history_id": entry.id, "item_id": item.id}
    if body.get("return_item_result"):
        reply["item"] = _row(call, store, item)
    return reply


def _row(call: Call, store: StoredDatastore, item: StoredItem) -> Json:
    style = RowStyle(display_ids=call.body.get("return_display_id", False))
    return row_writer(store, style)(item) | {"rev_no": item.rev_no}


def _target(call: Call, store: StoredDatastore) -> StoredItem:
    if item := store.items.get(call.path["item_id"]):
        return item
    raise ApiError(
        404,
        {
            "description": f"item is not found for i_id:{call.path['item_id']}",
            "error": "target item was not found",
            "error_code": "NOT_FOUND",
        },
    )


def _no_actions(call: Call) -> ApiError:
    message = (
        f"no available actions: is the datastore in the current workspace[ {call.workspace.id} ]?"
    )
    return ApiError(400, {"error": message})


def _with_descendants(
    store: StoredDatastore, item: StoredItem, targets: list[StoredDatastore]
) -> list[tuple[StoredDatastore, StoredItem]]:
    """The item, and the items of `targets` that it links to at any depth."""
    found = [(store, item)]
    for owner, parent in found if targets else ():  # grows as it is read, to reach grandchildren
        for target, children in owner.linked(parent.id).items():
            if target in targets:
                found += [(target, c) for c in children if (target, c) not in found]
    return found

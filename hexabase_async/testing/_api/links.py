"""Links between items. Each goes one way."""

from .._records import StoredItem
from .._routing import STORE, Call, Routes
from .._rows import RowStyle
from .._wire import ApiError, Json, texts
from .._world import StoredDatastore
from .details import ROW_FLAGS, linked_items

routes = Routes()

_LINK = "link_datastore_id link_item_id"
_RELINK = "old_link_datastore_id old_link_item_id new_link_datastore_id new_link_item_id"


@routes.add(
    "GetLinkedItems",
    "GET " + STORE + "/items/links/{item_id}",
    query=texts("linked_d_id linked_p_id") | ROW_FLAGS,
)
def get_linked_items(call: Call) -> Json:
    store, query = call.store(), call.query
    linked = {
        target: items
        for target, items in store.linked(call.item(store).id).items()
        if query.get("linked_d_id") in (None, target.display_id)
        and query.get("linked_p_id") in (None, target.app.display_id)
    }
    return {"has_error": False, "result": linked_items(linked, RowStyle.of(query))}


@routes.add(
    "AddItemLink", "POST " + STORE + "/items/addlink/{item_id}", body=texts(_LINK), required=_LINK
)
def add_item_link(call: Call) -> None:
    store = call.store()
    store.link(call.item(store).id, *_new_target(call, store, "link"))


@routes.add(
    "UpdateItemLink",
    "POST " + STORE + "/items/updatelink/{item_id}",
    body=texts(_RELINK),
    required=_RELINK,
)
def update_item_link(call: Call) -> None:
    store = call.store()
    item, target = call.item(store), _new_target(call, store, "new_link")
    _unlink(call, store, item, "old_link")
    store.link(item.id, *target)


@routes.add(
    "DeleteItemLink",
    "DELETE " + STORE + "/items/dellink/{item_id}",
    body=texts(_LINK),
    required="link_datastore_id",
)
def delete_item_link(call: Call) -> None:
    store = call.store()
    _unlink(call, store, call.item(store), "link")


def _new_target(call: Call, store: StoredDatastore, prefix: str) -> tuple[StoredDatastore, str]:
    target = call.related_store(store, call.body[f"{prefix}_datastore_id"])
    return target, call.item(target, call.body[f"{prefix}_item_id"]).id


def _unlink(call: Call, store: StoredDatastore, item: StoredItem, prefix: str) -> None:
    target = call.related_store(store, call.body[f"{prefix}_datastore_id"])
    wanted = call.body.get(f"{prefix}_item_id")
    linked = [i for i in store.linked(item.id).get(target, ()) if wanted in (None, i.id)]
    if not linked:
        message = f"item links not found from {item.id} to {target.display_id}"
        raise ApiError(404, {"error": message, "error_code": "NOT_FOUND"})
    for each in linked:
        store.unlink(item.id, each.id)

"""Comments and the record of actions."""

from datetime import datetime

from .._routing import STORE, Call, Routes
from .._wire import (
    ApiError,
    Json,
    flags,
    format_instant,
    integers,
    invalid,
    not_found,
    now,
    parse_instant,
    texts,
)
from .._world import StoredDatastore, StoredHistory

routes = Routes()

_HISTORIES = STORE + "/items/histories/{item_id}"
_ENTRY = _HISTORIES + "/{history_id}"
_MAX_PAGE = 100


@routes.add(
    "GetItemHistories",
    f"GET {_HISTORIES}",
    query={
        **integers("from_index to_index"),
        **texts("from_datetime to_datetime"),
        **flags("exclude_action_history exclude_comment_history"),
    },
)
def get_item_histories(call: Call) -> Json:
    store, query, user_id = call.store(), call.query, call.user.id
    start, end = query.get("from_index", 0), query.get("to_index", 30)
    if not start <= end <= start + _MAX_PAGE:
        raise invalid(f"to_index must be from from_index to from_index + {_MAX_PAGE}")
    earliest, latest = _bound(query, "from_datetime"), _bound(query, "to_datetime")
    entries = store.histories.get(call.item(store).id, [])
    page = [
        entry
        for entry in reversed(entries)
        if not query.get("exclude_action_history" if entry.action else "exclude_comment_history")
        and (earliest or entry.created_at) <= entry.created_at <= (latest or entry.created_at)
    ][start:end]
    reply = {
        "unread": sum(user_id not in entry.read_by for entry in entries),
        "histories": [
            _entry(store, entry) | {"display_order": n, "is_unread": user_id not in entry.read_by}
            for n, entry in enumerate(page, start)
        ],
    }
    for entry in page:
        entry.read_by.add(user_id)
    store.touch()
    return reply


@routes.add(
    "PostItemComment",
    f"POST {_HISTORIES}",
    body={"comment": str, "is_send_item_unread": bool},
    required="comment",
)
def post_item_comment(call: Call) -> None:
    store = call.store()
    store.record(call.item(store).id, call.user, call.body["comment"], None)


@routes.add("UpdateItemComment", f"PUT {_ENTRY}", body={"comment": str}, required="comment")
def update_item_comment(call: Call) -> None:
    entry = _own_entry(call, call.store(), "update")
    entry.comment, entry.edited = call.body["comment"], (call.user, now())


@routes.add("DeleteItemComment", f"DELETE {_ENTRY}")
def delete_item_comment(call: Call) -> None:
    store = call.store()
    entry = _own_entry(call, store, "delete")
    store.histories[entry.item_id].remove(entry)
    store.touch()


def _own_entry(call: Call, store: StoredDatastore, verb: str) -> StoredHistory:
    for entry in store.histories.get(call.item(store).id, ()):
        if entry.id == call.path["history_id"]:
            if entry.user is not call.user and not store.app.is_admin(call.user):
                raise ApiError(403, {"error": f"no privileges to {verb} history"})
            return entry
    raise not_found(f"history {call.path['history_id']} is not found")


def _bound(query: Json, key: str) -> datetime | None:
    try:
        return parse_instant(query[key]) if key in query else None
    except ValueError as error:
        raise invalid(f"{key}: {error}") from None


def _entry(store: StoredDatastore, entry: StoredHistory) -> Json:
    shown: Json = {
        "history_id": entry.id,
        "comment": entry.comment,
        "created_at": format_instant(entry.created_at),
        "datastore_id": store.id,
        "datastore_name": store.name,
        "user_id": entry.user.id,
        "username": entry.user.name,
        "email": entry.user.email,
        "updated_at": format_instant(entry.edited[1] if entry.edited else entry.created_at),
        "is_updated": entry.edited is not None,
    }
    if entry.edited:
        shown["updated_by"] = entry.edited[0].id
    if action := entry.action:
        shown["action_id"] = action.id
        shown["action_name"] = action.name
        shown["action_operation"] = action.crud_type
        shown["is_status_action"] = action.next_status is not None
    return shown

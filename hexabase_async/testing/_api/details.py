"""One item in detail, and the items that it links to."""

from collections.abc import Iterable
from typing import Any

from .._records import StoredAction, StoredItem
from .._routing import STORE, Call, Routes
from .._rows import RowStyle, cell_writer, looked_up, lookup_items, row_writer, title_writer
from .._wire import Json, flags, format_instant, invalid
from .._world import PICTURE, StoredDatastore, StoredField, StoredFile
from .datastores import field_basics, layout, statuses

routes = Routes()

ROW_FLAGS = flags("use_display_id include_lookups return_number_value")
_QUERY = {"format": str, "include_linked_items": bool, **ROW_FLAGS}


@routes.add("GetItemDetails", "GET " + STORE + "/items/details/{item_id}", query=_QUERY)
@routes.add("GetItemDetails", "GET /datastores/{datastore_id}/items/{item_id}", query=_QUERY)
def get_item_details(call: Call) -> Json:
    if call.query.get("format", "map") != "map":
        raise invalid("the only documented format is 'map'")
    store, style = call.store(), RowStyle.of(call.query)
    item = call.item(store)
    names = {ref: user.name for ref, user in call.world.users.items()}
    reply: Json = {
        "title": title_writer(store)(item),
        "rev_no": item.rev_no,
        "created_at": store.world.show_stamp(item.created_at),
        "created_by": names.get(item.created_by, item.created_by),
    }
    if item.updated_at and item.updated_by:
        reply["updated_at"] = store.world.show_stamp(item.updated_at)
        reply["updated_by"] = names.get(item.updated_by, item.updated_by)
    as_map = style.display_ids or "format" in call.query
    reply |= (_map_shape if as_map else _list_shape)(store, item, style)
    if call.query.get("include_linked_items"):
        reply["linked_items"] = linked_items(store.linked(item.id), style)
    return reply


def linked_items(linked: dict[StoredDatastore, list[StoredItem]], style: RowStyle) -> Json:
    return {
        style.key(store): {
            "d_id": store.id,
            "ds_name": store.name,
            "display_id": store.display_id,
            "fields": {
                style.key(c): field_basics(store, c)
                | {"f_id": c.id, "id": c.id, "hideOnInput": c.flags["hideOnInput"]}
                for c in store.visible
            },
            "items": list(map(row_writer(store, style), items)),
        }
        for store, items in linked.items()
    }


def _map_shape(store: StoredDatastore, item: StoredItem, style: RowStyle) -> Json:
    def actions(members: Iterable[StoredAction]) -> Json:
        return {a.display_id: _action(store, a, "display_id") | {"a_id": a.id} for a in members}

    moves, others = map(actions, _open_actions(store, item))
    return {
        "field_values": {
            c.display_id: _field(store, c, item, style, "display_id") | layout(store, c)
            for c in store.visible
        },
        "status_list": {
            s.display_id: {"status_id": s.display_id, "s_id": s.id, "status_name": s.label}
            for s in statuses(store)
        },
        "status_actions": moves,
        "item_actions": others,
        "status_order": [status.display_id for status in statuses(store)],
        "status_action_order": list(moves),
        "item_action_order": list(others),
    }


def _list_shape(store: StoredDatastore, item: StoredItem, style: RowStyle) -> Json:
    moves, others = _open_actions(store, item)
    return {
        "field_values": [
            _field(store, c, item, style, "id")
            | {"use_as_search": c.flags["search"], "show_in_list": c.flags["show_list"]}
            for c in store.visible
        ],
        "status_list": [
            {"status_id": s.id, "status_name": s.label, "sort_id": s.sort_id}
            for s in statuses(store)
        ],
        "status_actions": [_action(store, action, "id") for action in moves],
        "item_actions": [_action(store, action, "id") for action in others],
    }


def _open_actions(
    store: StoredDatastore, item: StoredItem
) -> tuple[list[StoredAction], list[StoredAction]]:
    """The status actions offered from the item's status, and the actions that are always open."""
    current = store.status_id(item)
    moves = [a for a in store.actions if a.next_status and a.next_status.id != current]
    return moves, [a for a in store.actions if not a.next_status]


def _action(store: StoredDatastore, action: StoredAction, id_kind: str) -> Json:
    entry = {
        "action_id": getattr(action, id_kind),
        "action_name": action.name,
        "display_order": store.actions.index(action),
        "crud_type": action.crud_type,
    }
    if action.next_status:
        entry["next_status_id"] = getattr(action.next_status, id_kind)
    return entry


def _field(
    store: StoredDatastore, column: StoredField, item: StoredItem, style: RowStyle, id_kind: str
) -> Json:
    return {
        "field_id": column.display_id,
        "field_name": column.name,
        "dataType": column.type,
        "value": _value(store, column, item, style, id_kind),
    }


def _value(
    store: StoredDatastore, column: StoredField, item: StoredItem, style: RowStyle, id_kind: str
) -> Any:
    value = item.values.get(column.id)
    if value is None:
        return "" if column.type in ("text", "textarea") else None
    world = store.world
    match column.type:
        case "select" | "radio" | "status":
            return getattr(column.options[value], id_kind)
        case "checkbox":
            return [getattr(column.options[ref], id_kind) for ref in value]
        case "file":
            return [_file(world.files[ref]) for ref in value if ref in world.files]
        case "users":
            return [
                {
                    "access_key": user.id,
                    "email": user.email,
                    "media_link": PICTURE,
                    "user_id": user.id,
                    "user_name": user.name,
                }
                for ref in value
                if (user := world.users.get(ref))
            ]
        case "dslookup":
            return _lookup(column, item, style)
    return cell_writer(store, column, numbers=style.numbers)(value)


def _lookup(column: StoredField, item: StoredItem, style: RowStyle) -> Json | None:
    target = looked_up(column, item.values[column.id])
    if not column.lookup or not target:
        return None
    value = {
        "d_id": column.lookup.id,
        "item_id": target.id,
        "title": title_writer(column.lookup)(target),
    }
    if style.lookup_depth:
        value["lookup_item"] = lookup_items([column], item, style)[style.key(column)]
    return value


def _file(file: StoredFile) -> Json:
    return {
        "_id": file.id,
        "file_id": file.id,
        "filename": file.name,
        "name": f"{file.store_id}/{file.item_id}/{file.field_id}/{file.name}",
        "contentType": file.content_type,
        "size": len(file.content),
        "deleted": file.deleted,
        "created_at": format_instant(file.created_at),
        "d_id": file.store_id,
        "i_id": file.item_id,
        "field_id": file.field_id,
        "user_id": file.user_id,
    }

"""Searching items."""

from collections.abc import Callable

import orjson

from .._query import SORT_KEYS, SearchScope, page_of, search
from .._records import StoredItem
from .._routing import STORE, Call, Routes
from .._rows import RowStyle, row_writer
from .._wire import Json, csv_reply, flags, integers, json_number
from .._world import StoredDatastore

routes = Routes()

_TIMEOUTS = frozenset({"search_timeout", "count_timeout"})
_UNREAD_FLAGS = ("exclude_action_history", "exclude_comment_history")


@routes.add(
    "ItemList",
    f"POST {STORE}/items/search",
    body={
        "conditions": list,
        "format": str,
        "select_fields": list,
        **SORT_KEYS,
        **integers(
            "page per_page include_lookups_limit data_result_timeout_sec total_count_timeout_sec"
        ),
        **flags("use_or_condition use_display_id return_number_value use_default_search"),
        **flags("include_links include_lookups include_fields_data omit_fields_data"),
        **flags("unread_only return_count_only omit_total_items no_cache"),
        **dict.fromkeys(_UNREAD_FLAGS, bool),
    },
)
def item_list(call: Call) -> object:
    store, cache = call.store(), call.world.search_cache
    if cache is None or call.body.get("no_cache") or call.faults & _TIMEOUTS:
        return _search(call, store)
    key = repr((store.id, call.user.id, {**call.body, "no_cache": False}))
    if key not in cache:
        cache[key] = _search(call, store)
    return cache[key]


def _search(call: Call, store: StoredDatastore) -> object:
    body = call.body
    matches = search(SearchScope.of_items(store, body), body)
    if body.get("unread_only"):
        matches = [item for item in matches if _unread(call, store, item)]
    _, page = page_of(matches, body, call.world.max_page_size)
    if body.get("return_count_only") or "search_timeout" in call.faults:
        page = []
    if call.wants_csv(body):
        style = RowStyle(display_ids=body.get("use_display_id", False))
        return csv_reply([style.key(c) for c in store.visible], map(row_writer(store, style), page))
    return {"items": _rows(call, store, page), "totalItems": total(call, body, len(matches))}


def total(call: Call, options: Json, count: int) -> int:
    if options.get("omit_total_items"):
        return 0
    return -1 if "count_timeout" in call.faults else count


def _rows(call: Call, store: StoredDatastore, page: list[StoredItem]) -> object:
    style = RowStyle.of(call.body)
    write = _writer(call, store, style)
    if style.lookup_depth or call.body.get("include_links"):  # these show other datastores too
        return [write(item) for item in page]
    key = (style, call.user.id, *map(call.body.get, _UNREAD_FLAGS))
    encoded: dict[str, str] = store.cached(key, dict)
    for item in page:
        if item.id not in encoded:
            # As text, because the bytes from orjson keep their whole over-sized buffer.
            encoded[item.id] = orjson.dumps(write(item), default=json_number).decode()
    return orjson.Fragment(f"[{','.join([encoded[item.id] for item in page])}]")


def _writer(call: Call, store: StoredDatastore, style: RowStyle) -> Callable[[StoredItem], Json]:
    write_row = row_writer(store, style)

    def write(item: StoredItem) -> Json:
        row = write_row(item)
        unread = _unread(call, store, item) if item.id in store.histories else 0
        row["unread"] = unread if style.numbers else str(unread)
        if call.body.get("include_links"):
            row["item_links"] = _links(store, item)
        return row

    return write


def _unread(call: Call, store: StoredDatastore, item: StoredItem) -> int:
    skip_actions, skip_comments = map(call.body.get, _UNREAD_FLAGS)
    return sum(
        call.user.id not in entry.read_by and not (skip_actions if entry.action else skip_comments)
        for entry in store.histories.get(item.id, ())
    )


def _links(store: StoredDatastore, item: StoredItem) -> Json:
    linked = store.linked(item.id)
    return {
        "db_count": len(linked),
        "item_count": sum(map(len, linked.values())),
        "links": [
            {"d_id": target.id, "item_count": len(items), "items": [{"i_id": i.id} for i in items]}
            for target, items in linked.items()
        ],
    }

"""Conditions, sorting and paging, for items, reports and charts."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, time
from hashlib import blake2s
from operator import attrgetter
from typing import Any

import attrs

from ._patterns import compile_pcre
from ._records import CHOICE_TYPES, StoredItem
from ._rows import cell_writer
from ._values import option_id
from ._wire import JST, Json, checked, flags, invalid, parse_instant, parse_number, texts
from ._world import StoredDatastore, StoredField

Predicate = Callable[[Any], bool]

SORT_KEYS = {"sort_fields": list, **texts("sort_field_id sort_order")}
_GROUP_KEYS = {"conditions": list, "use_or_condition": bool}
_LEAF_KEYS = {"id": str, "search_value": list, **flags("exact_match not_match include_null")}
_SYSTEM_TYPES = {
    "i_id": "id",
    "created_by": "id",
    "updated_by": "id",
    "created_at": "datetime",
    "updated_at": "datetime",
}
_STAMPS: dict[str, Callable[[StoredItem], Any]] = {
    "created_at": attrgetter("created_at"),
    "updated_at": lambda item: (item.updated_at,) if item.updated_at else (),
}
#: Each takes the items oldest first.
ORDERS: dict[str, Callable[[list[StoredItem]], list[StoredItem]]] = {
    "oldest": lambda items: items,
    "newest": lambda items: items[::-1],
    "updated": lambda items: sorted(items, key=lambda i: i.updated_at or i.created_at)[::-1],
    "scattered": lambda items: sorted(items, key=lambda i: blake2s(i.id.encode()).digest()),
}


@attrs.frozen
class SearchScope:
    """What the ids in a search may name."""

    store: StoredDatastore
    #: By every id that `id` may hold.
    columns: Mapping[str, StoredField]
    #: Set for a report or chart, whose conditions may name a column by `rpf_id` instead.
    report_columns: Mapping[str, StoredField] | None = None
    display_ids: bool = False

    @classmethod
    def of_items(cls, store: StoredDatastore, body: Json) -> "SearchScope":
        columns = {ref: c for c in store.columns for ref in (c.id, c.display_id)}
        return cls(store, columns, display_ids=body.get("use_display_id", False))


def search(scope: SearchScope, body: Json) -> list[StoredItem]:
    """The items that match, in order. The list is shared: do not change it."""
    asked = [body.get(key) for key in (*_GROUP_KEYS, *SORT_KEYS)]
    key = repr((asked, scope.display_ids, list(scope.report_columns or ())))
    return scope.store.cached(key, lambda: _sorted(scope, body, _matches(scope, body)))


def page_of(
    items: list[StoredItem], options: Json, cap: int | None
) -> tuple[int, list[StoredItem]]:
    """The offset of the page asked for, and its items."""
    page, size = options.get("page", 1), options.get("per_page", 0)
    if page < 1 or size < 0:
        raise invalid("page starts at 1, and per_page cannot be negative")
    if cap:
        size = min(size or cap, cap)
    start = (page - 1) * size
    return start, items[start : start + size] if size else items


def _matches(scope: SearchScope, body: Json) -> list[StoredItem]:
    items = scope.store.items
    if not body.get("conditions"):
        return list(items.values())
    test = _group(scope, body)
    ids = _only_ids(body)
    # Ids are issued in ascending order, so sorting them gives the oldest first without a scan.
    candidates = items.values() if ids is None else [items[i] for i in sorted(ids) if i in items]
    return list(filter(test, candidates))


def _only_ids(node: Json) -> set[str] | None:
    """The ids outside which nothing can match a valid condition, if it names any."""
    if "conditions" not in node:
        by_id = node.get("id") == "i_id" and not node.get("not_match")
        return set(node["search_value"]) if by_id else None
    parts = [_only_ids(child) for child in node["conditions"]]
    known = [part for part in parts if part is not None]
    if not node.get("use_or_condition"):
        return min(known, key=len, default=None)
    return set().union(*known) if len(known) == len(parts) else None


def _group(scope: SearchScope, group: Json) -> Predicate:
    if not group["conditions"]:
        raise invalid("a group of conditions cannot be empty")
    tests = [
        _group(scope, checked(node, "a group of conditions", _GROUP_KEYS))
        if isinstance(node, dict) and "conditions" in node
        else _leaf(scope, node)
        for node in group["conditions"]
    ]
    if len(tests) == 1:
        return tests[0]
    join = any if group.get("use_or_condition") else all
    return lambda item: join(test(item) for test in tests)


def _leaf(scope: SearchScope, node: object) -> Predicate:
    keys = _LEAF_KEYS if scope.report_columns is None else _LEAF_KEYS | {"rpf_id": str}
    leaf = checked(node, "a condition", keys, ["search_value"])
    ref = str(leaf.get("rpf_id", leaf.get("id", "")))
    column = ((scope.report_columns or {}) if "rpf_id" in leaf else scope.columns).get(ref)
    read: Callable[[StoredItem], Any]
    if column:
        field_id = column.id
        read = lambda item: item.values.get(field_id)  # noqa: E731
    elif ref in _SYSTEM_TYPES and scope.report_columns is None:
        column = StoredField(ref, _SYSTEM_TYPES[ref], ref)
        read = attrgetter("id" if ref == "i_id" else ref)
    else:
        raise invalid(f"a condition names the unknown field {ref!r}")
    try:
        test = _value_test(scope, column, leaf["search_value"], leaf.get("exact_match", False))
    except ValueError as error:
        raise invalid(f"condition on {column.display_id}: {error}") from None
    negate: bool = leaf.get("not_match", False)
    blanks: bool = leaf.get("include_null", False)
    return lambda item: blanks if (v := read(item)) is None or v == "" else test(v) != negate


def _value_test(
    scope: SearchScope, column: StoredField, values: list[Any], exact: bool
) -> Predicate:
    if column.type in ("number", "calc"):
        return _range(values, lambda bound, _: parse_number(bound))
    if column.type in ("date", "datetime"):
        return _range(values, _time_bound)
    if not values or not all(isinstance(value, str) for value in values):
        raise ValueError("search_value must hold at least one value, and only strings")
    if column.type in ("text", "textarea", "autonum"):
        if exact:
            return {part for value in values for part in value.split("|")}.__contains__
        pattern = compile_pcre(values[0])
        return lambda text: pattern.search(text) is not None
    wanted = set(_ids(scope, column, values))
    if column.type in ("checkbox", "users"):
        return lambda refs: not wanted.isdisjoint(refs)
    return wanted.__contains__


def _ids(scope: SearchScope, column: StoredField, values: list[str]) -> Iterable[str]:
    in_report = scope.report_columns is not None
    if len(values) > 1 and column.type in CHOICE_TYPES | {"dslookup"} and not in_report:
        raise ValueError("how several values combine is not documented; use a group of conditions")
    if column.type in CHOICE_TYPES or column.type == "status":
        display = in_report or (scope.display_ids and column.type == "status")
        return [option_id(column, ref, display=display, label=in_report) for ref in values]
    if column.type not in ("id", "users", "dslookup"):
        raise ValueError(f"a field of type {column.type} cannot be searched")
    if column.type != "id" and not all(len(ref) == 24 and ref.isascii() for ref in values):
        raise ValueError("search by id, not by name or title")
    return values


def _range(values: list[Any], parse: Callable[[Any, time], Any]) -> Predicate:
    if len(values) != 2:
        raise ValueError("search_value must be [from, to], with null for an open end")
    low, high = (
        None if bound is None else parse(bound, edge)
        for bound, edge in zip(values, (time.min, time.max), strict=True)
    )
    return lambda value: (low is None or low <= value) and (high is None or value <= high)


def _time_bound(bound: object, edge: time) -> datetime:
    if bound == "TODAY":
        return datetime.combine(datetime.now(JST), edge, JST)
    return parse_instant(bound)


def _sorted(scope: SearchScope, body: Json, items: list[StoredItem]) -> list[StoredItem]:
    items.sort(key=attrgetter("created_at"))
    items = ORDERS[scope.store.world.default_order](items)
    keys = body.get("sort_fields") or []
    if alone := not keys and "sort_field_id" in body:
        keys = [{"id": body["sort_field_id"], "order": body.get("sort_order", "asc")}]
    columns = {**scope.columns, **(scope.report_columns or {})}
    for key in reversed(keys):
        checked(key, "a sort key", texts("id order"), ["id"])
        if key.get("order", "asc") not in ("asc", "desc"):
            raise invalid(f"a sort order is 'asc' or 'desc', not {key['order']!r}")
        if column := columns.get(key["id"]):
            items.sort(key=_sort_key(scope.store, column), reverse=key.get("order") == "desc")
        elif alone and key["id"] in _STAMPS:  # only sort_field_id is known to take these
            items.sort(key=_STAMPS[key["id"]], reverse=key["order"] == "desc")
        elif key["id"] not in _SYSTEM_TYPES:
            raise invalid(f"cannot sort by the unknown field {key['id']!r}")
    return items


def _sort_key(
    store: StoredDatastore, column: StoredField
) -> Callable[[StoredItem], tuple[Any, ...]]:
    """Blanks first; numbers and times by value, and the rest by the text that a row shows."""
    show = cell_writer(store, column)
    ordered = column.type in ("number", "calc", "date", "datetime")

    def key(item: StoredItem) -> tuple[Any, ...]:
        value = item.values.get(column.id)
        if value is None or value == "":
            return ()
        return (value if ordered else str(show(value) or ""),)

    return key

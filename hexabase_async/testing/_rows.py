"""Items as the flat rows of ItemList, which several other replies reuse."""

from collections.abc import Callable
from typing import Any

import attrs

from ._records import StoredItem
from ._wire import Json, format_instant, format_number, invalid, json_number
from ._world import StoredDatastore, StoredField

_LOOKUP_DEPTH = 3


@attrs.frozen
class RowStyle:
    """The request flags that change a row."""

    display_ids: bool = False
    numbers: bool = False
    lookup_depth: int = 0
    #: The ids of the only fields to show; None for all.
    selected: frozenset[str] | None = None

    @classmethod
    def of(cls, options: Json) -> "RowStyle":
        depth = min(options.get("include_lookups_limit", _LOOKUP_DEPTH), _LOOKUP_DEPTH)
        if depth < 1:
            raise invalid("include_lookups_limit starts at 1")
        return cls(
            options.get("use_display_id", False),
            options.get("return_number_value", False),
            depth if options.get("include_lookups") else 0,
            frozenset(map(str, options["select_fields"])) if options.get("select_fields") else None,
        )

    def key(self, thing: StoredField | StoredDatastore) -> str:
        return thing.display_id if self.display_ids else thing.id


def title_writer(store: StoredDatastore) -> Callable[[StoredItem], str]:
    """The function that gives an item's title."""
    parts = [
        (column.id, cell_writer(store, column))
        for column in store.columns
        if column.flags["as_title"] and column.type != "dslookup"
    ]
    return lambda item: " ".join(
        [str(show(value)) for ref, show in parts if (value := item.values.get(ref)) is not None]
    )


def looked_up(column: StoredField, item_id: str | None) -> StoredItem | None:
    return column.lookup.items.get(item_id) if column.lookup and item_id else None


def cell_writer(
    store: StoredDatastore, column: StoredField, *, numbers: bool = False
) -> Callable[[Any], Any]:
    """The function that shows a stored value, other than None, as a row does."""
    options, users = column.options, store.world.users

    match column.type:
        case "number" | "calc":
            return json_number if numbers else format_number
        case "date" | "datetime":
            return format_instant
        case "select" | "radio" | "status":
            return lambda ref: options[ref].label
        case "checkbox":
            return lambda refs: ",".join([options[ref].label for ref in refs])
        case "users":
            return lambda refs: ",".join([users[ref].name for ref in refs if ref in users])
        case "file":
            return ",".join
        case "dslookup" if column.lookup:
            targets, title = column.lookup.items, title_writer(column.lookup)
            return lambda ref: title(targets[ref]) if ref in targets else None
    return lambda value: value


def row_writer(store: StoredDatastore, style: RowStyle) -> Callable[[StoredItem], Json]:
    """The function that shows items. A field never set is absent, and a cleared one is null."""
    shown = [
        c for c in store.visible if not style.selected or {c.id, c.display_id} & style.selected
    ]
    cells = [(c.id, style.key(c), cell_writer(store, c, numbers=style.numbers)) for c in shown]
    status_key = store.status.id if store.status else ""
    title = title_writer(store)

    def write(item: StoredItem) -> Json:
        values = item.values
        row = {
            key: None if (value := values[field_id]) is None else show(value)
            for field_id, key, show in cells
            if field_id in values
        }
        row["created_at"] = store.world.show_stamp(item.created_at)
        row["created_by"] = item.created_by
        row["d_id"] = store.id
        row["i_id"] = item.id
        row["p_id"] = store.app.id
        row["rev_no"] = item.rev_no if style.numbers else str(item.rev_no)
        row["status_id"] = values.get(status_key, "")
        row["title"] = title(item)
        if item.updated_at:
            row["updated_at"] = store.world.show_stamp(item.updated_at)
            row["updated_by"] = item.updated_by
        if style.lookup_depth and (found := lookup_items(shown, item, style)):
            row["lookup_items"] = found
        return row

    return write


def lookup_items(columns: list[StoredField], item: StoredItem, style: RowStyle) -> Json:
    """The rows that an item's lookup fields point to."""
    deeper = attrs.evolve(style, lookup_depth=style.lookup_depth - 1, selected=None)
    return {
        style.key(column): row_writer(column.lookup, deeper)(target)
        for column in columns
        if column.lookup and (target := looked_up(column, item.values.get(column.id)))
    }

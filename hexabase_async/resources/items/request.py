"""The body of an ItemList request: its conditions, its order and the fields that it selects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from attrs import frozen

from ...errors import ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, resolve, to_wire
from ...models._codecs import codec_of, stamp
from ...models._plain import plain
from ...models._schema import Row, Schema
from ...models._text import show
from ...models.fields import Field
from ...models.items import Item
from ...paging.order import Order, SortKey, Span
from ...paging.sources import SearchPart
from ...paging.stamps import EPOCH, MILLISECOND, TIME_KEYS

SortKeys = Sequence[tuple[str, str]]

# The flags that decide which items match. A checkpoint stores their digest, so keep their order.
NARROWING = (
    "use_default_search",
    "unread_only",
    "exclude_action_history",
    "exclude_comment_history",
)
_SORTING = ("sort_fields", "sort_field_id", "sort_order")
_EXTRA_CONTENT = ("include_lookups", "include_lookups_limit", "include_links")
_LATEST = 253_402_300_799_999  # the last millisecond of the year 9999


@frozen
class CompiledSearch:
    """A search that has been checked against a schema.

    Attributes:
        body: Everything but the paging.
    """

    condition: Condition
    body: dict[str, Any]
    order: Order
    schema: Schema


def compile_request(
    schema: Schema,
    where: Filter | None,
    order_by: SortKeys,
    fields: Sequence[str] | None,
    extra: Mapping[str, Any],
) -> CompiledSearch:
    """Check a search, and put it in the server's terms."""
    condition = resolve(where, schema)
    body = {**extra, **({} if isinstance(condition, bool) else to_wire(condition))}
    if schema.shadowed:  # by display id, a field and a system key would share one key of the row
        del body["use_display_id"]
    order = Order(tuple(_key(schema, name, way == "desc") for name, way in order_by))
    by_field = [key for key in order.keys if key.kind != "stamp"]
    if order.stamp:
        body |= _by_stamp(order.stamp)
    elif by_field:
        body["sort_fields"] = [
            {
                "id": key.name if key.name not in schema.shadowed else schema.field(key.name).id,
                "order": "desc" if key.descending else "asc",
            }
            for key in by_field
        ]
    if fields is not None:
        # The sort keys are needed to check the order, and an empty list would select everything.
        names = [*fields, *(key.name for key in by_field)] or [*schema.readers][:1]
        body["select_fields"] = [*{_row_key(schema, schema.field(name)): 0 for name in names}]
    return CompiledSearch(condition, body, order, schema)


def sort_keys(order_by: str | Sequence[str]) -> list[tuple[str, str]]:
    """`["-Total", "Title"]` as pairs of name and direction."""
    if type(order_by) is tuple and not order_by:
        return []
    given = plain(order_by)
    keys = [given] if isinstance(given, str) else given
    keys = list(map(plain, keys)) if isinstance(keys, Sequence) else [None]
    if not all(isinstance(key, str) for key in keys):
        raise ValidationError(f"order_by takes display ids such as '-Total', not {show(order_by)}")
    return [(key.removeprefix("-"), "desc" if key.startswith("-") else "asc") for key in keys]


def narrowed(body: Mapping[str, Any], part: SearchPart) -> dict[str, Any]:
    """The body that asks for a part of what `body` asks for."""
    dropped = (*_SORTING * (part.sort != "own"), *_EXTRA_CONTENT * part.brief)
    rest = {key: value for key, value in body.items() if key not in dropped}
    if isinstance(part.sort, SortKey):
        rest |= _by_stamp(part.sort)
    if not part.counted:
        rest["omit_total_items"] = True
    if not (part.spans or part.ids):
        return rest
    conditions = [*rest.pop("conditions", ())]
    if rest.pop("use_or_condition", False):
        conditions = [{"conditions": conditions, "use_or_condition": True}]
    spans = list(map(_within, part.spans))
    conditions += [{"conditions": spans, "use_or_condition": True}] if spans[1:] else spans
    if part.ids:
        conditions.append(_with_ids(part.ids))
    if part.witness:
        either = [{"conditions": conditions}, _with_ids([part.witness])]
        return {**rest, "conditions": either, "use_or_condition": True}
    return {**rest, "conditions": conditions}


def least_selection(schema: Schema) -> list[str]:
    """The `select_fields` for rows of which only the ids are needed. An empty one selects all."""
    fields = [schema.fields[name] for name in schema.readers]
    small = [field for field in fields if codec_of(field).is_ordered]
    return [_row_key(schema, field) for field in (small or fields)[:1]]


def _within(span: Span) -> dict[str, Any]:
    ends = [
        None if at is None else stamp(EPOCH + min(at, _LATEST) * MILLISECOND)
        for at in (span.low, span.high)
    ]
    return {"id": span.stamp, "search_value": ends, "include_null": span.blanks}


def _by_stamp(key: SortKey) -> dict[str, Any]:
    """Only this form of a sort is known to take a stamp."""
    return {"sort_field_id": key.name, "sort_order": "desc" if key.descending else "asc"}


def _with_ids(ids: Sequence[str]) -> dict[str, Any]:
    return {"id": "i_id", "search_value": ids, "include_null": False}


def _row_key(schema: Schema, field: Field) -> str:
    return field.id if schema.shadowed else field.display_id


def _key(schema: Schema, name: str, descending: bool) -> SortKey:
    if name in TIME_KEYS and name not in schema.fields:
        return SortKey.of_stamp(name, descending)
    field = schema.field(name)
    name, key = field.display_id, _row_key(schema, field)

    def value(row: Row) -> Any:
        return Item(row, schema)[name]

    if codec_of(field).is_ordered and not field.raw.get("hide_from_api"):
        return SortKey(name, descending, "value", value)
    return SortKey(name, descending, "opaque", lambda row: row.get(key) or None)

"""The detailed view of one item, and the items that it links to."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import tzinfo
from operator import itemgetter
from typing import Any, TypeVar

from attrs import evolve, frozen

from ..errors import DecodeError
from ._base import Model, entries, load, wire
from ._codecs import codec_of
from ._schema import Row, Schema
from .actions import Action
from .fields import Field, ItemRef, Option
from .items import UNREADABLE, Item

_Listed = TypeVar("_Listed", Action, Option)


@frozen(kw_only=True)
class LinkedItems:
    """The items of one datastore that an item links to.

    Attributes:
        id: The datastore's internal id.
        display_id: Its display id.
        name: Its caption.
        items: The linked rows. A dslookup in them holds the target's key value as its title.
    """

    id: str
    display_id: str | None
    name: str | None
    items: tuple[Item, ...]


@frozen(kw_only=True)
class LinkedRows(Model):
    """One datastore's entry in a reply that lists linked items."""

    id: str = wire("d_id", "datastore_id")
    display_id: str | None = None
    name: str | None = wire("ds_name", default=None)
    fields: tuple[Field, ...] = wire(read=entries, default=())
    rows: tuple[Any, ...] = wire("items", default=())

    def decode(self, timezone: tzinfo, operation: str, schema: Schema | None) -> LinkedItems:
        """The rows as items. The reply's own field list has no options, so a schema is better."""
        schema = schema or Schema(self.fields, timezone)
        check_rows(self.rows, operation)
        items = tuple(Item(schema.nested(row), schema) for row in self.rows)
        return LinkedItems(id=self.id, display_id=self.display_id, name=self.name, items=items)


def check_rows(rows: Any, operation: str) -> list[str]:
    """The ids of item rows, or `DecodeError` if these are not item rows."""
    try:
        ids = list(map(itemgetter("i_id"), rows))
        if all(map(str.strip, ids)):
            return ids
    except (KeyError, TypeError):
        pass
    raise DecodeError("the reply holds a row that has no item id", operation=operation)


@frozen(kw_only=True)
class Cell(Model):
    """One entry of `field_values`."""

    field_id: str
    name: str = wire("field_name", default="")
    type: str = wire("dataType")
    value: Any = None


@frozen(kw_only=True)
class DetailsReply(Model):
    """GetItemDetails, in either of its two shapes."""

    cells: tuple[Cell, ...] = wire("field_values", read=entries)
    statuses: tuple[Option, ...] = wire("status_list", read=entries, default=())
    status_actions: tuple[Action, ...] = wire(read=entries, default=())
    item_actions: tuple[Action, ...] = wire(read=entries, default=())
    linked: tuple[LinkedRows, ...] = wire("linked_items", read=entries, default=())
    status_order: tuple[str, ...] = ()
    status_action_order: tuple[str, ...] = ()
    item_action_order: tuple[str, ...] = ()


class ItemDetails(Item):
    """An item with the ids behind its users, lookups and files, and the actions open to the user.

    Its keys are the fields in the reply, and `raw` is the whole reply.

    Attributes:
        statuses: The datastore's statuses, in display order.
        status_actions: The moves that the item's present status offers.
        item_actions: The actions that do not depend on the status.
        linked: The linked items by datastore, if `include_links=True` asked for them.
    """

    __slots__ = ("_cells", "_id", "item_actions", "linked", "status_actions", "statuses")

    def __init__(
        self, item_id: str, row: Row, schema: Schema, linked: tuple[LinkedItems, ...]
    ) -> None:
        reply = load(DetailsReply, row, "GetItemDetails")
        self._id = item_id
        self.linked = linked
        self.statuses = _ordered(reply.statuses, reply.status_order, "s_id", "status_id")
        self.status_actions = _ordered(
            reply.status_actions, reply.status_action_order, "a_id", "action_id"
        )
        self.item_actions = _ordered(
            reply.item_actions, reply.item_action_order, "a_id", "action_id"
        )
        known = {key: f for f in schema.fields.values() for key in (f.id, f.display_id)}
        fields = [self._define(cell, known.get(cell.field_id)) for cell in reply.cells]
        self._cells = {
            field.display_id: cell.value
            for field, cell in zip(fields, reply.cells, strict=True)
            if not codec_of(field).is_layout
        }
        super().__init__(row, Schema(fields, schema.timezone, targets=schema.targets))

    def __getitem__(self, name: str) -> Any:
        if name not in self._cells:
            raise KeyError(self._schema.no_such_field(name))
        value, codec = self._cells[name], self._schema.codecs[name]
        if value is None:
            return [] if codec.is_list else None
        try:
            if codec.refers_to is ItemRef and isinstance(value, dict):
                return self._schema.look_up(value, value.get("lookup_item"))
            return codec.read_detail(value)
        except UNREADABLE as error:
            raise self._unreadable(name, value, error) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return ItemDetails, (self._id, self._row, self._schema, self.linked)

    @property
    def id(self) -> str:
        """The item's id."""
        return self._id

    def _cell(self, name: str) -> Any:
        return self._cells[name]

    def _define(self, cell: Cell, field: Field | None) -> Field:
        field = field or Field(
            id=cell.field_id, display_id=cell.field_id, name=cell.name, type=cell.type
        )
        if codec_of(field).is_status:
            return evolve(field, options=(*field.options, *self.statuses))
        return field


def _ordered(
    found: tuple[_Listed, ...], order: tuple[str, ...], internal: str, display: str
) -> tuple[_Listed, ...]:
    # Only the map shape has the `internal` key, and only there is `display` a display id.
    named = [evolve(e, display_id=e.raw.get(display)) if internal in e.raw else e for e in found]
    rank: Mapping[str, int] = {name: position for position, name in enumerate(order)}

    def position(entry: _Listed) -> tuple[int, int]:
        own = entry.raw.get("sort_id", entry.raw.get("display_order"))
        return rank.get(str(entry.display_id), len(rank)), own if isinstance(own, int) else 0

    return tuple(sorted(named, key=position))


@frozen(kw_only=True)
class StaleKeys(Model):
    """The items whose data-link keys are out of date.

    Attributes:
        count: How many there are.
        item_ids: The ids of the first 100.
    """

    count: int
    item_ids: tuple[str, ...] = wire("items", default=())

"""A datastore: its fields, actions and items."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import attrs

from ._wire import Json, generated_id, new_id, now

if TYPE_CHECKING:
    from ._world import Application, User, World

CHOICE_TYPES = frozenset({"select", "radio", "checkbox"})
LAYOUT_TYPES = frozenset({"label", "separator"})
CREATE, UPDATE, DELETE = "1", "2", "3"

_RESERVED_IDS = frozenset(
    {
        "_id",
        "a_id",
        "access_keys",
        "created_at",
        "created_by",
        "d_id",
        "i_id",
        "p_id",
        "rev_no",
        "status_id",
        "title",
        "unread",
    }
)
_CACHE_ENTRIES = 32


class _Named(Protocol):
    id: str
    display_id: str


N = TypeVar("N", bound=_Named)
T = TypeVar("T")


def find(things: Iterable[N], ref: object, *, display: bool = True) -> N | None:
    """The thing whose internal id is `ref`, or its display id where that is allowed."""
    return next((t for t in things if t.id == ref or (display and t.display_id == ref)), None)


@attrs.define(eq=False)
class Option:
    """A choice of a select, radio or checkbox field, or a status."""

    display_id: str
    label: str
    label_en: str | None = None
    enabled: bool = True
    sort_id: int = 0
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class Column:
    """A field of a datastore."""

    display_id: str
    type: str
    name: str
    name_en: str | None = None
    options: dict[str, Option] = attrs.field(factory=dict)
    lookup: Datastore | None = None
    formula: Callable[[Json], Any] | None = None
    selected: str | None = None
    #: The ids of the roles that may use it; None for all.
    roles: list[str] | None = None
    flags: dict[str, bool] = attrs.field(
        factory=lambda: {
            "search": True,
            "show_list": True,
            "as_title": False,
            "full_text": False,
            "unique": False,
            "hideOnInput": False,
            "hide_from_api": False,
            "has_index": False,
        }
    )
    #: Autonum counters by branch key; the one under None fills new items.
    counters: Counter[str | None] = attrs.field(factory=Counter)
    id: str = attrs.field(factory=new_id)

    def add_option(self, label: str, display_id: str | None = None) -> Option:
        if display_id is not None and find(self.options.values(), display_id):
            raise ValueError(f"{self.display_id} already has the option {display_id!r}")
        option = Option(display_id or generated_id("Opt"), label, sort_id=len(self.options))
        self.options[option.id] = option
        return option

    def draw_number(self, branch: str | None = None) -> int:
        self.counters[branch] += 1
        return self.counters[branch]

    @property
    def prefix(self) -> str:
        return f"{self.display_id}-"


@attrs.define(eq=False)
class Action:
    display_id: str
    name: str
    crud_type: str
    next_status: Option | None = None
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class Item:
    """One revision of an item. A write stores a new object and never changes this one."""

    id: str
    #: By internal field id. Choices, users, files and lookups are held as internal ids.
    values: Json
    created_at: datetime
    created_by: str
    rev_no: int = 1
    updated_at: datetime | None = None
    updated_by: str | None = None


@attrs.define(eq=False)
class History:
    """A comment, or the record of an action."""

    item_id: str
    user: User
    comment: str
    action: Action | None
    read_by: set[str]
    created_at: datetime = attrs.field(factory=now)
    edited: tuple[User, datetime] | None = None
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class Datastore:
    world: World
    app: Application
    display_id: str
    columns: list[Column] = attrs.field(factory=list)
    actions: list[Action] = attrs.field(
        factory=lambda: [
            Action("CreateItem", "新規作成", CREATE),
            Action("UpdateItem", "更新", UPDATE),
            Action("DeleteItem", "削除", DELETE),
        ]
    )
    items: dict[str, Item] = attrs.field(factory=dict)
    reserved_ids: set[str] = attrs.field(factory=set)
    #: Item id to the ids of the items it links to, each with its datastore.
    links: dict[str, dict[str, Datastore]] = attrs.field(factory=dict)
    histories: dict[str, list[History]] = attrs.field(factory=dict)
    pre_script: Callable[[Json], Any] | None = None
    version: int = 0
    id: str = attrs.field(factory=new_id)
    _cache: dict[object, Any] = attrs.field(factory=dict)
    _cache_stamp: tuple[int, ...] = ()

    @property
    def status(self) -> Column | None:
        return next((c for c in self.columns if c.type == "status"), None)

    @property
    def visible(self) -> list[Column]:
        """The fields whose values appear in replies."""
        return [
            c for c in self.columns if c.type not in LAYOUT_TYPES and not c.flags["hide_from_api"]
        ]

    def status_id(self, item: Item) -> str:
        return item.values.get(status.id, "") if (status := self.status) else ""

    def add_column(self, column: Column) -> None:
        if column.display_id in _RESERVED_IDS:
            raise ValueError(f"{column.display_id!r} is reserved, and cannot be a field's id")
        if find(self.columns, column.display_id):
            raise ValueError(f"{self.display_id} already has the field {column.display_id!r}")
        if column.type == "status":
            if self.status:
                raise ValueError(f"{self.display_id} already has a status field")
            for status in column.options.values():
                self.add_status_action(status)
            for item in self.items.values():
                item.values[column.id] = next(iter(column.options))
        self.columns.append(column)
        self.touch()

    def add_status_action(self, status: Option) -> None:
        self.actions.append(
            Action(f"MoveTo{status.display_id}", f"{status.label}にする", UPDATE, status)
        )

    def standard_action(self, crud_type: str) -> Action:
        return next(a for a in self.actions if a.crud_type == crud_type)

    def put(self, item: Item) -> None:
        self.items[item.id] = item
        self.touch()

    def remove(self, item_id: str) -> None:
        self.items.pop(item_id, None)
        self.links.pop(item_id, None)
        self.histories.pop(item_id, None)
        self.touch()

    def link(self, item_id: str, target: Datastore, target_id: str) -> None:
        self.links.setdefault(item_id, {})[target_id] = target
        self.touch()

    def unlink(self, item_id: str, target_id: str) -> None:
        self.links.get(item_id, {}).pop(target_id, None)
        self.touch()

    def linked(self, item_id: str) -> dict[Datastore, list[Item]]:
        """The live items that an item links to, by datastore."""
        found: dict[Datastore, list[Item]] = {}
        for target_id, target in self.links.get(item_id, {}).items():
            if item := target.items.get(target_id):
                found.setdefault(target, []).append(item)
        return found

    def record(self, item_id: str, user: User, comment: str, action: Action | None) -> History:
        """Add to an item's history, and tell whoever listens."""
        entry = History(item_id, user, comment, action, {user.id})
        self.histories.setdefault(item_id, []).append(entry)
        self.touch()
        for listener in self.world.listeners:
            listener(self, entry)
        return entry

    def touch(self) -> None:
        """Note a change that a search could show."""
        self.version += 1

    def cached(self, key: object, build: Callable[[], T]) -> T:
        """Keep a result until this datastore, or one that it looks up, changes."""
        stamp = (self.version, *(c.lookup.version for c in self.columns if c.lookup))
        if stamp != self._cache_stamp or len(self._cache) > _CACHE_ENTRIES:
            self._cache, self._cache_stamp = {}, stamp
        if key not in self._cache:
            self._cache[key] = build()
        result: T = self._cache[key]
        return result

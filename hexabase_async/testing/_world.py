"""Everything that a sandbox remembers: one graph of objects that refer to each other."""

from __future__ import annotations

import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any, TypeVar

import attrs

from ._records import (
    CREATE,
    DELETE,
    LAYOUT_TYPES,
    UPDATE,
    StoredAction,
    StoredItem,
    StoredOption,
    find,
)
from ._wire import Json, format_instant, generated_id, new_id, now, to_millisecond

#: A reserved name, so that nothing that follows the link reaches a host.
PICTURE = "https://sandbox.invalid/default.png"

T = TypeVar("T")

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


@attrs.frozen
class Mail:
    """A message that Hexabase would have sent.

    Attributes:
        to: The recipient's address.
        kind: `"registration"`, `"invitation"` or `"password_reset"`.
        id: The confirmation or reset id that the link in the message would carry.
    """

    to: str
    kind: str
    id: str


@attrs.define(eq=False, repr=False)
class StoredUser:
    email: str
    name: str
    password: str | None = None
    user_code: str | None = None
    exclusive_w_id: str | None = None
    email_sent: bool = False
    workspace: StoredWorkspace | None = None
    roles: list[StoredRole] = attrs.field(factory=list)
    created_at: datetime = attrs.field(factory=now)
    last_login: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class StoredRole:
    app: StoredApplication
    display_id: str
    name: str
    id: str = attrs.field(factory=new_id)

    @property
    def is_admin(self) -> bool:
        return self.display_id == "ADMIN"


@attrs.define(eq=False, repr=False)
class StoredGroup:
    display_id: str
    name: str
    parent: StoredGroup | None = None
    children: list[StoredGroup] = attrs.field(factory=list)
    members: dict[str, StoredUser] = attrs.field(factory=dict)
    roles: list[StoredRole] = attrs.field(factory=list)
    id: str = attrs.field(factory=new_id)

    def walk(self) -> Iterator[StoredGroup]:
        yield self
        for child in self.children:
            yield from child.walk()

    def everyone(self) -> dict[str, StoredUser]:
        """The members of this group and of all below it."""
        return {u.id: u for group in self.walk() for u in group.members.values()}


@attrs.define(eq=False)
class StoredField:
    """A field of a datastore."""

    display_id: str
    type: str
    name: str
    name_en: str | None = None
    options: dict[str, StoredOption] = attrs.field(factory=dict)
    lookup: StoredDatastore | None = None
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

    def add_option(self, label: str, display_id: str | None = None) -> StoredOption:
        if display_id is not None and find(self.options.values(), display_id):
            raise ValueError(f"{self.display_id} already has the option {display_id!r}")
        option = StoredOption(display_id or generated_id("Opt"), label, sort_id=len(self.options))
        self.options[option.id] = option
        return option

    def draw_number(self, branch: str | None = None) -> int:
        self.counters[branch] += 1
        return self.counters[branch]

    @property
    def prefix(self) -> str:
        return f"{self.display_id}-"


@attrs.define(eq=False)
class StoredHistory:
    """A comment, or the record of an action."""

    item_id: str
    user: StoredUser
    comment: str
    action: StoredAction | None
    read_by: set[str]
    created_at: datetime = attrs.field(factory=now)
    edited: tuple[StoredUser, datetime] | None = None
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class StoredDatastore:
    world: World
    app: StoredApplication
    display_id: str
    name: str = attrs.Factory(lambda self: self.display_id, takes_self=True)
    columns: list[StoredField] = attrs.field(factory=list)
    actions: list[StoredAction] = attrs.field(
        factory=lambda: [
            StoredAction("CreateItem", "新規作成", CREATE),
            StoredAction("UpdateItem", "更新", UPDATE),
            StoredAction("DeleteItem", "削除", DELETE),
        ]
    )
    items: dict[str, StoredItem] = attrs.field(factory=dict)
    reserved_ids: set[str] = attrs.field(factory=set)
    #: Item id to the ids of the items it links to, each with its datastore.
    links: dict[str, dict[str, StoredDatastore]] = attrs.field(factory=dict)
    histories: dict[str, list[StoredHistory]] = attrs.field(factory=dict)
    #: The id of the status that new items get; empty if there are no statuses.
    first_status: str = ""
    pre_script: Callable[[Json], Any] | None = None
    version: int = 0
    id: str = attrs.field(factory=new_id)
    _cache: dict[object, Any] = attrs.field(factory=dict)
    _cache_stamp: tuple[int, ...] = ()

    @property
    def status(self) -> StoredField | None:
        return next((c for c in self.columns if c.type == "status"), None)

    @property
    def visible(self) -> list[StoredField]:
        """The fields whose values appear in replies."""
        return [
            c for c in self.columns if c.type not in LAYOUT_TYPES and not c.flags["hide_from_api"]
        ]

    def status_id(self, item: StoredItem) -> str:
        return item.values.get(status.id, "") if (status := self.status) else ""

    def add_column(self, column: StoredField) -> None:
        if column.display_id in _RESERVED_IDS:
            raise ValueError(f"{column.display_id!r} is reserved, and cannot be a field's id")
        if find(self.columns, column.display_id):
            raise ValueError(f"{self.display_id} already has the field {column.display_id!r}")
        if column.type == "status":
            if self.status:
                raise ValueError(f"{self.display_id} already has a status field")
            for status in column.options.values():
                self.add_status_action(status)
            self.first_status = next(iter(column.options), "")
            for item in self.items.values():
                item.values[column.id] = self.first_status
        self.columns.append(column)
        self.touch()

    def add_status_action(self, status: StoredOption) -> None:
        self.actions.append(
            StoredAction(f"MoveTo{status.display_id}", f"{status.label}にする", UPDATE, status)
        )

    def standard_action(self, crud_type: str) -> StoredAction:
        return next(a for a in self.actions if a.crud_type == crud_type)

    def put(self, item: StoredItem) -> None:
        self.items[item.id] = item
        self.touch()

    def remove(self, item_id: str) -> None:
        self.items.pop(item_id, None)
        self.links.pop(item_id, None)
        self.histories.pop(item_id, None)
        self.touch()

    def link(self, item_id: str, target: StoredDatastore, target_id: str) -> None:
        self.links.setdefault(item_id, {})[target_id] = target
        self.touch()

    def unlink(self, item_id: str, target_id: str) -> None:
        self.links.get(item_id, {}).pop(target_id, None)
        self.touch()

    def linked(self, item_id: str) -> dict[StoredDatastore, list[StoredItem]]:
        """The live items that an item links to, by datastore."""
        found: dict[StoredDatastore, list[StoredItem]] = {}
        for target_id, target in self.links.get(item_id, {}).items():
            if item := target.items.get(target_id):
                found.setdefault(target, []).append(item)
        return found

    def record(
        self, item_id: str, user: StoredUser, comment: str, action: StoredAction | None
    ) -> StoredHistory:
        """Add to an item's history, and tell whoever listens."""
        entry = StoredHistory(item_id, user, comment, action, {user.id})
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


@attrs.define(eq=False, repr=False)
class StoredReport:
    """A view of one datastore. A chart is one whose two columns are its label and its value."""

    display_id: str
    store: StoredDatastore
    #: By `rpf_id`.
    columns: dict[str, StoredField]
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class StoredApplication:
    workspace: StoredWorkspace
    display_id: str
    name: str = attrs.Factory(lambda self: self.display_id, takes_self=True)
    stores: list[StoredDatastore] = attrs.field(factory=list)
    reports: list[StoredReport] = attrs.field(factory=list)
    charts: list[StoredReport] = attrs.field(factory=list)
    roles: list[StoredRole] = attrs.field(factory=list)
    id: str = attrs.field(factory=new_id)

    def __attrs_post_init__(self) -> None:
        self.roles += [StoredRole(self, "ADMIN", "管理者"), StoredRole(self, "MEMBER", "メンバー")]

    def is_admin(self, user: StoredUser) -> bool:
        roles = self.workspace.roles_of(user)
        return user in self.workspace.admins or any(r.app is self and r.is_admin for r in roles)


@attrs.define(eq=False, repr=False)
class StoredWorkspace:
    name: str
    root: StoredGroup = attrs.field(factory=lambda: StoredGroup("ROOT", "全社"))
    apps: list[StoredApplication] = attrs.field(factory=list)
    admins: set[StoredUser] = attrs.field(factory=set)
    #: The operations that UnauthorizedCall may run, and the user that each runs as.
    public: dict[str, StoredUser] = attrs.field(factory=dict)
    id: str = attrs.field(factory=new_id)

    def stores(self) -> Iterator[StoredDatastore]:
        return (store for app in self.apps for store in app.stores)

    def has(self, user: StoredUser) -> bool:
        return any(user.id in group.members for group in self.root.walk())

    def roles_of(self, user: StoredUser) -> list[StoredRole]:
        """The roles that a user holds here, in person or through a group."""
        inherited = [r for g in self.root.walk() if user.id in g.members for r in g.roles]
        return [r for r in dict.fromkeys(user.roles + inherited) if r.app.workspace is self]

    def admit(self, user: StoredUser, group: StoredGroup | None = None) -> None:
        (group or self.root).members[user.id] = user
        user.workspace = user.workspace or self


@attrs.define(eq=False, repr=False)
class StoredFile:
    name: str
    content_type: str
    content: bytes
    workspace: StoredWorkspace
    user_id: str
    #: Where it was uploaded to. They are empty for a file that was uploaded alone.
    store_id: str = ""
    item_id: str = ""
    field_id: str = ""
    deleted: bool = False
    created_at: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class Ticket:
    """A confirmation or password reset that was mailed and is not yet used up."""

    user: StoredUser
    opened: bool = False
    created_at: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class StoredImportJob:
    store: StoredDatastore
    keyed: bool
    errors: list[Json] = attrs.field(factory=list)
    finished_at: datetime | None = None
    created_at: datetime = attrs.field(factory=now)
    temp_datastore_id: str = attrs.field(factory=new_id)
    stream_id: str = attrs.field(factory=lambda: secrets.token_hex(64))
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class World:
    """The root of the state. Hold `lock` to read or change any of it."""

    lock: threading.RLock = attrs.field(factory=threading.RLock)
    workspaces: list[StoredWorkspace] = attrs.field(factory=list)
    users: dict[str, StoredUser] = attrs.field(factory=dict)
    tokens: dict[str, StoredUser] = attrs.field(factory=dict)
    files: dict[str, StoredFile] = attrs.field(factory=dict)
    confirmations: dict[str, Ticket] = attrs.field(factory=dict)
    resets: dict[str, Ticket] = attrs.field(factory=dict)
    outbox: list[Mail] = attrs.field(factory=list)
    imports: list[StoredImportJob] = attrs.field(factory=list)
    listeners: list[Callable[[StoredDatastore, StoredHistory], None]] = attrs.field(factory=list)
    max_page_size: int | None = None
    import_delay: float = 0
    default_order: str = "oldest"
    cut_stamps: bool = False
    clock: Callable[[], datetime] = now
    ignored_keys: set[str] = attrs.field(factory=set)
    #: Replies to searches, by request. None while the cache is off.
    search_cache: dict[str, object] | None = None

    def stamp(self) -> datetime:
        """The time to put on an item that is written now."""
        return to_millisecond(self.clock())

    def show_stamp(self, stamp: datetime) -> str:
        return format_instant(stamp.replace(microsecond=0) if self.cut_stamps else stamp)

    def touch(self) -> None:
        """Note a change that the rows of any datastore could show, such as a user's name."""
        for workspace in self.workspaces:
            for store in workspace.stores():
                store.touch()

    def add_user(self, user: StoredUser) -> StoredUser:
        self.users[user.id] = user
        return user

    def find_user(self, email: str | None, user_code: str | None = None) -> StoredUser | None:
        """The first user who has this address and this code, of those that are given."""
        if not email and not user_code:
            return None
        return next(
            (
                user
                for user in self.users.values()
                if email in (None, user.email) and user_code in (None, user.user_code)
            ),
            None,
        )

    def issue_token(self, user: StoredUser) -> str:
        token = f"sandbox-{secrets.token_hex(16)}"
        self.tokens[token] = user
        return token

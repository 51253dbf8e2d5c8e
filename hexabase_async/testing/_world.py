"""Everything a sandbox remembers, above the level of one datastore."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Callable, Iterator
from datetime import datetime

import attrs

from ._store import Column, Datastore, History
from ._wire import Json, new_id, now

#: A reserved name, so that nothing that follows the link reaches a host.
PICTURE = "https://sandbox.invalid/default.png"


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
class User:
    email: str
    name: str
    password: str | None = None
    user_code: str | None = None
    exclusive_w_id: str | None = None
    email_sent: bool = False
    workspace: Workspace | None = None
    roles: list[Role] = attrs.field(factory=list)
    created_at: datetime = attrs.field(factory=now)
    last_login: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class Role:
    app: Application
    display_id: str
    name: str
    id: str = attrs.field(factory=new_id)

    @property
    def is_admin(self) -> bool:
        return self.display_id == "ADMIN"


@attrs.define(eq=False, repr=False)
class Group:
    display_id: str
    name: str
    parent: Group | None = None
    children: list[Group] = attrs.field(factory=list)
    members: dict[str, User] = attrs.field(factory=dict)
    roles: list[Role] = attrs.field(factory=list)
    id: str = attrs.field(factory=new_id)

    def walk(self) -> Iterator[Group]:
        yield self
        for child in self.children:
            yield from child.walk()

    def everyone(self) -> dict[str, User]:
        """The members of this group and of all below it."""
        return {u.id: u for group in self.walk() for u in group.members.values()}


@attrs.define(eq=False, repr=False)
class Report:
    """A view of one datastore. A chart is one whose two columns are its label and its value."""

    display_id: str
    store: Datastore
    #: By `rpf_id`.
    columns: dict[str, Column]
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False, repr=False)
class Application:
    workspace: Workspace
    display_id: str
    stores: list[Datastore] = attrs.field(factory=list)
    reports: list[Report] = attrs.field(factory=list)
    charts: list[Report] = attrs.field(factory=list)
    roles: list[Role] = attrs.field(factory=list)
    id: str = attrs.field(factory=new_id)

    def is_admin(self, user: User) -> bool:
        roles = self.workspace.roles_of(user)
        return user in self.workspace.admins or any(r.app is self and r.is_admin for r in roles)


@attrs.define(eq=False, repr=False)
class Workspace:
    name: str
    root: Group = attrs.field(factory=lambda: Group("ROOT", "全社"))
    apps: list[Application] = attrs.field(factory=list)
    admins: set[User] = attrs.field(factory=set)
    id: str = attrs.field(factory=new_id)

    def stores(self) -> Iterator[Datastore]:
        return (store for app in self.apps for store in app.stores)

    def has(self, user: User) -> bool:
        return any(user.id in group.members for group in self.root.walk())

    def roles_of(self, user: User) -> list[Role]:
        """The roles that a user holds here, in person or through a group."""
        inherited = [r for g in self.root.walk() if user.id in g.members for r in g.roles]
        return [r for r in dict.fromkeys(user.roles + inherited) if r.app.workspace is self]

    def admit(self, user: User, group: Group | None = None) -> None:
        (group or self.root).members[user.id] = user
        user.workspace = user.workspace or self


@attrs.define(eq=False, repr=False)
class StoredFile:
    name: str
    content_type: str
    content: bytes
    store: Datastore
    item_id: str
    field_id: str
    user_id: str
    deleted: bool = False
    created_at: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class Ticket:
    """A confirmation or password reset that was mailed and is not yet used up."""

    user: User
    opened: bool = False
    created_at: datetime = attrs.field(factory=now)
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class ImportJob:
    store: Datastore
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
    workspaces: list[Workspace] = attrs.field(factory=list)
    users: dict[str, User] = attrs.field(factory=dict)
    tokens: dict[str, User] = attrs.field(factory=dict)
    files: dict[str, StoredFile] = attrs.field(factory=dict)
    confirmations: dict[str, Ticket] = attrs.field(factory=dict)
    resets: dict[str, Ticket] = attrs.field(factory=dict)
    outbox: list[Mail] = attrs.field(factory=list)
    imports: list[ImportJob] = attrs.field(factory=list)
    listeners: list[Callable[[Datastore, History], None]] = attrs.field(factory=list)
    max_page_size: int | None = None
    import_delay: float = 0

    def touch(self) -> None:
        """Note a change that the rows of any datastore could show, such as a user's name."""
        for workspace in self.workspaces:
            for store in workspace.stores():
                store.touch()

    def add_user(self, user: User) -> User:
        self.users[user.id] = user
        return user

    def find_user(self, email: str | None, user_code: str | None = None) -> User | None:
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

    def issue_token(self, user: User) -> str:
        token = f"sandbox-{secrets.token_hex(16)}"
        self.tokens[token] = user
        return token

"""The sandbox as a test sees it."""

import math
import os
import random
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Literal, Self, cast

from aiohttp import web

from ._api import ROUTER
from ._backups import add_datastores, new_users, read_blueprint
from ._dispatch import Dispatcher
from ._faults import Fault, FaultRule, RequestRecord
from ._hub import Hub
from ._query import ORDERS
from ._records import find
from ._sample import sample_orders
from ._server import ServerThread
from ._table import Field, Table
from ._wire import new_id
from ._world import (
    Mail,
    StoredApplication,
    StoredDatastore,
    StoredReport,
    StoredRole,
    StoredUser,
    StoredWorkspace,
    World,
)

_Order = Literal["oldest", "newest", "updated", "scattered"]

_PASSWORD = "sandbox-password"


class Sandbox:
    """A Hexabase stand-in on 127.0.0.1, served from a daemon thread.

    Use it in `with` or `async with`, or call `start()` and `close()`. Every method is a plain,
    thread-safe call. It begins with one administrator and one workspace, `"Sales"`. Methods raise
    `ValueError` for a name that is unknown or already taken.

    Args:
        port: The port to listen on; 0 takes a free one.

    Attributes:
        email: The administrator's address.
        password: The administrator's first password.
        user_id: The administrator's id.
        workspace: The first workspace's name.
        workspace_id: Its id.
    """

    def __init__(self, port: int = 0) -> None:
        self._port = port
        self._world = World()
        self._dispatcher = Dispatcher(self._world)
        self._hub = Hub(self._world)
        self._server: ServerThread | None = None
        self.email = "admin@example.com"
        self.password = _PASSWORD
        admin = StoredUser(self.email, "管理者", self.password, "admin")
        self.user_id = self._world.add_user(admin).id
        self._everywhere = [admin]
        self.workspace = "Sales"
        self.workspace_id = self.add_workspace(self.workspace)

    def start(self) -> Self:
        """Start serving; after `close()`, on the same port and with the same state.

        Raises:
            OSError: The port is taken.
        """
        with self._world.lock:
            if not self._server:
                routes = [
                    web.get("/hub", self._hub.handle),
                    web.route("*", r"/{path:[\s\S]*}", self._dispatcher.handle),
                ]
                self._server = ServerThread(routes, self._port)
                self._port = self._server.port
        return self

    def close(self) -> None:
        """Stop serving and cut every open connection. It can be repeated."""
        with self._world.lock:
            server, self._server = self._server, None
        if server:
            server.stop()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self.start()

    async def __aexit__(self, *exc_info: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        """The base URL to give a client."""
        if not self._port:
            raise RuntimeError("the sandbox has no address until it is started")
        return f"http://127.0.0.1:{self._port}"

    # Users and workspaces

    def add_workspace(self, name: str) -> str:
        """Add a workspace and return its id. Names can repeat, as they can on Hexabase."""
        with self._world.lock:
            workspace = StoredWorkspace(name, admins={self._user(None)})
            self._world.workspaces.append(workspace)
            for user in self._everywhere:
                workspace.admit(user)
            return workspace.id

    def add_user(
        self,
        email: str,
        *,
        password: str = _PASSWORD,
        name: str | None = None,
        user_code: str | None = None,
    ) -> str:
        """Add a member of every workspace, who is no administrator, and return the user's id."""
        with self._world.lock:
            if self._world.find_user(email, user_code):
                raise ValueError(f"the user {email} already exists")
            user = StoredUser(email, name or email.partition("@")[0], password, user_code)
            self._admit(user)
            return user.id

    def add_role(
        self, app: str, display_id: str, *, name: str | None = None, workspace: str | None = None
    ) -> str:
        """Add a role to an application, which starts with `ADMIN` and `MEMBER`; return its id."""
        with self._world.lock:
            owner = self._app(app, self._workspace(workspace))
            if find(owner.roles, display_id):
                raise ValueError(f"{app} already has the role {display_id!r}")
            owner.roles.append(role := StoredRole(owner, display_id, name or display_id))
            return role.id

    def issue_token(self, email: str | None = None) -> str:
        """A valid token for a user, by default the administrator, without a Login request."""
        with self._world.lock:
            return self._world.issue_token(self._user(email))

    def expire_tokens(self) -> None:
        """Make every token issued so far give 401."""
        with self._world.lock:
            self._world.tokens.clear()

    def select_workspace(self, workspace: str, email: str | None = None) -> None:
        """Switch a user's workspace, by name or id, as another program of that user would."""
        with self._world.lock:
            self._user(email).workspace = self._workspace(workspace)

    def make_public(self, *operations: str, workspace: str | None = None) -> None:
        """Let `unauthorized_call` run operations, such as `"ItemList"`, as the administrator."""
        for operation in operations:
            _check_operation(operation)
        with self._world.lock:
            self._workspace(workspace).public |= dict.fromkeys(operations, self._user(None))

    @property
    def outbox(self) -> list[Mail]:
        """The mail that would have been sent, oldest first."""
        return self._world.outbox

    # Data

    def add_datastore(
        self,
        app: str,
        display_id: str,
        fields: Mapping[str, str | Field],
        *,
        workspace: str | None = None,
    ) -> Table:
        """Add a datastore, and its application if that is new.

        It has the actions `CreateItem`, `UpdateItem` and `DeleteItem`, and for each status
        `MoveTo<display id>`, which is offered from every other status.

        Args:
            app: The application's display id.
            display_id: The datastore's display id.
            fields: A type or a `Field` for each field display id.
            workspace: A name or id; by default the first workspace.
        """
        with self._world.lock:
            owner = self._app(app, self._workspace(workspace))
            if find(owner.stores, display_id):
                raise ValueError(f"{app} already has the datastore {display_id!r}")
            store = StoredDatastore(self._world, owner, display_id)
            table = Table(store, self.user_id)
            for field_id, field in fields.items():
                table.add_field(field_id, field)
            owner.stores.append(store)
            return table

    def load(
        self, folder: str | os.PathLike[str], *, workspace: str | None = None
    ) -> dict[str, Table]:
        """Add a backup's application and datastores, empty, and return the tables by display id.

        They have their fields, options, lookups and statuses, and the actions that `add_datastore`
        gives. The users whom the backup's items name are added too, so `hx.restore` can fill them.
        All but the application keep their internal ids. A `calc` field stays empty, since a backup
        has no formulas. A lookup into another application points to an empty datastore,
        `NotInBackup`, unless that application was loaded first.

        Args:
            folder: What `hx.backup` wrote, with or without `schema_only`.
            workspace: A name or id; by default the first workspace.

        Raises:
            ValueError: The folder holds no readable backup, or one of its datastores exists.
        """
        blueprint = read_blueprint(Path(folder))
        saved = blueprint.application
        with self._world.lock:
            home = self._workspace(workspace)
            app = find(home.apps, saved.display_id) or StoredApplication(
                home, saved.display_id, saved.name
            )
            stores = add_datastores(self._world, app, blueprint)
            if app not in home.apps:
                home.apps.append(app)
            for user in new_users(self._world, blueprint, _PASSWORD):
                self._admit(user)
            return {store.display_id: Table(store, self.user_id) for store in stores}

    def add_report(
        self, app: str, display_id: str, table: Table, columns: Iterable[str] | None = None
    ) -> str:
        """Add a report with one row per item, of these fields or all; return its id."""
        with self._world.lock:
            if columns is None:
                columns = [column.display_id for column in table._store.visible]
            reports = self._app(app, table._store.app.workspace).reports
            return _add_view(reports, display_id, table, columns)

    def add_chart(self, app: str, display_id: str, table: Table, *, label: str, value: str) -> str:
        """Add a chart of the sum of the field `value` for each `label`; return its id."""
        with self._world.lock:
            if table._column(value).type not in ("number", "calc"):
                raise ValueError(f"a chart cannot add up {value}, which is not a number field")
            charts = self._app(app, table._store.app.workspace).charts
            return _add_view(charts, display_id, table, [label, value])

    def add_sample_data(self, items: int = 1000) -> Table:
        """Add the application `Shop`, with Japanese rows, and return its `Orders` table.

        It also has the datastore `Customers`, the report `Summary` and the chart `ByStatus`.
        """
        orders = sample_orders(self.add_datastore, items)
        self.add_report(
            "Shop", "Summary", orders, columns=["Code", "Title", "Total", "Status", "Due"]
        )
        self.add_chart("Shop", "ByStatus", orders, label="Status", value="Total")
        return orders

    # Traffic

    @property
    def requests(self) -> list[RequestRecord]:
        """Every API request so far, in order of arrival. Clear it to start counting afresh."""
        return self._dispatcher.requests

    def count(self, operation: str) -> int:
        """How many of `requests` are of this operation, such as `"Login"`."""
        _check_operation(operation)
        return sum(record.operation == operation for record in list(self.requests))

    @property
    def peak_concurrency(self) -> int:
        """The most requests in progress at once. They overlap only when there is latency."""
        return self._dispatcher.peak_concurrency

    @peak_concurrency.setter
    def peak_concurrency(self, value: int) -> None:
        self._dispatcher.peak_concurrency = value

    @property
    def latency(self) -> float:
        """Seconds that every request waits before it is handled."""
        return self._dispatcher.latency

    @latency.setter
    def latency(self, seconds: float) -> None:
        self._dispatcher.latency = seconds

    @property
    def max_page_size(self) -> int | None:
        """A cap that silently replaces a larger `per_page`, for items and reports."""
        return self._world.max_page_size

    @max_page_size.setter
    def max_page_size(self, size: int | None) -> None:
        self._world.max_page_size = size

    @property
    def default_order(self) -> _Order:
        """The order of an unsorted search, and of ties. Hexabase publishes none.

        `"oldest"` first (the default), `"newest"` first, the latest `"updated"` first, or
        `"scattered"`, which is fixed but has nothing to do with time.
        """
        return cast(_Order, self._world.default_order)

    @default_order.setter
    def default_order(self, order: _Order) -> None:
        if order not in ORDERS:
            raise ValueError(f"default_order is one of {', '.join(ORDERS)}, not {order!r}")
        with self._world.lock:
            self._world.default_order = order
            self._world.touch()

    @property
    def search_cache(self) -> bool:
        """Whether a repeated search without `no_cache` gets its first reply again. Off at first.

        No write clears the cache, which is the worst case. Setting this does.
        """
        return self._world.search_cache is not None

    @search_cache.setter
    def search_cache(self, on: bool) -> None:
        self._world.search_cache = {} if on else None

    @property
    def cut_stamps(self) -> bool:
        """Whether `created_at` and `updated_at` are shown to the second. Off at first.

        Conditions and sorting still use the milliseconds.
        """
        return self._world.cut_stamps

    @cut_stamps.setter
    def cut_stamps(self, on: bool) -> None:
        with self._world.lock:
            self._world.cut_stamps = on
            self._world.touch()

    @property
    def clock(self) -> Callable[[], datetime]:
        """Gives the server's time, as an aware datetime, for item stamps and the `Date` header."""
        return self._world.clock

    @clock.setter
    def clock(self, clock: Callable[[], datetime]) -> None:
        self._world.clock = clock

    @property
    def ignored_keys(self) -> set[str]:
        """Keys of a body or a condition that have no effect, as on an older server. Add to it."""
        return self._world.ignored_keys

    @ignored_keys.setter
    def ignored_keys(self, keys: Iterable[str]) -> None:
        self._world.ignored_keys = set(keys)

    @property
    def import_delay(self) -> float:
        """Seconds for which an import job runs before its rows appear: none at first."""
        return self._world.import_delay

    @import_delay.setter
    def import_delay(self, seconds: float) -> None:
        self._world.import_delay = seconds

    def inject(
        self,
        fault: Fault,
        operation: str | None = None,
        *,
        times: int | None = 1,
        after: int = 0,
        rate: float = 1.0,
        seed: int = 0,
        when: Callable[[RequestRecord], object] | None = None,
    ) -> None:
        """Order a fault for requests to come.

        Args:
            fault: What goes wrong.
            operation: The vendor's name of the operation to hit; None for any.
            times: How many requests it hits; None for no end.
            after: How many matching requests to let through first.
            rate: The chance that it hits a matching request.
            seed: Makes that chance repeatable.
            when: A further test of the request. It runs on the sandbox's thread, and may call the
                sandbox's methods.
        """
        if operation is not None:
            _check_operation(operation)
        if not 0 <= rate <= 1:
            raise ValueError(f"rate must be between 0 and 1, not {rate}")
        limit = math.inf if times is None else times
        rule = FaultRule(fault, operation, limit, after, rate, random.Random(seed), when)
        self._dispatcher.rules.append(rule)

    def clear_faults(self) -> None:
        """Withdraw every injected fault."""
        self._dispatcher.rules.clear()

    # Realtime

    @property
    def hub_url(self) -> str:
        """The SignalR hub, which announces actions and comments. It wants `?token=`."""
        return f"{self.url}/hub"

    @property
    def hub_connections(self) -> int:
        """How many hub connections are open and past their handshake."""
        return self._hub.connections

    @property
    def hub_ping_interval(self) -> float:
        """Idle seconds between the hub's pings: 15 at first. Set it before connecting."""
        return self._hub.ping_interval

    @hub_ping_interval.setter
    def hub_ping_interval(self, seconds: float) -> None:
        self._hub.ping_interval = seconds

    def drop_hub_connections(self) -> None:
        """Reset every open hub connection."""
        if server := self._server:
            server.call(self._hub.drop)

    def silence_hub_connections(self) -> None:
        """Keep the open hub connections, but send nothing more on them. New ones work."""
        if server := self._server:
            server.call(self._hub.silence)

    def _admit(self, user: StoredUser) -> None:
        self._everywhere.append(self._world.add_user(user))
        for workspace in self._world.workspaces:
            workspace.admit(user)

    def _user(self, email: str | None) -> StoredUser:
        user = self._world.users[self.user_id] if email is None else self._world.find_user(email)
        if not user:
            raise ValueError(f"the sandbox has no user {email!r}")
        return user

    def _workspace(self, ref: str | None) -> StoredWorkspace:
        for workspace in self._world.workspaces:
            if ref in (None, workspace.id, workspace.name):
                return workspace
        raise ValueError(f"the sandbox has no workspace {ref!r}")

    def _app(self, display_id: str, workspace: StoredWorkspace) -> StoredApplication:
        if not (app := find(workspace.apps, display_id)):
            workspace.apps.append(app := StoredApplication(workspace, display_id))
        return app


def _add_view(
    views: list[StoredReport], display_id: str, table: Table, fields: Iterable[str]
) -> str:
    if find(views, display_id):
        raise ValueError(f"the display id {display_id!r} is taken")
    views.append(
        StoredReport(display_id, table._store, {new_id(): table._column(f) for f in fields})
    )
    return views[-1].id


def _check_operation(name: str) -> None:
    if not any(route.operation == name for route in ROUTER.routes):
        raise ValueError(f"the sandbox knows no operation named {name!r}")

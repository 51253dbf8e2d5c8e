"""The async client: settings in, resources out."""

from __future__ import annotations

import os
import re
import ssl
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from datetime import tzinfo
from typing import Any, Literal, Self, Unpack

import aiohttp

from .core.auth import credentials
from .core.deadline import limit
from .core.environment import ClientOptions, read_environment
from .core.handle import Handle
from .core.http.transport import Transport
from .core.operation import ad_hoc, require_id
from .core.settings import Attempt, Retry, Settings
from .core.workspace import WorkspaceSession
from .errors import ValidationError
from .models._codecs import JAPAN
from .models.backups import BackupResult, RestoreResult
from .resources import routes
from .resources.account.auth import AsyncAuth
from .resources.account.handle import AsyncAccount
from .resources.admin.applications import AsyncApplications
from .resources.admin.groups import AsyncGroups
from .resources.admin.roles import AsyncRoles
from .resources.admin.users import AsyncUsers
from .resources.admin.workspaces import AsyncWorkspaces
from .resources.backups.application import LiveApplication
from .resources.backups.restoring import ApplicationRestore
from .resources.backups.saving import backup
from .resources.base import ItemOrId, Scope
from .resources.cache import ServiceCache
from .resources.catalog import Catalog
from .resources.datastore.handle import AsyncDatastore
from .resources.events import AsyncWatch
from .resources.files import AsyncFiles
from .resources.items.create import CONFIRM_SECONDS
from .resources.reports.chart import AsyncChart
from .resources.reports.report import AsyncReport
from .resources.search import AsyncSearch
from .resources.tasks import AsyncTasks
from .transfers.streaming import OnProgress


class AsyncHexabase(Handle):
    """The async client. Building one does no I/O and needs no loop: it logs in on first use.

    Give `email` or `user_code` with `password`, or `token`, or `token_provider`. With none of
    them, only the public routes work.

    Example:
        ```python
        async with AsyncHexabase(url, email=email, password=password, workspace="Sales") as hx:
            items = await hx.datastore("Shop", "Orders").search().all()
        ```

    Args:
        base_url: The API's address, which differs by tenant. It may have a path prefix.
        exclusive_w_id: The workspace id, for an account that is confined to one workspace.
        token: A token that is used as it is, and cannot be renewed.
        token_provider: A plain or async function that gives a token. It is called on first use,
            and once more each time that the token is refused.
        workspace: The id or name of the workspace to work in. Without it the user's current one
            is used, which another program can change at any time.
        max_concurrency: The most requests in flight at once, over the whole client.
        timeout: Seconds for one attempt, not counting time in our queue; for a file transfer,
            it is an idle time-out. The default outlasts the two 60-second stages of a report.
        retry: How requests that are safe to repeat are retried.
        timezone: The zone in which `date` fields are read and written. UTC+9 by default.
        http_session: Your own aiohttp session, which is left open and unchanged.
        max_reply_size: The largest reply to accept, in bytes after decompression. It does not
            apply to downloads.
        ca: A PEM file of private CAs to trust besides the system's, or your own `SSLContext`.
            Without it, `REQUESTS_CA_BUNDLE` is used if it is set.
        on_attempt: A plain or async function that gets an `Attempt` after each HTTP exchange.
        hub_url: The address of the SignalR hub, for realtime events.
        reselect_workspace: When a call is refused because another program has switched this
            user's workspace, select `workspace` again and repeat the call once. It is off by
            default, because it redirects that other program.

    Raises:
        ValidationError: A setting is missing, wrong or contradicts another.
    """

    def __init__(
        self,
        base_url: str,
        *,
        email: str | None = None,
        user_code: str | None = None,
        password: str | None = None,
        exclusive_w_id: str | None = None,
        token: str | None = None,
        token_provider: credentials.TokenProvider | None = None,
        workspace: str | None = None,
        max_concurrency: int = 16,
        timeout: float = 130.0,
        retry: Retry | None = None,
        timezone: tzinfo = JAPAN,
        http_session: aiohttp.ClientSession | None = None,
        max_reply_size: int = 64 * 2**20,
        ca: ssl.SSLContext | str | os.PathLike[str] | None = None,
        on_attempt: Callable[[Attempt], object] | None = None,
        hub_url: str | None = None,
        reselect_workspace: bool = False,
    ) -> None:
        settings = Settings(
            base_url=base_url,
            hub_url=hub_url,
            max_concurrency=max_concurrency,
            timeout=timeout,
            retry=Retry() if retry is None else retry,
            timezone=timezone,
            max_reply_size=max_reply_size,
            ca=ca,
            on_attempt=on_attempt,
        )
        chosen = credentials.choose(
            email=email,
            user_code=user_code,
            password=password,
            exclusive_w_id=exclusive_w_id,
            token=token,
            token_provider=token_provider,
        )
        if not isinstance(reselect_workspace, bool):
            raise ValidationError("reselect_workspace must be True or False")
        transport = Transport(settings, http_session)
        self._session = WorkspaceSession(transport, chosen, workspace, reselect=reselect_workspace)
        self._catalog = Catalog(self._session, ServiceCache())

    @classmethod
    def from_env(cls, **options: Unpack[ClientOptions]) -> Self:
        """Build a client from the environment. Keyword arguments win over it.

        It reads `HEXABASE_BASE_URL`, `HEXABASE_EMAIL`, `HEXABASE_PASSWORD`, `HEXABASE_TOKEN`,
        `HEXABASE_WORKSPACE` and `HEXABASE_HUB_URL`. An empty variable counts as unset.

        Raises:
            ValidationError: A variable is missing, wrong or contradicts another.
        """
        return cls(**read_environment(options))

    def with_token(self, token: str, *, workspace: str | None = None) -> Self:
        """A client that acts as one end user, over this client's connections and limit.

        Call it on every web request: it does no I/O, and schemas fetched with the same token are
        reused. The new client never uses this client's credentials and never selects a workspace.
        It needs no closing, and works until this client is closed.

        Args:
            workspace: The workspace whose datastores it addresses: this client's by default. If
                the user has another one selected, calls may fail but do not land there.
        """
        chosen = credentials.choose(token=token)
        if not isinstance(chosen, credentials.FixedToken):
            raise ValidationError("token must be the end user's token, not None")
        login, shared = self._session.login, self._catalog.shared
        if workspace is None:
            workspace = login.workspace_id or login.workspace
        session = WorkspaceSession(self._session.transport, chosen, workspace, guest=True)
        workspace = session.login.workspace
        # An id needs no look-up. A name does, since each user's list may give it another meaning.
        if workspace == login.workspace_id or re.fullmatch("[0-9a-f]{24}", workspace or ""):
            session.resume(workspace)
        child = object.__new__(type(self))
        child._session = session
        child._catalog = Catalog(session, shared, shared.store_for(chosen.token, workspace))
        return child

    def deadline(self, seconds: float) -> AbstractContextManager[None]:
        """Limit the time of all calls in a `with` block, with their queueing, logins and retries.

        It belongs to the thread or task, so it covers calls on any client, such as those from
        `with_token`. Tasks that the block starts have it too, until the block ends. Of nested
        deadlines the nearest counts. Your own code is never interrupted.

        A read, or a write that was not sent, then raises `DeadlineError`. A write in flight raises
        `OutcomeUnknownError`. A bulk write stops, and lists its remaining rows as `unsent`.

        Example:
            `with hx.deadline(5):` and then `item = await orders.get(item_id)`
        """
        return limit(seconds)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._session.settings.base_url}>"

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Close the connections. It can be repeated, and does not log out."""
        await self._session.aclose()

    @property
    def auth(self) -> AsyncAuth:
        """Logging in and out by hand."""
        return AsyncAuth(self._session, self._catalog)

    @property
    def account(self) -> AsyncAccount:
        """The user's own account: profile, registration and passwords."""
        return AsyncAccount(self._session, self._catalog)

    @property
    def workspaces(self) -> AsyncWorkspaces:
        """Workspaces."""
        return AsyncWorkspaces(self._session, self._catalog)

    @property
    def groups(self) -> AsyncGroups:
        """Groups and their tree."""
        return AsyncGroups(self._session, self._catalog)

    @property
    def users(self) -> AsyncUsers:
        """Users and invitations."""
        return AsyncUsers(self._session, self._catalog)

    @property
    def roles(self) -> AsyncRoles:
        """The roles of users and groups."""
        return AsyncRoles(self._session, self._catalog)

    @property
    def applications(self) -> AsyncApplications:
        """Applications, their datastores and their functions."""
        return AsyncApplications(self._session, self._catalog)

    @property
    def files(self) -> AsyncFiles:
        """Stored files, by id."""
        return AsyncFiles(self._session, self._catalog)

    @property
    def tasks(self) -> AsyncTasks:
        """The server's background tasks."""
        return AsyncTasks(self._session, self._catalog)

    @property
    def search(self) -> AsyncSearch:
        """Full-text search and saved filters."""
        return AsyncSearch(self._session, self._catalog)

    def datastore(self, app: str, id: str) -> AsyncDatastore:
        """A datastore, by the display ids or internal ids of its application and itself."""
        app, id = require_id(app, "app"), require_id(id, "datastore")
        return AsyncDatastore(Scope(self._session, self._catalog, app, id))

    def report(self, app: str, id: str) -> AsyncReport:
        """A data report, by the display ids or internal ids of its application and itself."""
        app, id = require_id(app, "app"), require_id(id, "report")
        return AsyncReport(self._session, self._catalog, app, id)

    def chart(self, app: str, id: str) -> AsyncChart:
        """A dashboard chart, by the display ids or internal ids of its application and itself."""
        app, id = require_id(app, "app"), require_id(id, "chart")
        return AsyncChart(self._session, self._catalog, app, id)

    def watch(self, items: ItemOrId | Iterable[ItemOrId], *, buffer: int = 1000) -> AsyncWatch:
        """Realtime events for one item or many, over one connection to `hub_url`.

        Entering returns once the connection is up. After that it reconnects by itself, and yields
        an `EventsMissed` among the `ItemEvent`s wherever there may be a gap.

        Example:
            `async with hx.watch(item) as events:` and then `async for event in events:`

        Args:
            buffer: How many unread events are kept. Beyond it the oldest are dropped.

        Raises:
            ValidationError: The client has no `hub_url`, or there are no items.
            TransportError: On entering, the hub could not be reached.
            AuthenticationError: The credentials were refused, on entering or on reconnecting.
        """
        return AsyncWatch(self._session, items, buffer)

    async def backup(
        self,
        app: str,
        folder: str | os.PathLike[str],
        *,
        schema_only: bool = False,
        missing_files: Literal["raise", "skip"] = "raise",
        on_progress: OnProgress | None = None,
    ) -> BackupResult:
        """Save the fields, items and files of every datastore that the user can see in `app`.

        The backup that `folder` holds is replaced only once the new one is whole. Datastores are
        read one after another, so it is not a snapshot of one instant.

        Args:
            schema_only: Save no items, files or users.
            missing_files: `"skip"` goes on without a file that gives 403 or 404, and lists it.
            on_progress: Called with the items saved so far and their total, if known.

        Raises:
            ValidationError: The folder holds another application's backup, or `schema_only`
                would replace a backup that has items.
            ConflictError: Another backup is being written there, the folder's restore into `app`
                is not finished, or a field or an option was renamed or deleted meanwhile.
        """
        live = LiveApplication(self._session, self._catalog, require_id(app, "app"))
        return await backup(live, folder, schema_only, missing_files, on_progress)

    async def restore(
        self,
        folder: str | os.PathLike[str],
        app: str,
        *,
        dry_run: bool = False,
        dangling: Literal["raise", "clear"] = "raise",
        journal: str | os.PathLike[str] | None = None,
        create_actions: Mapping[str, str] | None = None,
        status_actions: Mapping[str, Collection[str]] | None = None,
        confirm_within: float = CONFIRM_SECONDS,
        on_progress: OnProgress | None = None,
    ) -> RestoreResult:
        """Fill the datastores of `app`, which must exist and be empty, from a backup.

        Everything is checked before the first write, and nothing is ever deleted. However a run
        ends, calling it again finishes the work and doubles nothing.

        Args:
            dry_run: Stop after the checks.
            dangling: `"clear"` leaves out each option, user or lookup's item that is gone. An item
                whose status is gone keeps the status of a new one.
            journal: The file that records the work, or a folder for it. By default in `folder`.
            create_actions: By datastore, the action that creates its items, where it has several.
            status_actions: By datastore, the actions to run where several lead to one status.
            confirm_within: The seconds to wait for an item whose create had no reply, both at the
                time and before a later run creates it again.
            on_progress: Called with the items that exist so far and their total.

        Raises:
            ValidationError: The backup is damaged, or does not fit the target. Nothing was written.
            PartialFailureError: Items failed, or the run was stopped. Its `problems` name the first
                100, and its `result` is the `RestoreResult`.
            ConflictError: Another restore into `app` is running, on this machine or this journal.
        """
        return await ApplicationRestore(
            app=LiveApplication(self._session, self._catalog, require_id(app, "app")),
            folder=folder,
            dry_run=dry_run,
            dangling=dangling,
            journal=journal,
            create_actions=create_actions,
            status_actions=status_actions,
            confirm_within=confirm_within,
            on_progress=on_progress,
        ).run()

    async def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, Any] | None = None,
        json: Any = None,
        data: Mapping[str, Any] | None = None,
        files: routes.FormFiles | None = None,
        effect: Literal["read", "write"] = "write",
        auth: bool = True,
        raw: bool = False,
    ) -> Any:
        """Call a route that has no method here, with the same login and error handling.

        Args:
            path: Such as `/api/v0/templates`. Percent-encode any id that you put in it.
            params: The query. None is left out.
            json: A JSON body.
            data: The fields of a form. None is left out, and a list repeats its key.
            files: The files of a form, by the name of their part. Each is a source as for
                `files.upload`, `(name, source)`, `(name, source, content_type)`, or a list of
                those. With `files`, even if it is empty, the form is multipart.
            effect: `"read"` lets the request be retried. The verb does not tell: some GETs write.
            auth: False sends no token.
            raw: Give the reply's bytes. JSON that reports an error under a 2xx status still raises,
                except from a GET, whose reply may be a stored file.

        Returns:
            The decoded JSON, or None for an empty reply. With `raw`, bytes.
        """
        operation = ad_hoc(method, path, effect, auth)
        return await routes.request(
            self._session, operation, query=params, json=json, data=data, files=files, raw=raw
        )

    async def unauthorized_call(
        self,
        workspace_id: str,
        method: str,
        path: str,
        *,
        json: Any = None,
        effect: Literal["read", "write"] = "write",
        raw: bool = False,
    ) -> Any:
        """Call a route that a workspace has opened to the public, as for a public page.

        It needs no credentials, and sends no token even if the client has one. The other
        arguments and the result are those of `request`.

        Args:
            workspace_id: The internal id. A name cannot be looked up without a login.
        """
        return await routes.unauthorized_call(
            self._session, workspace_id, method, path, json, effect, raw
        )

"""The blocking client."""

from __future__ import annotations

import os
import ssl
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from datetime import tzinfo
from typing import Self, Unpack

from ..client import AsyncHexabase
from ..core.deadline import limit
from ..core.environment import ClientOptions, read_environment
from ..core.settings import Attempt, Retry
from ..errors import ValidationError
from ..models._codecs import JAPAN
from ..resources.base import ItemOrId
from .account import Account, Auth
from .admin import Applications, Groups, Roles, Users, Workspaces
from .datastore import Datastore
from .facade import Facade, blocking
from .portal import Portal, off_loop
from .reports import Chart, Report
from .resources import Files, Search, Tasks, Watch


class Hexabase(Facade[AsyncHexabase]):
    """The blocking client: the names and arguments of `AsyncHexabase`, with no `await`.

    Share one between threads. It also works inside a running event loop and after a fork. Its
    requests run on one background thread, which starts on first use. Your callbacks and iterables
    run on the thread that made the call; `token_provider` and `on_attempt`, on a worker thread.

    `http_session` must be None, since an aiohttp session belongs to the loop that made it.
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
        token_provider: Callable[[], str] | None = None,
        workspace: str | None = None,
        max_concurrency: int = 16,
        timeout: float = 130.0,
        retry: Retry | None = None,
        timezone: tzinfo = JAPAN,
        http_session: None = None,
        max_reply_size: int = 64 * 2**20,
        ca: ssl.SSLContext | str | os.PathLike[str] | None = None,
        on_attempt: Callable[[Attempt], object] | None = None,
        hub_url: str | None = None,
        reselect_workspace: bool = False,
    ) -> None:
        if http_session is not None:
            raise ValidationError(
                "http_session belongs to your event loop, and the blocking client runs its own; "
                "use AsyncHexabase"
            )
        client = AsyncHexabase(
            base_url,
            email=email,
            user_code=user_code,
            password=password,
            exclusive_w_id=exclusive_w_id,
            token=token,
            token_provider=off_loop(token_provider),
            workspace=workspace,
            max_concurrency=max_concurrency,
            timeout=timeout,
            retry=retry,
            timezone=timezone,
            max_reply_size=max_reply_size,
            ca=ca,
            on_attempt=off_loop(on_attempt),
            hub_url=hub_url,
            reselect_workspace=reselect_workspace,
        )
        super().__init__(client, Portal(client.aclose))
        self._owns_portal = True

    @classmethod
    def from_env(cls, **options: Unpack[ClientOptions]) -> Self:
        """Build a client from the environment, as `AsyncHexabase.from_env` does."""
        return cls(**read_environment(options))

    def with_token(self, token: str, *, workspace: str | None = None) -> Self:
        """A client that acts as one end user, as `AsyncHexabase.with_token` gives."""
        child = object.__new__(type(self))
        Facade.__init__(child, self._async.with_token(token, workspace=workspace), self._portal)
        child._owns_portal = False
        return child

    def deadline(self, seconds: float) -> AbstractContextManager[None]:
        """Limit the time of all calls in a `with` block, as `AsyncHexabase.deadline` does."""
        return limit(seconds, self._portal.clock())

    def __repr__(self) -> str:
        return repr(self._async).replace("Async", "", 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections and stop the thread. It can be repeated, and does not log out."""
        if self._owns_portal:
            self._portal.close()
        else:
            self._portal.tidy(self._async.aclose)

    @property
    def auth(self) -> Auth:
        """Logging in and out by hand."""
        return Auth(self._async.auth, self._portal)

    @property
    def account(self) -> Account:
        """The user's own account: profile, registration and passwords."""
        return Account(self._async.account, self._portal)

    @property
    def workspaces(self) -> Workspaces:
        """Workspaces."""
        return Workspaces(self._async.workspaces, self._portal)

    @property
    def groups(self) -> Groups:
        """Groups and their tree."""
        return Groups(self._async.groups, self._portal)

    @property
    def users(self) -> Users:
        """Users and invitations."""
        return Users(self._async.users, self._portal)

    @property
    def roles(self) -> Roles:
        """The roles of users and groups."""
        return Roles(self._async.roles, self._portal)

    @property
    def applications(self) -> Applications:
        """Applications, their datastores and their functions."""
        return Applications(self._async.applications, self._portal)

    @property
    def files(self) -> Files:
        """Stored files, by id."""
        return Files(self._async.files, self._portal)

    @property
    def tasks(self) -> Tasks:
        """The server's background tasks."""
        return Tasks(self._async.tasks, self._portal)

    @property
    def search(self) -> Search:
        """Full-text search and saved filters."""
        return Search(self._async.search, self._portal)

    def datastore(self, app: str, id: str) -> Datastore:
        """A datastore, by the display ids or internal ids of its application and itself."""
        return Datastore(self._async.datastore(app, id), self._portal)

    def report(self, app: str, id: str) -> Report:
        """A data report, by the display ids or internal ids of its application and itself."""
        return Report(self._async.report(app, id), self._portal)

    def chart(self, app: str, id: str) -> Chart:
        """A dashboard chart, by the display ids or internal ids of its application and itself."""
        return Chart(self._async.chart(app, id), self._portal)

    def watch(self, items: ItemOrId | Iterable[ItemOrId], *, buffer: int = 1000) -> Watch:
        """Realtime events for one item or many, as `AsyncHexabase.watch` gives."""
        return Watch(self._async.watch(items, buffer=buffer), self._portal)

    backup = blocking(AsyncHexabase.backup)
    restore = blocking(AsyncHexabase.restore)
    request = blocking(AsyncHexabase.request)
    unauthorized_call = blocking(AsyncHexabase.unauthorized_call)

"""What a client has learnt of its workspace: internal ids and schemas, each fetched once."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

from attrs import evolve

from ..core.operation import Operation, require_id
from ..core.session import Session
from ..core.tasks import Memo
from ..errors import NotFoundError
from ..models._base import dig, entries
from ..models._choices import UnknownName
from ..models._codecs import is_internal_id
from ..models._schema import Row, Schema
from ..models._text import show, suggest
from ..models.applications import Application, DatastoreInfo
from ..models.fields import Field, Option

T = TypeVar("T")
_Listed = TypeVar("_Listed", Application, DatastoreInfo)

DATASTORE = "/api/v0/applications/{app_id}/datastores/{datastore_id}"

GET_USER_INFO = Operation("GetUserInfo", "GET", "/api/v0/userinfo", "read")
GET_APPLICATIONS = Operation(
    "GetApplicationsAndDatastores", "GET", "/api/v0/workspaces/{workspace_id}/applications", "read"
)
GET_DATASTORES = Operation(
    "GetDatastores", "GET", "/api/v0/applications/{app_id}/datastores", "read"
)
GET_FIELDS = Operation("GetDatastoreFields", "GET", DATASTORE + "/fields", "read")
GET_STATUSES = Operation("GetStatuses", "GET", "/api/v0/datastores/{datastore_id}/statuses", "read")


class Catalog:
    """One user's view of one workspace. It is never shared with another user's client."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._memo: Memo[Any] = Memo(session.pools)

    def clear(self) -> None:
        """Forget everything, as is due when the user, the workspace or a schema changes."""
        self._memo.clear()

    def forget(self, key: Hashable) -> None:
        """Forget one cached value."""
        if (value := self._memo.peek(key)) is not None:
            self._memo.discard(value)

    async def cached(self, key: Hashable, fetch: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """A value that is fetched once and shared by concurrent callers."""
        value: T = await self._memo.get(fetch, key)
        return value

    async def using(
        self, key: Hashable, fetch: Callable[[], Coroutine[Any, Any, Any]], use: Callable[[Any], T]
    ) -> T:
        """`use(value)` on a cached value, and on a fresh one if that meets an `UnknownName`."""
        value = await self.cached(key, fetch)
        try:
            return use(value)
        except UnknownName:
            self._memo.discard(value)
        value = await self.cached(key, fetch)
        try:
            return use(value)
        except UnknownName as unknown:
            raise unknown.final() from None

    async def workspace_id(self) -> str:
        """The workspace that the client was given, or else the user's current one."""
        login = self._session.login
        if login.workspace is not None:
            await login.grant()
        return login.workspace_id or await self.cached("workspace", self._current_workspace)

    async def applications(self, workspace_id: str | None = None) -> list[Application]:
        """A workspace's applications, freshly read."""
        reply = await self._session.send(
            GET_APPLICATIONS, workspace_id or await self.workspace_id()
        )
        body = reply.json()
        return reply.build(list[Application], [body] if isinstance(body, dict) else body)

    async def datastores(self, app_id: str) -> list[DatastoreInfo]:
        """An application's datastores, freshly read."""
        return (await self._session.send(GET_DATASTORES, app_id)).load(list[DatastoreInfo])

    async def application(self, app: str) -> Application:
        """The application with this display id or internal id."""
        return await self._find("application", app, "applications", self.applications)

    async def datastore(self, app: str, datastore: str) -> DatastoreInfo:
        """The datastore with this display id or internal id."""
        app_id = await self.app_id(app)

        async def live() -> list[DatastoreInfo]:
            return [found for found in await self.datastores(app_id) if not found.deleted]

        return await self._find("datastore", datastore, ("datastores", app_id), live)

    async def app_id(self, app: str) -> str:
        """An application's internal id."""
        return app if self._takes_as_given(app) else (await self.application(app)).id

    async def ids(self, app: str, datastore: str) -> tuple[str, str]:
        """The internal ids of a datastore's application and of itself."""
        if self._takes_as_given(app) and self._takes_as_given(datastore):
            return app, datastore
        found: tuple[str, str] | None = self._memo.peek(("ids", app, datastore))
        return found or await self.cached(
            ("ids", app, datastore), partial(self._ids, app, datastore)
        )

    async def app_address(self, app: str) -> str:
        """The id for a route that takes either kind: internal under `workspace=`."""
        return await self.app_id(app) if self.pinned else app

    async def address(self, app: str, datastore: str) -> tuple[str, str]:
        """The ids for a route that also takes display ids.

        Under `workspace=` they are internal: display ids repeat across workspaces, and another
        program can switch this user's workspace at any time.
        """
        return await self.ids(app, datastore) if self.pinned else (app, datastore)

    @property
    def pinned(self) -> bool:
        """Whether the client is tied to one workspace."""
        return self._session.login.workspace is not None

    def prefetch_schema(self, app: str, datastore: str) -> None:
        """Begin to fetch a schema that will be needed soon."""
        self._memo.start(*self._schema_source(app, datastore))

    async def schema(self, app: str, datastore: str, rows: Sequence[Row] = ()) -> Schema:
        """A datastore's schema, fetched again if `rows` hold a field or option that it lacks."""
        fetch, key = self._schema_source(app, datastore)
        schema: Schema = self._memo.peek(key) or await self.cached(key, fetch)
        if not (rows and schema.surprises(rows)):
            return schema
        self._memo.discard(schema)  # but not a newer one, which another page has asked for
        fresh = await self.schema(app, datastore)
        fresh.excuse(rows, schema)
        return fresh

    async def fresh_schema(self, app: str, datastore: str) -> Schema:
        """A datastore's schema, fetched again if it was cached."""
        self.forget(self._schema_source(app, datastore)[1])
        return await self.schema(app, datastore)

    def with_schema(self, app: str, datastore: str, use: Callable[[Schema], T]) -> Awaitable[T]:
        """`use(schema)`, tried again on a fresh schema if a field or option is unknown."""
        fetch, key = self._schema_source(app, datastore)
        return self.using(key, fetch, use)

    async def statuses(self, app: str, datastore: str) -> list[Option]:
        """A datastore's statuses, freshly read."""
        _, datastore_id = await self.ids(app, datastore)
        return (await self._session.send(GET_STATUSES, datastore_id)).load(list[Option])

    def _takes_as_given(self, name: str) -> bool:
        return not self.pinned and is_internal_id(name)

    def _schema_source(
        self, app: str, datastore: str
    ) -> tuple[Callable[[], Coroutine[Any, Any, Schema]], Hashable]:
        return partial(self._fetch_schema, app, datastore), ("schema", app, datastore)

    async def _fetch_schema(self, app: str, datastore: str) -> Schema:
        reply = await self._session.send(GET_FIELDS, *await self.address(app, datastore))
        body = reply.object()
        if not isinstance(body.get("fields"), dict | list):
            raise reply.unreadable("the reply has no 'fields'")
        fields = reply.build(list[Field], entries(body["fields"]))
        if any(field.type == "status" for field in fields):
            statuses = tuple(await self.statuses(app, datastore))
            fields = [evolve(f, options=statuses) if f.type == "status" else f for f in fields]
        return Schema(fields, self._session.settings.timezone)

    async def _ids(self, app: str, datastore: str) -> tuple[str, str]:
        return await self.app_id(app), (await self.datastore(app, datastore)).id

    async def _current_workspace(self) -> str:
        reply = await self._session.send(GET_USER_INFO)
        current = dig(reply.object(), "current_workspace_id")
        if not current:
            raise NotFoundError("the user has no current workspace; give workspace=")
        return reply.build(str, current)

    async def _find(
        self,
        kind: str,
        name: str,
        key: Hashable,
        fetch: Callable[[], Coroutine[Any, Any, list[_Listed]]],
    ) -> _Listed:
        require_id(name, kind)
        operation = GET_APPLICATIONS if kind == "application" else GET_DATASTORES

        def pick(listed: list[_Listed]) -> _Listed:
            for attribute in ("id", "display_id"):
                for entry in listed:
                    if getattr(entry, attribute) == name:
                        return entry
            captioned = [entry.display_id for entry in listed if entry.name == name]
            known = (entry.display_id or entry.id for entry in listed)
            raise UnknownName(
                f"the workspace has no {kind} {show(name)} that this user can see. "
                + suggest(captioned[0] if captioned else name, known),
                partial(NotFoundError, operation=operation.name),
            )

        return await self.using(key, fetch, pick)

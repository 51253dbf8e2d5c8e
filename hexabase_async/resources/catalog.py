"""What a client has learnt of its workspace: schemas, internal ids and users."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from attrs import evolve

from ..core.operation import Operation
from ..core.replies import Reply
from ..core.workspace import WorkspaceSession
from ..errors import HexabaseError, NotFoundError, WorkspaceError
from ..models._base import entries
from ..models._choices import UnknownName, UnknownUser
from ..models._codecs import codec_of, is_internal_id
from ..models._schema import Row, Schema
from ..models.fields import Field, Option
from .cache import FRESH_SECONDS, AgedValues, Cache, Fetcher, ServiceCache
from .directory import Directory
from .locator import Locator, is_closed_route

T = TypeVar("T")

DATASTORE = "/api/v0/applications/{app_id}/datastores/{datastore_id}"

GET_FIELDS = Operation("GetDatastoreFields", "GET", DATASTORE + "/fields", "read")
GET_STATUSES = Operation("GetStatuses", "GET", "/api/v0/datastores/{datastore_id}/statuses", "read")
GET_CONDITIONS = Operation(
    "GetItemSearchConditions", "GET", DATASTORE + "/items/conditions", "read"
)


class Catalog:
    """One user's view of one workspace. Nothing in it but internal ids reaches another user.

    Attributes:
        shared: What this client has in common with those made by `with_token`.
        locator: Finds applications and datastores.
    """

    def __init__(
        self, session: WorkspaceSession, shared: ServiceCache, store: AgedValues | None = None
    ) -> None:
        self._session = session
        self._cache = Cache(session.pools, store)
        self.shared = shared
        self.locator = Locator(session, self._cache, shared.ids)
        session.on_workspace = self._note_workspace
        session.resume(self._cache.store.get("workspace"))

    @property
    def directory(self) -> Directory:
        """Finds users."""
        return Directory(self._session, self._cache)

    def clear(self) -> None:
        """Forget everything, as is due when the user, the workspace or a schema changes."""
        self._cache.store.clear()
        self._cache.detach()
        self._session.forget_selection()

    def forget(self, key: Hashable) -> None:
        """Forget one cached value."""
        self._cache.store.drop(key)

    def cached(self, key: Hashable, fetch: Fetcher[T]) -> Awaitable[T]:
        """A value that is shared by concurrent callers, and fetched again after a minute."""
        return self._cache.get(key, fetch)

    async def using(self, key: Hashable, fetch: Fetcher[Any], use: Callable[[Any], T]) -> T:
        """`use(value)` on a cached value, and on a fresh one if that meets an `UnknownName`."""
        return await self._cache.using(key, fetch, partial(self._finding_users, use))

    def prefetch_schema(self, app: str, datastore: str) -> None:
        """Begin to fetch a schema that will be needed soon."""
        self._cache.prefetch(*self._schema_source(app, datastore))

    def known_schema(self, app: str, datastore: str) -> Schema | None:
        """The schema that was fetched last, however long ago."""
        found: Schema | None = self._cache.store.get(self._schema_source(app, datastore)[0])
        return found

    async def schema(self, app: str, datastore: str, rows: Sequence[Row] | None = None) -> Schema:
        """A datastore's schema.

        Args:
            rows: What it is to decode. It is fetched again if they hold an unknown field or option.
        """
        key, fetch = self._schema_source(app, datastore)
        schema = await self._cache.get(key, fetch)
        if rows and schema.surprises(rows):
            self._cache.store.drop(key, schema)  # but not a newer one, which another page asked for
            stale, schema = schema, await self._cache.get(key, fetch)
            schema.excuse(rows, stale)
        if rows is None or (self._session.guest and _names_a_status_by_id(schema, rows)):
            return await self._completed(app, datastore, schema)
        return self._best(app, datastore, schema)

    async def fresh_schema(self, app: str, datastore: str) -> Schema:
        """A datastore's schema, fetched again if it was cached."""
        schema = await self._cache.get(*self._schema_source(app, datastore), max_age=0)
        return await self._completed(app, datastore, schema)

    def with_schema(self, app: str, datastore: str, use: Callable[[Schema], T]) -> Awaitable[T]:
        """`use(schema)`, tried again once an unknown field, option or user has been looked up."""

        async def attempt(schema: Schema) -> T:
            if self._session.guest and self._best(app, datastore, schema) is schema:
                with suppress(UnknownName):
                    return await self._finding_users(use, schema)
            return await self._finding_users(use, await self._completed(app, datastore, schema))

        return self._cache.using(*self._schema_source(app, datastore), attempt)

    async def statuses(self, app: str, datastore: str) -> list[Option]:
        """A datastore's statuses, freshly read. Without GetStatuses they have no display ids."""
        try:
            _, datastore_id = await self.locator.ids(app, datastore)
            reply = await self._session.send_plainly(GET_STATUSES, datastore_id)
            return reply.load(list[Option])
        except HexabaseError as error:
            if not is_closed_route(error):
                raise
            session, before = self._session, self._session.known_workspace_id
            may_have_moved = before and error.status == 404 and not session.pinned
            if may_have_moved and await session.selected() not in (None, before):
                return await self.statuses(app, datastore)
        fields = await self.search_fields(app, datastore)
        return [status for field in fields if codec_of(field).is_status for status in field.options]

    async def search_fields(self, app: str, datastore: str) -> list[Field]:
        """GetItemSearchConditions."""
        address = await self.locator.address(app, datastore)
        return (await self._session.send(GET_CONDITIONS, *address)).load(list[Field], "result")

    async def _finding_users(self, use: Callable[[Any], T], schema: Any) -> T:
        while True:
            try:
                return use(schema)
            except UnknownUser as error:
                unknown = error
            user_id = None
            if unknown.email not in schema.user_ids:
                user_id = await self.directory.user_id(unknown.email)
            if user_id is None:
                raise unknown.final()
            schema.user_ids[unknown.email] = user_id

    def _note_workspace(self, workspace_id: str) -> None:
        store = self._cache.store
        if store.get("workspace") not in (None, workspace_id):
            store.clear()
            self._cache.detach()
        self._cache.store.put("workspace", workspace_id)

    def _schema_source(self, app: str, datastore: str) -> tuple[Hashable, Fetcher[Schema]]:
        key = "schema", app, datastore
        return key, partial(self._fetch_schema, app, datastore, key)

    async def _fetch_schema(self, app: str, datastore: str, key: Hashable) -> Schema:
        async def ask() -> Reply:
            return await self._session.send(GET_FIELDS, *await self.locator.address(app, datastore))

        try:
            reply = await ask()
        except WorkspaceError:
            if self._session.pinned:
                raise
            reply = await ask()  # a client without a workspace follows its user
        except NotFoundError:
            self.locator.forget(app, datastore)
            raise
        body = reply.object()
        if not isinstance(body.get("fields"), dict | list):
            raise reply.unreadable("the reply has no 'fields'")
        fields = reply.build(list[Field], entries(body["fields"]))
        if not self._session.guest:  # most web requests name no status, so theirs can wait
            fields = await self._with_statuses(app, datastore, fields)
        schema = self.shared.schema_of(fields, self._session.settings.timezone)
        if expired := self._cache.store.get(key):
            schema.excuse((), expired)
        return schema

    async def _with_statuses(self, app: str, datastore: str, fields: list[Field]) -> list[Field]:
        if not any(codec_of(field).is_status for field in fields):
            return fields
        try:
            statuses = tuple(await self.statuses(app, datastore))
        except HexabaseError as error:
            if not is_closed_route(error):
                raise
            return fields  # rows carry labels, so reads and writes work without the list
        return [evolve(f, options=statuses) if codec_of(f).is_status else f for f in fields]

    def _best(self, app: str, datastore: str, schema: Schema) -> Schema:
        """The schema with its statuses if they have been fetched, or else as it is."""
        base, complete = self._cache.store.get(("statuses", app, datastore)) or (None, schema)
        return complete if base is schema else schema

    async def _completed(self, app: str, datastore: str, schema: Schema) -> Schema:
        """The schema with its statuses, which a `with_token` client fetches on first need."""
        if not (self._session.guest and any(codec_of(f).is_status for f in schema.fields.values())):
            return schema

        async def fetch() -> tuple[Schema, Schema]:
            fields = await self._with_statuses(app, datastore, list(schema.fields.values()))
            return schema, self.shared.schema_of(fields, schema.timezone)

        key = "statuses", app, datastore
        base, complete = await self._cache.get(key, fetch, 2 * FRESH_SECONDS)
        if base is not schema:
            _, complete = await self._cache.get(key, fetch, max_age=0)
        return complete


def _names_a_status_by_id(schema: Schema, rows: Sequence[Row]) -> bool:
    fields = [field for field in schema.fields.values() if codec_of(field).is_status]
    cells = (row.get(f.display_id) or row.get(f.id) for f in fields for row in rows[:1])
    return any(map(is_internal_id, cells))

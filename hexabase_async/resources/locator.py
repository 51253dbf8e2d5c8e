"""Turning the display ids of applications and datastores into internal ids."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from typing import TypeVar

from .._messages import for_programs, option
from ..core.operation import Operation, require_id
from ..core.replies import reworded
from ..core.workspace import WorkspaceSession
from ..errors import AuthenticationError, HexabaseError, NotFoundError, PermissionDeniedError
from ..models._choices import UnknownName
from ..models._codecs import is_internal_id
from ..models._text import show, suggest
from ..models.workspaces import Application, DatastoreInfo
from .cache import SHARED_SECONDS, AgedValues, Cache, Fetcher

_Listed = TypeVar("_Listed", Application, DatastoreInfo)

GET_APPLICATIONS = Operation(
    "GetApplicationsAndDatastores", "GET", "/api/v0/workspaces/{workspace_id}/applications", "read"
)
GET_DATASTORES = Operation(
    "GetDatastores", "GET", "/api/v0/applications/{app_id}/datastores", "read"
)


class Locator:
    """Finds applications and datastores in one user's workspace.

    Display ids repeat across workspaces, and another program can switch the user's workspace at
    any time. A request with an internal id then fails, where a display id would land elsewhere.
    """

    def __init__(self, session: WorkspaceSession, cache: Cache, shared_ids: AgedValues) -> None:
        self._session, self._cache, self._shared_ids = session, cache, shared_ids

    async def applications(self, workspace_id: str | None = None) -> list[Application]:
        """A workspace's applications, freshly read."""
        session = self._session
        reply = await session.send(GET_APPLICATIONS, workspace_id or await session.workspace_id())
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

        async def fetch() -> str:
            return (await self.application(app)).id

        return app if self._takes_as_given(app) else await self._id((app,), fetch)

    async def ids(self, app: str, datastore: str) -> tuple[str, str]:
        """The internal ids of a datastore's application and of itself."""
        app_id = await self.app_id(app)

        async def fetch() -> str:
            if is_internal_id(datastore) and self._session.pinned:
                listed = (await self.application(app_id)).datastores
                if any(found.id == datastore for found in listed):
                    return datastore
            return (await self.datastore(app_id, datastore)).id

        if self._takes_as_given(datastore):
            return app_id, datastore
        return app_id, await self._id((app_id, datastore), fetch)

    async def app_address(self, app: str) -> str:
        """The id for a route that takes either kind: internal under `workspace=`."""
        return await self.app_id(app) if self._session.pinned else app

    async def address(self, app: str, datastore: str) -> tuple[str, str]:
        """The ids for a route that also takes display ids.

        A `with_token` client uses internal ids too, since its schemas come from earlier clients
        and its user may have switched workspaces since.
        """
        if self._session.pinned or self._session.guest:
            return await self.firm_address(app, datastore)
        return app, datastore

    async def firm_address(self, app: str, datastore: str) -> tuple[str, str]:
        """Internal ids, as far as the user may look them up.

        The application's alone ties a request to its workspace. Only a client without
        `workspace=` does without that.
        """

        async def fetch() -> tuple[str, str]:
            app_id = None
            try:
                app_id = await self.app_id(app)
                return await self.ids(app, datastore)
            except HexabaseError as error:
                if not is_closed_route(error) or (self._session.pinned and not app_id):
                    raise
            return app_id or app, datastore

        return await self._cache.get(("address", app, datastore), fetch)

    def forget(self, app: str, datastore: str) -> None:
        """Forget the ids of a datastore that has gone, as another may take its display id."""
        store, workspace_id = self._cache.store, self._session.known_workspace_id
        app_id = store.get(("id", app)) or app
        for key in (("address", app, datastore), "applications", ("datastores", app_id)):
            store.drop(key)
        for names in ((app,), (app_id, datastore)):
            store.drop(("id", *names))
            self._shared_ids.drop((workspace_id, *names))

    def _takes_as_given(self, name: str) -> bool:
        return not self._session.pinned and is_internal_id(name)

    async def _id(self, names: tuple[str, ...], fetch: Fetcher[str]) -> str:
        async def shared() -> str:
            key = await self._session.workspace_id(), *names
            found: str | None = self._shared_ids.get(key, SHARED_SECONDS)
            if found is None or not self._session.guest:
                found = await fetch()
                if key[0] == self._session.known_workspace_id:  # not selected away meanwhile
                    self._shared_ids.put(key, found)
            return found

        return await self._cache.get(("id", *names), shared, math.inf)

    async def _find(
        self, kind: str, name: str, key: Hashable, fetch: Fetcher[list[_Listed]]
    ) -> _Listed:
        name = require_id(name, kind)
        operation = GET_APPLICATIONS if kind == "application" else GET_DATASTORES

        async def pick(listed: list[_Listed]) -> _Listed:
            if found := _with_id(name, listed):
                return found
            captioned = [entry.display_id for entry in listed if entry.name == name]
            known = (entry.display_id or entry.id for entry in listed)
            raise UnknownName(
                f"the workspace has no {kind} {show(name)} that this user can see. "
                + suggest(captioned[0] if captioned else name, known),
                partial(NotFoundError, operation=operation.name),
            )

        try:
            return await self._cache.using(key, fetch, pick)
        except PermissionDeniedError as error:
            raise _cannot_list(kind, name, error) from error


def _with_id(name: str, listed: list[_Listed]) -> _Listed | None:
    """The entry with this internal id, or else with this display id."""
    by_id = [entry for entry in listed if entry.id == name]
    return next(iter(by_id or [entry for entry in listed if entry.display_id == name]), None)


def is_closed_route(error: HexabaseError) -> bool:
    """Whether a helper route is closed to this user, or missing from this server."""
    status = error.status or 0
    is_refusal = 400 <= status < 500 and status not in (401, 408, 409, 429)
    return (is_refusal or status == 501) and not isinstance(error, AuthenticationError)


def _cannot_list(kind: str, name: str, error: HexabaseError) -> HexabaseError:
    way_out = "Give the datastore's internal id"
    if kind == "application":
        way_out = (
            for_programs("Build the client without ", "Leave out ")
            + option("workspace")
            + " and give internal ids"
        )
    return reworded(
        error,
        f"this user may not list {kind}s, which this call needs in order to find {show(name)} in "
        "the right workspace. " + way_out + ", or ask an administrator for access",
    )

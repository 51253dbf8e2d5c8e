"""Routes, and the checked request that a handler receives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any
from urllib.parse import unquote

import attrs

from ._records import StoredItem, find
from ._wire import ApiError, Json, Keys, checked, error_entry, invalid, not_found
from ._world import (
    StoredApplication,
    StoredDatastore,
    StoredField,
    StoredGroup,
    StoredUser,
    StoredWorkspace,
    World,
)

APP = "/applications/{app_id}"
STORE = APP + "/datastores/{datastore_id}"

Handler = Callable[["Call"], object]


@attrs.frozen
class FilePart:
    """The file part of a multipart body."""

    content: bytes
    content_type: str


@attrs.frozen
class Route:
    """An operation at one path, with the keys that are documented for it."""

    operation: str
    method: str
    path: str
    #: None for an operation that the sandbox knows by name only.
    handler: Handler | None
    auth: bool = True
    query: Keys = attrs.field(factory=dict)
    #: None for an operation without a body.
    body: Keys | None = None
    required: tuple[str, ...] = ()

    @property
    def multipart(self) -> bool:
        return FilePart in (self.body or {}).values()

    def read_query(self, query: Mapping[str, str]) -> Json:
        typed: Json = dict(query)
        for key, text in query.items():
            if self.query.get(key) is bool and text in ("true", "false"):
                typed[key] = text == "true"
            elif self.query.get(key) is int and text.isdecimal():
                typed[key] = int(text)
        return checked(typed, "the query", self.query, self.required if self.body is None else ())

    def read_body(self, body: object) -> Json:
        if self.body is None:
            return checked({} if body is None else body, "the body", {})
        return checked(body, "the body", self.body, self.required)


class Routes(list[Route]):
    """The routes of one API area."""

    def add(
        self, operation: str, request_line: str, *, required: str = "", **settings: Any
    ) -> Callable[[Handler], Handler]:
        """Decorate the handler of `"VERB /path"`, the path being the part after /api/v0."""
        method, path = request_line.split()

        def register(handler: Handler) -> Handler:
            keys = tuple(required.split())
            self.append(
                Route(operation, method, f"/api/v0{path}", handler, required=keys, **settings)
            )
            return handler

        return register


class Router:
    def __init__(self, routes: Iterable[Route]) -> None:
        self.routes = list(routes)
        self._by_shape: dict[tuple[str, int], list[tuple[list[str], Route]]] = {}
        for route in sorted(self.routes, key=lambda r: r.path.count("{")):
            parts = route.path.split("/")
            self._by_shape.setdefault((route.method, len(parts)), []).append((parts, route))

    def match(self, method: str, raw_path: str) -> tuple[Route | None, dict[str, str]]:
        """The route and its path parameters. An escaped slash stays inside its segment."""
        segments = [unquote(segment) for segment in raw_path.split("/")]
        for parts, route in self._by_shape.get((method, len(segments)), ()):
            pairs = list(zip(parts, segments, strict=True))
            if all(part == got or (got and part.startswith("{")) for part, got in pairs):
                return route, {part[1:-1]: got for part, got in pairs if part.startswith("{")}
        return None, {}


@attrs.frozen
class Call:
    """A request whose token and keys were accepted, with look-ups for the ids in its path."""

    world: World
    caller: StoredUser | None
    token: str | None
    path: dict[str, str]
    query: Json
    body: Json
    faults: frozenset[str]

    @property
    def user(self) -> StoredUser:
        assert self.caller, "only a route that needs a token has a user"
        return self.caller

    @property
    def workspace(self) -> StoredWorkspace:
        """The user's current workspace: the only one in which ids resolve."""
        workspace = self.user.workspace
        if not workspace or not workspace.has(self.user):
            raise ApiError(
                403, {"error": "no workspace is selected", "error_code": "NO_PRIVILEGES"}
            )
        return workspace

    def named_workspace(self, ref: str) -> StoredWorkspace:
        for workspace in self.world.workspaces:
            if workspace.id == ref and workspace.has(self.user):
                return workspace
        raise not_found(f"workspace {ref} is not found")

    def app(self, *, display: bool = True) -> StoredApplication:
        if app := find(self.workspace.apps, self.path["app_id"], display=display):
            return app
        raise not_found(f"application {self.path['app_id']} is not in the current workspace")

    def store(self) -> StoredDatastore:
        """The datastore in the path. Without an application beside it, its id must be internal."""
        if "app_id" in self.path:
            return self.store_in(self.app(), self.path["datastore_id"])
        return self.store_by_id(self.path["datastore_id"])

    def store_by_id(self, ref: str) -> StoredDatastore:
        if store := find(self.workspace.stores(), ref, display=False):
            return store
        raise not_found(f"no datastore in the current workspace has the internal id {ref}")

    def store_in(self, app: StoredApplication, ref: str) -> StoredDatastore:
        if store := find(app.stores, ref):
            return store
        raise not_found(f"datastore {ref} is not found in {app.display_id}")

    def related_store(self, store: StoredDatastore, ref: str) -> StoredDatastore:
        """Another datastore: by display id in the same application, or by internal id."""
        return find(store.app.stores, ref) or self.store_by_id(ref)

    def item(self, store: StoredDatastore, item_id: str | None = None) -> StoredItem:
        ref = self.path["item_id"] if item_id is None else item_id
        if item := store.items.get(ref):
            return item
        entry = error_entry("NOT_FOUND", "not found", f"item not found for i_id:{ref}", ref)
        raise ApiError(404, {"error": "NOT_FOUND", "errors": [entry]})

    def column(self, store: StoredDatastore, *, display: bool = True) -> StoredField:
        if column := find(store.columns, self.path["field_id"], display=display):
            return column
        raise not_found(f"field {self.path['field_id']} is not found in {store.display_id}")

    def group(self, ref: str) -> StoredGroup:
        if group := find(self.workspace.root.walk(), ref, display=False):
            return group
        raise not_found(f"no group in the current workspace has the internal id {ref}")

    def wants_csv(self, options: Json) -> bool:
        if options.get("format", "csv") != "csv":
            raise invalid("the only documented format is 'csv'")
        return "format" in options

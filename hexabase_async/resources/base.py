"""What every resource holds."""

from __future__ import annotations

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, TypeAlias, TypeVar

from attrs import evolve, field, frozen

from ..binding.instances import ModelInstance, is_typed, own
from ..core.handle import Handle
from ..core.operation import Operation, require_id
from ..core.replies import Reply
from ..core.workspace import WorkspaceSession
from ..errors import HexabaseError, NotFoundError, ValidationError, WorkspaceError
from ..models._codecs import is_internal_id
from ..models._schema import Row, Schema
from ..models._text import show, suggest
from ..models.items import Item
from .catalog import Catalog
from .locator import is_closed_route

T = TypeVar("T")

ItemOrId: TypeAlias = Item | ModelInstance | str
Values: TypeAlias = Mapping[str, Any]


class Resource(Handle):
    """An area of the API that belongs to the client as a whole."""

    __slots__ = ("_catalog", "_session")

    def __init__(self, session: WorkspaceSession, catalog: Catalog) -> None:
        self._session, self._catalog = session, catalog

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@frozen(eq=False)
class Scope:
    """One datastore as the caller named it, and the means to reach it."""

    session: WorkspaceSession = field(repr=False)
    catalog: Catalog = field(repr=False)
    app: str
    datastore: str

    def sibling(self, datastore: str, app: str | None = None) -> Scope:
        """Another datastore, in this application unless `app` says otherwise."""
        return Scope(
            self.session, self.catalog, app or self.app, require_id(datastore, "datastore")
        )

    async def held(self, *, resolve: bool = True) -> Scope:
        """This datastore for a run of many requests, which must all reach the same workspace.

        Once the client has another workspace or user, the methods of the result raise
        `WorkspaceError`. Nothing of that request was carried out.

        Args:
            resolve: Look up the internal ids even without `workspace=`, so that another program's
                switch cannot redirect the run either.
        """
        session, locator = self.session, self.catalog.locator
        if session.hold:
            return self
        resolve = resolve and not (session.pinned or is_internal_id(self.app))
        if resolve:
            try:
                await session.workspace_id(fresh=True)
            except HexabaseError as error:
                if not (is_closed_route(error) or isinstance(error, NotFoundError)):
                    raise
                resolve = False
        elif session.pinned:
            await session.workspace_id()
        before = session.held(by_name=False)
        address = await (locator.firm_address if resolve else locator.address)(*self._names)
        await before.stay()
        held = session.held(by_name=not is_internal_id(address[0]))
        assert held.hold
        held.hold.addresses[self._names], held.hold.settled = address, resolve
        return evolve(self, session=held)

    async def send(self, operation: Operation, *ids: str, **request: Any) -> Reply:
        """Send an operation whose path begins with `DATASTORE`. `ids` fill the rest of it."""
        session = self.session
        try:
            return await session.send(operation, *await self.address(), *ids, **request)
        except WorkspaceError:
            if _has_ids(request) or not session.follow_user():  # ids belong to the old workspace
                raise
        return await session.send(operation, *await self.address(), *ids, **request)

    async def call(self, operation: Operation, *ids: str, **request: Any) -> dict[str, Any]:
        """`send`, for a route that answers with an object or with nothing."""
        return (await self.send(operation, *ids, **request)).object()

    async def address(self) -> tuple[str, str]:
        """The application and datastore ids for a route that also takes display ids."""
        if not (hold := self.session.hold):
            return await self.catalog.locator.address(self.app, self.datastore)
        if (names := self._names) not in hold.addresses:
            hold.addresses[names] = await self._staying(self.catalog.locator.address)
        return hold.addresses[names]

    def ids(self) -> Awaitable[tuple[str, str]]:
        """The internal ids of the application and the datastore."""
        return self._staying(self.catalog.locator.ids)

    def schema(self, rows: Sequence[Row] | None = None) -> Awaitable[Schema]:
        """The schema, fetched again if `rows` hold a field or option that it lacks."""
        return self._staying(self.catalog.schema, rows)

    def fresh_schema(self) -> Awaitable[Schema]:
        """The schema as it is now, for work that a stale one would get wrong unnoticed."""
        return self._staying(self.catalog.fresh_schema)

    def with_schema(self, use: Callable[[Schema], T]) -> Awaitable[T]:
        """`use(schema)`, tried again once an unknown field, option or user has been looked up."""
        return self._staying(self.catalog.with_schema, use)

    @property
    def _names(self) -> tuple[str, str]:
        return self.app, self.datastore

    async def _staying(self, ask: Callable[..., Awaitable[T]], *args: Any) -> T:
        """Ask the catalog, whose answers and errors are those of the client's present workspace."""
        self.session.admit()
        try:
            answer = await ask(*self._names, *args)
        except HexabaseError:
            await self.session.stay()
            raise
        self.session.admit()
        return answer


def _has_ids(value: object) -> bool:
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    return any(map(_has_ids, value)) if isinstance(value, list | tuple) else is_internal_id(value)


class DatastoreResource(Handle):
    """An area of the API that belongs to one datastore."""

    __slots__ = ("_scope",)

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._scope.app}/{self._scope.datastore}>"


def id_of(value: object, name: str = "item id") -> str:
    """The id itself, or the `id` of a model."""
    value = value.value if isinstance(value, Enum) else value
    found = None if isinstance(value, str) else own(value, "id")
    return require_id(value if found is None else found, name)


def refuse_unknown(options: Mapping[str, Any], known: type) -> None:
    """Refuse a keyword argument that the TypedDict `known` lacks."""
    names = known.__annotations__
    for name in options.keys() - names.keys():
        raise ValidationError(f"there is no option {name!r}. {suggest(name, names)}")


def require_many(values: T, name: str) -> T:
    """Refuse a lone string or mapping where many are due: it would be taken apart silently."""
    if hasattr(type(values), "columns") and hasattr(type(values), "shape"):  # pandas gives headers
        raise ValidationError(f"{name} must be a list, not a table. For ids, pass its i_id column")
    is_pydantic = is_typed(values) and hasattr(values, "model_fields_set")  # which is iterable
    is_single = is_pydantic or isinstance(values, str | bytes | Mapping)
    if is_single or not isinstance(values, Iterable | AsyncIterable):
        raise ValidationError(f"{name} must be a list, not {show(values)}")
    return values

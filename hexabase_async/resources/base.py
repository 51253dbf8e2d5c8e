"""What every resource holds."""

from __future__ import annotations

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from attrs import AttrsInstance, field, frozen

from ..core.operation import Operation, require_id
from ..core.replies import Reply
from ..core.session import Session
from ..errors import ValidationError
from ..models._schema import Row, Schema
from ..models._text import show, suggest
from ..models.items import Item
from .catalog import Catalog

T = TypeVar("T")

ItemOrId: TypeAlias = Item | AttrsInstance | str
Values: TypeAlias = Mapping[str, Any]


@frozen(eq=False)
class Resource:
    """An area of the API that belongs to the client as a whole."""

    _session: Session = field(repr=False)
    _catalog: Catalog = field(repr=False)


@frozen(eq=False)
class Scope:
    """One datastore as the caller named it, and the means to reach it."""

    session: Session = field(repr=False)
    catalog: Catalog = field(repr=False)
    app: str
    datastore: str

    def sibling(self, datastore: str, app: str | None = None) -> Scope:
        """Another datastore, in this application unless `app` says otherwise."""
        return Scope(
            self.session, self.catalog, app or self.app, require_id(datastore, "datastore")
        )

    async def send(self, operation: Operation, *ids: str, **request: Any) -> Reply:
        """Send an operation whose path begins with `DATASTORE`. `ids` fill the rest of it."""
        return await self.session.send(operation, *await self.address(), *ids, **request)

    async def call(self, operation: Operation, *ids: str, **request: Any) -> dict[str, Any]:
        """`send`, for a route that answers with an object or with nothing."""
        return (await self.send(operation, *ids, **request)).object()

    def address(self) -> Awaitable[tuple[str, str]]:
        """The application and datastore ids for a route that also takes display ids."""
        return self.catalog.address(self.app, self.datastore)

    def ids(self) -> Awaitable[tuple[str, str]]:
        """The internal ids of the application and the datastore."""
        return self.catalog.ids(self.app, self.datastore)

    def schema(self, rows: Sequence[Row] = ()) -> Awaitable[Schema]:
        """The schema, fetched again if `rows` hold a field or option that it lacks."""
        return self.catalog.schema(self.app, self.datastore, rows)

    def fresh_schema(self) -> Awaitable[Schema]:
        """The schema as it is now, for work that a stale one would get wrong unnoticed."""
        return self.catalog.fresh_schema(self.app, self.datastore)

    def with_schema(self, use: Callable[[Schema], T]) -> Awaitable[T]:
        """`use(schema)`, tried again on a fresh schema if a field or option is unknown."""
        return self.catalog.with_schema(self.app, self.datastore, use)


@frozen(eq=False)
class DatastoreResource:
    """An area of the API that belongs to one datastore."""

    _scope: Scope


def id_of(value: object, name: str = "item id") -> str:
    """The id itself, or the `id` of a model."""
    return require_id(value if isinstance(value, str) else getattr(value, "id", value), name)


def refuse_unknown(options: Mapping[str, Any], known: type) -> None:
    """Refuse a keyword argument that the TypedDict `known` lacks."""
    names = known.__annotations__
    for name in options.keys() - names.keys():
        raise ValidationError(f"there is no option {name!r}. {suggest(name, names)}")


def require_many(values: T, name: str) -> T:
    """Refuse a lone string or mapping where many are due: it would be taken apart silently."""
    is_single = isinstance(values, str | bytes | Mapping)
    if is_single or not isinstance(values, Iterable | AsyncIterable):
        raise ValidationError(f"{name} must be a list, not {show(values)}")
    return values

"""What reports and charts share: their address, their columns and their filters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Self, TypeVar

from attrs import evolve

from ...core.operation import Operation
from ...core.replies import Reply
from ...core.workspace import WorkspaceSession
from ...errors import ValidationError
from ...filters.conditions import Leaf, escape
from ...models._schema import Schema
from ...models.reports import ReportColumn
from ..base import Resource
from ..catalog import Catalog

T = TypeVar("T")

_MAX_PATTERN_BYTES = 16_000  # PCRE refuses a pattern that compiles to more than 64 KB


class View(Resource):
    """A report or a chart, as the caller named it."""

    __slots__ = ("_app", "_id")

    def __init__(self, session: WorkspaceSession, catalog: Catalog, app: str, id: str) -> None:
        super().__init__(session, catalog)
        self._app, self._id = app, id

    async def _held(self) -> Self:
        """This view for a run of several requests, which must all reach the same workspace."""
        session = self._session
        if session.pinned:
            await session.workspace_id()
        held = session.held(by_name=not session.pinned)
        return type(self)(held, self._catalog, self._app, self._id)

    async def _send(self, operation: Operation, **request: Any) -> Reply:
        app = await self._catalog.locator.app_address(self._app)
        return await self._session.send(operation, app, self._id, **request)

    async def _search_columns(self, operation: Operation) -> list[ReportColumn]:
        columns = (await self._send(operation)).load(list[ReportColumn])
        return sorted(columns, key=lambda c: o if type(o := c.raw.get("order")) is int else 0)

    def _with_columns(
        self, fetch: Callable[[], Awaitable[Sequence[ReportColumn]]], use: Callable[[Schema], T]
    ) -> Awaitable[T]:
        """`use` on the cached columns, and on fresh ones if it meets an unknown name."""

        async def schema() -> Schema:
            return Schema(_named(await fetch()), self._session.settings.timezone)

        return self._catalog.using((fetch.__qualname__, self._app, self._id), schema, use)


def _named(columns: Sequence[ReportColumn]) -> list[ReportColumn]:
    """A column with no display id goes by its caption, unless another one has that name."""
    taken = Counter(name for c in columns for name in {c.name, c.display_id, c.id})
    return [
        evolve(c, display_id=c.name)
        if c.display_id == c.id and c.name and taken[c.name] == 1
        else c
        for c in columns
    ]


def column_leaf(leaf: Leaf) -> dict[str, Any]:
    """A leaf as reports and charts take it: they document no `exact_match` and no `not_match`."""
    name, values = leaf.field.display_id, leaf.values
    if not isinstance(leaf.field, ReportColumn):
        raise ValidationError(
            f"reports and charts filter by their own columns; {name!r} is not one"
        )
    if leaf.negated:
        raise ValidationError(
            "reports and charts cannot negate a condition, which !=, ~, is_empty() and, for "
            f"numbers, < and > all need. For {name!r} use ==, in_(), <=, >= or between()"
        )
    if leaf.exact:
        pattern = "|".join(rf"\A{escape(str(value))}\z" for value in values)
        if len(pattern.encode()) > _MAX_PATTERN_BYTES:
            raise ValidationError(
                f"the values for {name!r} come to more than {_MAX_PATTERN_BYTES} bytes; give fewer"
            )
        values = (pattern,)
    return {"rpf_id": leaf.field.id, "search_value": values, "include_null": False}

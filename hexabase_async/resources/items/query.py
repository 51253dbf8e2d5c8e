"""ItemList as a source of pages, and the look-ups that must not miss an item."""

from __future__ import annotations

import copy
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

from attrs import evolve

from ...binding.instances import Binding, require_model
from ...core.operation import Operation
from ...core.replies import Reply, problems_in
from ...core.tasks import map_concurrently
from ...errors import ConflictError, HexabaseError, Problem, ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, require_filter
from ...models._base import dig
from ...models._choices import UnknownName
from ...models._codecs import codec_of, is_internal_id
from ...models._schema import Row, Schema
from ...models.details import check_rows
from ...models.items import Item, RowMapping, items_of
from ...paging.by_creation import CreationReading
from ...paging.by_id import IDS_PER_REQUEST, rows_by_id
from ...paging.checkpoint import Remainder
from ...paging.pager import PAGE_SIZE
from ...paging.requester import Requester
from ...paging.scan import read_all
from ...paging.sources import NO_COUNT, WHOLE_QUERY, ItemSource, SearchPart, ServedPage
from ..base import Scope, require_many
from ..catalog import DATASTORE
from ..locator import is_closed_route
from .completion import with_clear_checkboxes
from .lookups import with_lookups
from .request import (
    NARROWING,
    CompiledSearch,
    compile_request,
    least_selection,
    narrowed,
    sort_keys,
)
from .selection import Selection, may_be_derived, select

T = TypeVar("T")

ITEM_LIST = Operation("ItemList", "POST", DATASTORE + "/items/search", "read")

_NEEDED_KEYS = ("i_id", "rev_no", "created_at")


class ItemQuery(ItemSource, Generic[T]):
    """One run of a search of one datastore.

    Args:
        extra: Further keys of the request. One whose value is None is left out.
        targets: Fetch the schemas that read looked-up rows as items.
        check: Called before the first request, which it may refuse.
    """

    view: ClassVar[type[RowMapping]] = Item

    def __init__(
        self,
        scope: Scope,
        where: Filter | None = None,
        order_by: str | Sequence[str] = (),
        model: type[T] | None = None,
        extra: Mapping[str, Any] | None = None,
        fields: Sequence[str] | None = None,
        *,
        targets: bool = False,
        check: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        require_model(model)
        require_filter(where)
        self.order_by = sort_keys(order_by)
        self._check = check
        self._scope, self._where, self._model, self._targets = scope, where, model, targets
        self._fields = None if fields is None else tuple(require_many(fields, "fields"))
        options = {"use_display_id": True, "no_cache": True, **(extra or {})}
        self._extra = {key: value for key, value in options.items() if value is not None}
        self.filtered |= where is not None or any(map(self._extra.get, NARROWING))
        self._counting = "return_count_only" in self._extra
        self._selection: Selection | None = None
        self._keeps_lookups = "include_lookups" in self._extra
        self._request: CompiledSearch | None = None
        self._schema: Schema | None = None  # the one that `revise` saw last
        self._begun = False
        self._selects: bool | None = None  # whether select_fields works

    def afresh(self) -> Self:
        return copy.copy(self)

    def unfiltered(self) -> ItemQuery[Item]:
        return ItemQuery(self._scope)

    async def prepare(self) -> tuple[Condition, dict[str, Any]]:
        """The checked filter, and the request body but for its paging."""
        if not self._begun:
            if self._check:
                await self._check()
            scope = self._scope
            if not self._counting:  # a single request cannot straddle two workspaces
                scope = self._scope = await scope.held(resolve=False)
            if self._fields and any(map(may_be_derived, self._fields)):
                self._selection = selection = await select(scope, self._fields)
                self._fields, self._extra = selection.fetched, selection.with_lookups(self._extra)
            known = scope.catalog.known_schema(scope.app, scope.datastore)
            needs = self._where, self._model, self._fields, self.order_by or None
            if any(need is not None for need in needs) or (known and known.shadowed):
                self._adopt(await scope.with_schema(self._compile))
            self._begun = True
        request = self._request
        return (request.condition, request.body) if request else (True, self._extra)

    async def fetch(self, page: int, size: int, part: SearchPart = WHOLE_QUERY) -> Reply:
        condition, body = await self.prepare()
        if condition is False:  # the server has no way to say "nothing"
            return Reply(ITEM_LIST, 200, {}, b'{"items": [], "totalItems": 0}')
        if self._schema is None and not self._counting:
            self._scope.catalog.prefetch_schema(self._scope.app, self._scope.datastore)
        body = {**narrowed(body, part), "page": page, "per_page": size}
        if part.brief and self._selects is not False:
            selected = least_selection(await self._scope.schema(()))
            reply = await self._send({**body, "select_fields": selected} if selected else body)
            if b'"i_id"' in reply.content or not self._rows_in(reply):
                return reply
            self._selects = False
        if "select_fields" in body and self._selects is not False:
            reply = await self._send(body)
            self._selects = self._selects or self._is_selected(reply, body["select_fields"])
            if self._selects is not False:
                return reply
        body.pop("select_fields", None)
        return await self._send(body)

    def parse(self, reply: Reply) -> ServedPage:
        body = reply.object(tolerate=_is_timeout)
        rows, total = body.get("items", False), body.get("totalItems", NO_COUNT)
        if not isinstance(rows, list | None) or type(total) is not int:
            raise reply.unreadable("the reply is not a list of items with a total")
        codes = {problem.code for problem in problems_in(body)}
        return ServedPage(
            rows or (),
            NO_COUNT if total < 0 or "COUNT_TIMEOUT" in codes else total,
            check_rows(rows or (), ITEM_LIST.name),
            timed_out="SEARCH_TIMEOUT" in codes,
        )

    async def revise(self, rows: Sequence[Row], *, begun: bool) -> bool:
        schema, request = await self._scope.schema(rows), self._request
        is_same = schema.fields == request.schema.fields if request else not schema.shadowed
        if schema is self._schema or is_same:
            self._schema = schema
            return False
        _, before = await self.prepare()
        try:
            request = await self._scope.with_schema(self._compile)
        except ValidationError:
            if not (begun and request):
                raise
            request = evolve(request, schema=schema)  # a name is gone, but what it meant is not
        self._adopt(request)
        self._schema = schema
        return request.body != before

    async def build(self, rows: Sequence[Any]) -> Iterable[T]:
        items: Iterable[Any] = items_of(*await self._widened(rows, await self._reader(rows)))
        return items if self._model is None else await as_models(self._scope, [*items], self._model)

    async def raw(self, rows: Sequence[Any]) -> tuple[Sequence[Row], Schema]:
        await self.prepare()
        schema, find = await self._reader(rows), partial(find_by_id, self._scope)
        return await self._widened(
            await with_clear_checkboxes(self._scope, rows, schema, find), schema
        )

    async def datastore_id(self, rows: Sequence[Row]) -> str:
        scope, shown = self._scope, rows[0].get("d_id") if rows else None
        if is_internal_id(shown):
            return str(shown)
        try:
            return (await scope.ids())[1]
        except HexabaseError as error:
            if not is_closed_route(error):
                raise
        return f"{scope.app}/{scope.datastore}"

    async def _send(self, body: dict[str, Any]) -> Reply:
        return await self._scope.send(ITEM_LIST, json=body, patient=self._counting)

    def _rows_in(self, reply: Reply) -> list[Row]:
        rows = dig(reply.json(tolerate=_is_timeout), "items")
        return rows if isinstance(rows, list) and all(isinstance(r, dict) for r in rows) else []

    def _is_selected(self, reply: Reply, keys: Sequence[str]) -> bool | None:
        """Whether rows have the system keys, and show that the server knows the selected ones.

        A field that it does not know is left out, just like an empty one. None if there is no row.
        """
        if not (rows := self._rows_in(reply)):
            return None
        assert self._request is not None
        schema = self._request.schema
        # A status may come whatever is selected.
        telling = [key for key in keys if not codec_of(schema.field(key)).is_status] or keys
        filled = any(row.get(key) not in (None, "") for row in rows for key in telling)
        return filled and all(key in rows[0] for key in _NEEDED_KEYS)

    async def _reader(self, rows: Sequence[Row]) -> Schema:
        """The schema that reads the rows."""
        schema = self._schema or await self._scope.schema(rows)
        if self._fields is not None:
            try:
                schema = schema.only(self._fields)
            except UnknownName as unknown:
                raise ConflictError(f"a field went away during the search: {unknown}") from None
        return await with_lookups(self._scope, schema, rows) if self._targets else schema

    async def _widened(self, rows: Sequence[Row], schema: Schema) -> tuple[Sequence[Row], Schema]:
        if self._selection is None:
            return rows, schema
        return await self._selection.widen(
            rows, schema, find_by_id, keep_lookups=self._keeps_lookups
        )

    def _compile(self, schema: Schema) -> CompiledSearch:
        request = compile_request(schema, self._where, self.order_by, self._fields, self._extra)
        if self._model is not None:
            binding = Binding(self._model, schema)
            if self._fields is not None:
                binding.require_fetched(schema.only(self._fields))
        if "format" in self._extra and any(key.kind == "stamp" for key in request.order.keys):
            raise ValidationError(
                "the server may ignore an order by created_at or updated_at, and its own CSV "
                "cannot be checked for that. Use export() instead"
            )
        return request

    def _adopt(self, request: CompiledSearch) -> None:
        self._request, self.order = request, request.order
        self.dated = "created_at" not in request.schema.shadowed


async def as_models(scope: Scope, items: list[Item], model: type[T] | None) -> list[Any]:
    """The items as instances of the caller's class, or as they are if there is none."""
    if model is None:
        return items
    binding = await scope.with_schema(partial(Binding, model))
    return binding.build_all(items)


async def find_all(scope: Scope, filters: Sequence[Filter], **extra: Any) -> list[Item]:
    """The matches of several filters, each proven whole by the server's count."""

    async def scan(where: Filter) -> list[Item]:
        query: ItemQuery[Item] = ItemQuery(scope, where, extra=extra)

        def begin() -> CreationReading:
            requester = Requester(scope.session, query, PAGE_SIZE, strict=True)
            return CreationReading(requester, Remainder(), flexible=True)

        return (await read_all(begin, lambda rows, _: query.build(rows)))[0]

    batches = await map_concurrently(scan, filters, scope.session.settings.max_concurrency)
    return [item for batch in batches for item in batch]


async def find_by_id(
    scope: Scope,
    ids: Sequence[str],
    *,
    where: Filter | None = None,
    strict: bool = True,
    fields: Sequence[str] | None = None,
    targets: bool = False,
    **extra: Any,
) -> dict[str, Item]:
    """The items that exist and match, by id. If `strict`, only a count can show one absent."""

    async def search(batch: list[str]) -> Iterable[Item]:
        query: ItemQuery[Item] = ItemQuery(scope, where, (), None, extra, fields, targets=targets)
        requester = Requester(scope.session, query, len(batch), strict=strict)
        while rows := await rows_by_id(requester, batch):
            if not await query.revise(rows, begun=False):
                return await query.build(rows)
        return ()

    distinct = list(dict.fromkeys(ids))
    batches = [distinct[i : i + IDS_PER_REQUEST] for i in range(0, len(distinct), IDS_PER_REQUEST)]
    if len(batches) > 1:
        scope = await scope.held(resolve=False)
    found = await map_concurrently(search, batches, scope.session.settings.max_concurrency)
    return {item.id: item for items in found for item in items}


def _is_timeout(problem: Problem) -> bool:
    return problem.code in ("SEARCH_TIMEOUT", "COUNT_TIMEOUT")

"""ItemList as a source of pages, and the look-ups that must not miss an item."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

from attrs import evolve

from ...binding.instances import Binding, require_model
from ...core.operation import Operation
from ...core.replies import Reply, problems_in
from ...core.tasks import map_concurrently
from ...errors import ConflictError, DecodeError, Problem, ValidationError
from ...filters import F, Filter
from ...filters.conditions import Condition, require_filter
from ...models._base import dig
from ...models._choices import UnknownName
from ...models._codecs import codec_of
from ...models._schema import Row, Schema
from ...models.details import check_rows
from ...models.items import Item, RowMapping, items_of
from ...paging.order import STAMPS
from ...paging.scan import Scan
from ...paging.sources import COUNT_TIMED_OUT, ItemTable, Part, Rows
from ..base import Scope, require_many
from ..catalog import DATASTORE
from .completion import with_clear_checkboxes
from .lookups import with_lookups
from .request import Request, compile_request, narrowed, sort_keys

T = TypeVar("T")

ITEM_LIST = Operation("ItemList", "POST", DATASTORE + "/items/search", "read")

PAGE_SIZE = 500
_IDS_PER_SEARCH = 200
_NEEDED_KEYS = ("i_id", "rev_no", "created_at")


class ItemQuery(ItemTable, Generic[T]):
    """One run of a search of one datastore.

    Args:
        extra: Further keys of the request. One whose value is None is left out.
        targets: Fetch the schemas that read looked-up rows as items.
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
    ) -> None:
        require_model(model)
        require_filter(where)
        self.order_by = sort_keys(order_by)
        self.may_be_mixed = len(self.order_by) > 1 and any(n in STAMPS for n, _ in self.order_by)
        self._scope, self._where, self._model, self._targets = scope, where, model, targets
        self._fields = None if fields is None else tuple(require_many(fields, "fields"))
        options = {"use_display_id": True, "no_cache": True, **(extra or {})}
        self._extra = {key: value for key, value in options.items() if value is not None}
        self.stamped = self.stamped and "unread_only" not in self._extra
        self._counting = "return_count_only" in self._extra
        self._request: Request | None = None
        self._schema: Schema | None = None  # the one that `revise` saw last
        self._begun = False
        self._selects: bool | None = None  # whether select_fields works

    def afresh(self) -> Self:
        return copy.copy(self)

    async def prepare(self) -> tuple[Condition, dict[str, Any]]:
        """The checked filter, and the request body but for its paging."""
        if not self._begun:
            scope = self._scope
            if not self._counting:  # a single request cannot straddle two workspaces
                scope = self._scope = await scope.held(resolve=False)
            known = scope.catalog.known_schema(scope.app, scope.datastore)
            needs = self._where, self._model, self._fields, self.order_by or None
            if any(need is not None for need in needs) or (known and known.shadowed):
                self._adopt(await scope.with_schema(self._compile))
            self._begun = True
        request = self._request
        return (request.condition, request.body) if request else (True, self._extra)

    async def fetch(self, page: int, size: int, part: Part | None = None) -> Reply:
        condition, body = await self.prepare()
        if condition is False:  # the server has no way to say "nothing"
            return Reply(ITEM_LIST, 200, {}, b'{"items": [], "totalItems": 0}')
        if self._schema is None and not self._counting:
            self._scope.catalog.prefetch_schema(self._scope.app, self._scope.datastore)
        body = {**(narrowed(body, part) if part else body), "page": page, "per_page": size}
        if "select_fields" in body and self._selects is not False:
            reply = await self._send(body)
            self._selects = self._selects or self._is_selected(reply, body["select_fields"])
            if self._selects is not False:
                return reply
        body.pop("select_fields", None)
        return await self._send(body)

    def parse(self, reply: Reply) -> Rows:
        body = reply.object(tolerate=_is_timeout)
        rows, total = body.get("items", False), body.get("totalItems", COUNT_TIMED_OUT)
        if not isinstance(rows, list | None) or type(total) is not int:
            raise reply.unreadable("the reply is not a list of items with a total")
        codes = {problem.code for problem in problems_in(body)}
        return Rows(
            rows or (),
            COUNT_TIMED_OUT if total < 0 or "COUNT_TIMEOUT" in codes else total,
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
        items: Iterable[Any] = items_of(rows, await self._reader(rows))
        return items if self._model is None else await as_models(self._scope, [*items], self._model)

    async def raw(self, rows: Sequence[Any]) -> tuple[Sequence[Row], Schema]:
        await self.prepare()
        schema, find = await self._reader(rows), partial(find_by_id, self._scope)
        return await with_clear_checkboxes(self._scope, rows, schema, find), schema

    async def _send(self, body: dict[str, Any]) -> Reply:
        return await self._scope.send(ITEM_LIST, json=body, patient=self._counting)

    def _is_selected(self, reply: Reply, keys: Sequence[str]) -> bool | None:
        """Whether rows have the system keys, and show that the server knows the selected ones.

        A field that it does not know is left out, just like an empty one. None if there is no row.
        """
        rows = dig(reply.json(tolerate=_is_timeout), "items")
        if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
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

    def _compile(self, schema: Schema) -> Request:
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

    def _adopt(self, request: Request) -> None:
        self._request, self.order = request, request.order
        self.ranged = not any(name in request.schema.shadowed for name in STAMPS)


async def as_models(scope: Scope, items: list[Item], model: type[T] | None) -> list[Any]:
    """The items as instances of the caller's class, or as they are if there is none."""
    if model is None:
        return items
    binding = await scope.with_schema(partial(Binding, model))
    return binding.build_all(items)


async def find_all(scope: Scope, filters: Sequence[Filter], **extra: Any) -> list[Item]:
    """The matches of several filters, each proven whole by the server's count."""

    def scan(where: Filter) -> Scan[Item]:
        query: ItemQuery[Item] = ItemQuery(scope, where, extra=extra)
        return Scan(scope.session, query, size=PAGE_SIZE, strict=True)

    limit = scope.session.settings.max_concurrency
    batches = await map_concurrently(lambda where: scan(where).all(), filters, limit)
    return [item for batch in batches for item in batch]


async def find_by_id(
    scope: Scope,
    ids: Sequence[str],
    *,
    fields: Sequence[str] | None = None,
    targets: bool = False,
    **extra: Any,
) -> dict[str, Item]:
    """The items that exist, by id. One is absent only if the server's count confirms it."""

    async def search(batch: list[str]) -> list[Item]:
        where = F("i_id").in_(batch)
        query: ItemQuery[Item] = ItemQuery(scope, where, (), None, extra, fields, targets=targets)
        scan = Scan(scope.session, query, size=len(batch), limit=len(batch), strict=True)
        items = await scan.all()
        if not {item.id for item in items} <= set(batch):
            raise DecodeError("the reply holds items that were not asked for", operation="ItemList")
        return items

    distinct = list(dict.fromkeys(ids))
    batches = [distinct[i : i + _IDS_PER_SEARCH] for i in range(0, len(distinct), _IDS_PER_SEARCH)]
    if len(batches) > 1:
        scope = await scope.held(resolve=False)
    found = await map_concurrently(search, batches, scope.session.settings.max_concurrency)
    return {item.id: item for items in found for item in items}


def _is_timeout(problem: Problem) -> bool:
    return problem.code in ("SEARCH_TIMEOUT", "COUNT_TIMEOUT")

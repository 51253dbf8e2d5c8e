"""ItemList as a source of pages, and the look-ups that must not miss an item."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from ...core.operation import Operation
from ...core.replies import Reply, problems_in
from ...core.tasks import map_concurrently
from ...errors import DecodeError, Problem, ValidationError
from ...filters import F, Filter
from ...filters.conditions import Condition, require_filter, resolve, to_wire
from ...models._schema import Schema
from ...models._text import show
from ...models.details import check_rows
from ...models.items import Item, RowMapping, items_of
from ...models.typed import Binding, require_model
from ...paging.offsets import COUNT_TIMED_OUT, Rows
from ...paging.scan import Scan
from ..base import Scope
from ..catalog import DATASTORE

T = TypeVar("T")

ITEM_LIST = Operation("ItemList", "POST", DATASTORE + "/items/search", "read")

PAGE_SIZE = 500
_IDS_PER_SEARCH = 200


class ItemQuery(Generic[T]):
    """One search of one datastore."""

    view: ClassVar[type[RowMapping]] = Item

    def __init__(
        self,
        scope: Scope,
        where: Filter | None = None,
        order_by: str | Sequence[str] = (),
        model: type[T] | None = None,
        extra: Mapping[str, Any] | None = None,
        fields: Sequence[str] | None = None,
    ) -> None:
        self._fields = fields
        require_model(model)
        require_filter(where)
        self.order_by = sort_keys(order_by)
        self._scope, self._where, self._model = scope, where, model
        self._extra = {"use_display_id": True, **(extra or {})}
        self._prepared: tuple[Condition, dict[str, Any]] | None = None

    async def prepare(self) -> tuple[Condition, dict[str, Any]]:
        """The checked filter, and the request body but for its paging."""
        if self._prepared is None:
            if self._where is None and not self.order_by and self._model is None:
                return True, self._extra
            self._prepared = await self._scope.with_schema(self._compile)
        return self._prepared

    async def fetch(self, page: int, size: int) -> Reply:
        condition, body = await self.prepare()
        if condition is False:  # the server has no way to say "nothing"
            return Reply(ITEM_LIST, 200, {}, b'{"items": [], "totalItems": 0}')
        if page == 1 and "return_count_only" not in body:
            self._scope.catalog.prefetch_schema(self._scope.app, self._scope.datastore)
        return await self._scope.send(ITEM_LIST, json={**body, "page": page, "per_page": size})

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

    async def build(self, rows: Sequence[Any]) -> Iterable[T]:
        items: Iterable[Any] = items_of(*await self.raw(rows))
        return items if self._model is None else await as_models(self._scope, [*items], self._model)

    async def raw(self, rows: Sequence[Any]) -> tuple[Sequence[Any], Schema]:
        schema = await self._scope.schema(rows)
        return rows, schema if self._fields is None else schema.only(self._fields)

    def _compile(self, schema: Schema) -> tuple[Condition, dict[str, Any]]:
        if self._model is not None:
            Binding(self._model, schema)
        condition = resolve(self._where, schema)
        body = {**self._extra, **({} if isinstance(condition, bool) else to_wire(condition))}
        if self.order_by:
            body["sort_fields"] = [
                {"id": schema.field(name).display_id, "order": order}
                for name, order in self.order_by
            ]
        return condition, body


def sort_keys(order_by: str | Sequence[str]) -> list[tuple[str, str]]:
    """`["-Total", "Title"]` as pairs of name and direction."""
    keys = [order_by] if isinstance(order_by, str) else order_by
    if not isinstance(keys, Sequence) or not all(isinstance(key, str) for key in keys):
        raise ValidationError(f"order_by takes display ids such as '-Total', not {show(order_by)}")
    return [(key.removeprefix("-"), "desc" if key.startswith("-") else "asc") for key in keys]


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


async def find_by_id(scope: Scope, ids: Sequence[str], **extra: Any) -> dict[str, Item]:
    """The items that exist, by id. One is absent only if the server's count confirms it."""

    async def search(batch: list[str]) -> list[Item]:
        query: ItemQuery[Item] = ItemQuery(scope, F("i_id").in_(batch), extra=extra)
        scan = Scan(scope.session, query, size=len(batch), limit=len(batch), strict=True)
        items = await scan.all()
        if not {item.id for item in items} <= set(batch):
            raise DecodeError("the reply holds items that were not asked for", operation="ItemList")
        return items

    distinct = list(dict.fromkeys(ids))
    batches = [distinct[i : i + _IDS_PER_SEARCH] for i in range(0, len(distinct), _IDS_PER_SEARCH)]
    found = await map_concurrently(search, batches, scope.session.settings.max_concurrency)
    return {item.id: item for items in found for item in items}


def _is_timeout(problem: Problem) -> bool:
    return problem.code in ("SEARCH_TIMEOUT", "COUNT_TIMEOUT")

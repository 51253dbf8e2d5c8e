"""Reading items."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import cache
from typing import Any, Literal, TypeVar

from ...binding.instances import lookup_depth, require_model
from ...core.callbacks import collect
from ...core.operation import compact, require_count
from ...core.replies import Reply
from ...errors import (
    NotFoundError,
    ValidationError,
)
from ...filters import Filter
from ...filters.fingerprints import fingerprint
from ...models._codecs import codec_of
from ...models._text import show
from ...models.details import DetailsReply, ItemDetails, LinkedItems, LinkedRows
from ...models.items import Item
from ...paging.checkpoint import text_digest
from ...paging.pager import PAGE_SIZE, AsyncPager
from ...paging.requester import patiently
from ...paging.sources import NO_COUNT
from ..base import ItemOrId, Scope, id_of, require_many
from .completion import GET_ITEM_DETAILS
from .lookups import with_lookups
from .query import ITEM_LIST, ItemQuery, as_models, find_by_id
from .request import NARROWING

T = TypeVar("T")


def search(
    scope: Scope,
    where: Filter | None,
    *,
    order_by: str | Sequence[str] = (),
    limit: int | None = None,
    page_size: int = PAGE_SIZE,
    model: type[T] | None = None,
    fields: Sequence[str] | None = None,
    cached: bool = False,
    include_lookups_limit: int | None = None,
    server_timeout: int | None = None,
    resume: str | None = None,
    check: Callable[[], Awaitable[None]] | None = None,
    **switches: bool,
) -> AsyncPager[T]:
    """A pager over ItemList. `switches` are flags of the request, under their wire names."""
    if server_timeout is not None:
        server_timeout = require_count(server_timeout, "server_timeout")
    lookups = _lookups(switches.pop("include_lookups", False), include_lookups_limit, model)
    extra = _switched_on(
        **switches,
        data_result_timeout_sec=server_timeout,
        total_count_timeout_sec=server_timeout,
    )
    extra |= lookups | _caching(cached)
    query = ItemQuery(
        scope, where, order_by, model, extra, fields, targets=bool(lookups), check=check
    )
    pager: AsyncPager[T] = AsyncPager(
        scope.session, query, page_size=page_size, limit=limit, ordered=bool(query.order_by)
    )
    narrowing = [name for name in NARROWING if extra.get(name)]
    pager._make_resumable(
        cache(lambda: text_digest(" ".join([fingerprint(where), *narrowing]))), resume
    )
    return pager


async def count(scope: Scope, where: Filter | None, *, cached: bool = False) -> int:
    """How many items match."""
    extra = {"return_count_only": True, **_caching(cached)}
    query: ItemQuery[Item] = ItemQuery(scope, where, extra=extra)

    def total(reply: Reply) -> int | None:
        page = query.parse(reply)
        return None if page.timed_out or page.total == NO_COUNT else page.total

    return await patiently(scope.session, lambda: query.fetch(1, 1), total)


async def get(scope: Scope, item_or_id: ItemOrId, model: type[Any] | None = None) -> Any:
    """One item, or `NotFoundError`."""
    return (await get_many(scope, [item_or_id], model=model))[0]


async def get_many(
    scope: Scope,
    ids: Iterable[ItemOrId],
    *,
    missing: Literal["raise", "skip"] = "raise",
    model: type[T] | None = None,
    fields: Sequence[str] | None = None,
    include_lookups: bool = False,
    include_lookups_limit: int | None = None,
) -> list[T]:
    """Items in the order asked."""
    if missing not in ("raise", "skip"):
        raise ValidationError(f"missing must be 'raise' or 'skip', not {show(missing)}")
    wanted = [id_of(value) for value in await collect(require_many(ids, "ids"))]
    lookups = _lookups(include_lookups, include_lookups_limit, model)
    if fields is not None:
        fields = tuple(require_many(fields, "fields"))
    found = await find_by_id(scope, wanted, fields=fields, targets=bool(lookups), **lookups)
    absent = [item_id for item_id in wanted if item_id not in found]
    if absent and missing == "raise":
        raise NotFoundError(
            f"{scope.datastore!r} has no item that this user can see for "
            f"{len(absent)} of {len(wanted)} ids: {show(absent)}",
            operation=ITEM_LIST.name,
            item_id=absent[0],
        )
    return await as_models(scope, [found[i] for i in wanted if i in found], model)


async def details(
    scope: Scope, id: ItemOrId, *, include_lookups: bool = False, include_links: bool = False
) -> ItemDetails:
    """GetItemDetails."""
    item_id = id_of(id)
    query = _switched_on(
        use_display_id=True, include_lookups=include_lookups, include_linked_items=include_links
    )
    reply = await scope.send(GET_ITEM_DETAILS, item_id, query=query)
    parsed = reply.load(DetailsReply)
    schema = await scope.schema()
    named = {cell.field_id: cell.value for cell in parsed.cells}
    if schema.lacks_any(named):
        schema = await scope.fresh_schema()
    if include_lookups:
        schema = await with_lookups(scope, schema, [parsed.raw])
    linked = await decode_linked(scope, parsed.linked, GET_ITEM_DETAILS.name)
    return ItemDetails(item_id, parsed.raw, schema, linked)


async def decode_linked(
    scope: Scope, groups: Sequence[LinkedRows], operation: str
) -> tuple[LinkedItems, ...]:
    """Linked rows as items.

    The reply lists each datastore's fields without their options. That is enough but for a
    checkbox, whose cell cannot be split without them, so then the real schema is fetched.
    """
    decoded = []
    for group in groups:
        schema = None
        if group.rows and any(c.has_options and c.is_list for c in map(codec_of, group.fields)):
            app = group.rows[0].get("p_id") if isinstance(group.rows[0], dict) else None
            schema = await scope.sibling(group.id, app if isinstance(app, str) else None).schema()
        decoded.append(group.decode(scope.session.settings.timezone, operation, schema))
    return tuple(decoded)


def _lookups(wanted: bool, levels: int | None, model: type[Any] | None) -> dict[str, Any]:
    """The keys that ask for looked-up rows, which a model with a nested model always needs."""
    require_model(model)
    if levels is not None:
        levels = require_count(levels, "include_lookups_limit")
    levels = levels or lookup_depth(model)
    return _switched_on(include_lookups=bool(wanted or levels), include_lookups_limit=levels)


def _caching(cached: bool) -> dict[str, Any]:
    return {"no_cache": None if cached else True}


def _switched_on(**options: Any) -> dict[str, Any]:
    return compact({name: value or None for name, value in options.items()})

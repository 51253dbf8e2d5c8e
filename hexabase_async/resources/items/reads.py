"""Reading items."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from typing_extensions import TypeVar

from ...core.callbacks import collect
from ...core.operation import DATASTORE, Operation, compact, require_count
from ...core.pager import AsyncPager
from ...core.replies import Reply
from ...core.walk import COUNT_TIMED_OUT, patiently
from ...errors import NotFoundError, ValidationError
from ...filters import Filter
from ...models._text import show
from ...models.details import DetailsReply, ItemDetails, LinkedItems, LinkedRows
from ...models.fields import Field
from ...models.items import Item
from ...models.typed import require_model
from .._base import DatastoreResource, ItemOrId, Scope, id_of, require_many
from .query import ITEM_LIST, PAGE_SIZE, ItemQuery, as_models, find_by_id

T = TypeVar("T", default=Item)

GET_ITEM_DETAILS = Operation(
    "GetItemDetails", "GET", DATASTORE + "/items/details/{item_id}", "read", exact=True
)


class ItemReads(DatastoreResource):
    """The methods of a datastore that read."""

    __slots__ = ()

    async def fields(self, *, refresh: bool = False) -> list[Field]:
        """The field definitions, a status field's statuses included.

        They are fetched once for the client, and again when a field or option is unknown or
        `refresh` is set.
        """
        schema = await (self._scope.fresh_schema() if refresh else self._scope.schema())
        return list(schema.fields.values())

    def search(
        self,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        limit: int | None = None,
        page_size: int = PAGE_SIZE,
        model: type[T] | None = None,
        include_lookups: bool = False,
        include_links: bool = False,
        use_default_search: bool = False,
        unread_only: bool = False,
        exclude_action_history: bool = False,
        exclude_comment_history: bool = False,
        server_timeout: int | None = None,
    ) -> AsyncPager[T]:
        """The items that match, as a pager. Nothing is sent until you use it.

        No item comes twice, and a time-out on the server never passes for the end.

        Args:
            where: A filter built with `F`. None matches every item.
            order_by: Field display ids; a leading `-` sorts downwards. If the result moves during
                the scan, an ordered search raises `ConflictError` and any other goes back for
                what it missed.
            limit: The most items to give.
            page_size: Items per request.
            model: Your own attrs class, to get instead of `Item`.
            include_lookups: Give dslookup values their ids, and their rows in `ItemRef.raw`.
            include_links: Add the ids of linked items to `item.raw["item_links"]`.
            use_default_search: Also apply the default filter set in the admin panel.
            unread_only: Only items with history that the user has not read.
            exclude_action_history: Do not count actions as unread history.
            exclude_comment_history: Do not count comments as unread history.
            server_timeout: Seconds that the server may spend on a page, and on its count.
        """
        if server_timeout is not None:
            require_count(server_timeout, "server_timeout")
        extra = _switched_on(
            include_lookups=include_lookups,
            include_links=include_links,
            use_default_search=use_default_search,
            unread_only=unread_only,
            exclude_action_history=exclude_action_history,
            exclude_comment_history=exclude_comment_history,
            data_result_timeout_sec=server_timeout,
            total_count_timeout_sec=server_timeout,
        )
        query = ItemQuery(self._scope, where, order_by, model, extra)
        return AsyncPager(
            self._scope.session, query, page_size=page_size, limit=limit, ordered=bool(order_by)
        )

    async def count(self, where: Filter | None = None) -> int:
        """How many items match.

        Raises:
            SearchTimeoutError: The count timed out on every try.
        """
        query: ItemQuery[Item] = ItemQuery(self._scope, where, extra={"return_count_only": True})

        def total(reply: Reply) -> int | None:
            page = query.parse(reply)
            return None if page.timed_out or page.total == COUNT_TIMED_OUT else page.total

        return await patiently(self._scope.session, lambda: query.fetch(1, 1), total)

    async def get(
        self, id: ItemOrId, *, model: type[T] | None = None, include_lookups: bool = False
    ) -> T:
        """One item, as `search` would give it.

        Raises:
            NotFoundError: There is no such item, or the user may not see it.
        """
        return (await self.get_many([id], model=model, include_lookups=include_lookups))[0]

    async def get_many(
        self,
        ids: Iterable[ItemOrId],
        *,
        missing: Literal["raise", "skip"] = "raise",
        model: type[T] | None = None,
        include_lookups: bool = False,
    ) -> list[T]:
        """Items in the order asked, fetched 200 to a request and concurrently.

        Raises:
            NotFoundError: An item is absent, and `missing` is not `"skip"`.
            SearchTimeoutError: The server timed out, so an item could not be shown to be absent.
        """
        require_model(model)
        if missing not in ("raise", "skip"):
            raise ValidationError(f"missing must be 'raise' or 'skip', not {show(missing)}")
        wanted = [id_of(value) for value in await collect(require_many(ids, "ids"))]
        found = await find_by_id(
            self._scope, wanted, **_switched_on(include_lookups=include_lookups)
        )
        absent = [item_id for item_id in wanted if item_id not in found]
        if absent and missing == "raise":
            raise NotFoundError(
                f"{self._scope.datastore!r} has no item that this user can see for "
                f"{len(absent)} of {len(wanted)} ids: {show(absent)}",
                operation=ITEM_LIST.name,
                item_id=absent[0],
            )
        return await as_models(self._scope, [found[i] for i in wanted if i in found], model)

    async def details(
        self, id: ItemOrId, *, include_lookups: bool = False, include_links: bool = False
    ) -> ItemDetails:
        """One item with the ids of its users, lookups and files, and the actions open to the user.

        Args:
            include_lookups: Add the row behind each dslookup to `ItemRef.raw["lookup_item"]`.
            include_links: Fill `ItemDetails.linked`.

        Raises:
            NotFoundError: There is no such item, or the user may not see it.
        """
        scope, item_id = self._scope, id_of(id)
        query = _switched_on(
            use_display_id=True, include_lookups=include_lookups, include_linked_items=include_links
        )
        reply = await scope.send(GET_ITEM_DETAILS, item_id, query=query)
        parsed = reply.load(DetailsReply)
        schema = await scope.schema()
        named = {cell.field_id: cell.value for cell in parsed.cells}
        if schema.lacks_any(named):
            schema = await scope.fresh_schema()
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
        if group.rows and any(field.type == "checkbox" for field in group.fields):
            app = group.rows[0].get("p_id") if isinstance(group.rows[0], dict) else None
            schema = await scope.sibling(group.id, app if isinstance(app, str) else None).schema()
        decoded.append(group.decode(scope.session.settings.timezone, operation, schema))
    return tuple(decoded)


def _switched_on(**options: Any) -> dict[str, Any]:
    return compact({name: value or None for name, value in options.items()})

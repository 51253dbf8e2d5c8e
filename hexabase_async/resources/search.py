"""Full-text search and saved filters."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, Literal, get_args

import orjson
from attrs import evolve

from ..core.operation import Operation, compact, require_id
from ..core.replies import Reply
from ..errors import ValidationError
from ..filters import Filter
from ..models._text import show
from ..models.items import Item
from ..models.search import SavedQuery, SearchHit
from ..models.workspaces import Application
from ..paging.pager import PAGE_SIZE, AsyncPager
from ..paging.sources import ServedPage
from .admin.base import AdminResource, require_text
from .base import Scope, id_of
from .items.query import ItemQuery

GLOBAL_SEARCH = Operation("GlobalSearch", "POST", "/api/v0/globalsearch", "read")
GET_USER_QUERIES = Operation(
    "GetUserQueries", "GET", "/api/v0/applications/{app_id}/queries", "read"
)

Category = Literal["items", "files", "histories"]


class AsyncSearch(AdminResource):
    """Full-text search, which covers only the fields that have it on, and saved filters."""

    __slots__ = ()

    async def text(
        self,
        query: str,
        *,
        category: Category | None = None,
        app: Application | str | None = None,
        datastore: str | None = None,
        field: str | None = None,
    ) -> list[SearchHit]:
        """Find words in the workspace's items, attachments and comments.

        The route has no paging and no count, so the server may leave hits out without saying.

        Args:
            query: Words that must all match, separated by an ASCII space.
            category: Where to look. By default, everywhere.
            app: Look in this application only.
            datastore: Look in this datastore of `app` only.
            field: Look in this field of `datastore` only.
        """
        if category is not None and category not in get_args(Category):
            raise ValidationError(f"category is one of {get_args(Category)}, not {show(category)}")
        body = _body(query, category, field)
        if field is not None and datastore is None:
            raise ValidationError("field needs datastore")
        if datastore is not None:
            if app is None:
                raise ValidationError("datastore needs app")
            body["app_id"], body["datastore_id"] = await self._scope(app, datastore).address()
        elif app is not None:
            body["app_id"] = await self._app_address(app)
        return (await self._search(body)).load(list[SearchHit], "search_result")

    def items(
        self,
        query: str,
        app: Application | str,
        datastore: str,
        *,
        field: str | None = None,
        where: Filter | None = None,
        order_by: str | Sequence[str] = (),
        limit: int | None = None,
        page_size: int = PAGE_SIZE,
    ) -> AsyncPager[Item]:
        """The items of one datastore that hold the words, as a pager.

        `query` and `field` are as for `text`, and the rest as for a datastore's `search`.
        """
        source = _GlobalItemQuery(self._scope(app, datastore), where, order_by)
        source.body = _body(query, "items", field)
        source.search = partial(self._search, patient=False)
        return AsyncPager(
            self._session, source, page_size=page_size, limit=limit, ordered=bool(source.order_by)
        )

    async def saved_queries(
        self, app: Application | str, datastore: str | None = None
    ) -> list[SavedQuery]:
        """The filters that the user has saved in an application, or in one datastore of it."""
        reply = await self._session.send(GET_USER_QUERIES, await self._app_address(app))
        queries = reply.load(list[SavedQuery])
        if datastore is None:
            return queries
        _, datastore_id = await self._scope(app, datastore).ids()
        return [query for query in queries if query.datastore_id == datastore_id]

    def _scope(self, app: Application | str, datastore: str) -> Scope:
        return Scope(self._session, self._catalog, id_of(app, "app"), id_of(datastore, "datastore"))

    async def _search(self, body: dict[str, Any], *, patient: bool = True) -> Reply:
        send = partial(self._session.send, GLOBAL_SEARCH, json=body, patient=patient)
        return await self._read_in_workspace(send)


def _body(query: str, category: Category | None, field: str | None) -> dict[str, Any]:
    field_id = None if field is None else require_id(field, "field")
    return compact(
        {"query": require_text(query, "query"), "category": category, "field_id": field_id}
    )


class _GlobalItemQuery(ItemQuery[Item]):
    """An item search that travels inside a GlobalSearch."""

    body: dict[str, Any]
    search: Callable[[dict[str, Any]], Awaitable[Reply]]
    filtered = True  # by the words

    async def _send(self, body: dict[str, Any]) -> Reply:
        app_id, datastore_id = await self._scope.address()
        await self._scope.session.stay()
        return await self.search(
            {
                **self.body,
                "app_id": app_id,
                "datastore_id": datastore_id,
                "return_item_list": True,
                "item_search_params": body,
            }
        )

    def parse(self, reply: Reply) -> ServedPage:
        if reply.operation is GLOBAL_SEARCH:
            reply = evolve(reply, content=orjson.dumps(reply.object().get("item_list")))
        return super().parse(reply)

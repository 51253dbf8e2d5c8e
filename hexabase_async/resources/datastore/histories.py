"""The history of an item, and its comments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Literal

from attrs import frozen

from ...core.operation import Operation, compact, require_count
from ...core.replies import Reply
from ...errors import ValidationError
from ...models._base import dig
from ...models._codecs import stamp, to_moment
from ...models._text import show
from ...models.histories import HistoryEntry
from ...paging.pager import AsyncPager
from ...paging.sources import ServedPage
from ..base import DatastoreResource, ItemOrId, Scope, id_of
from ..catalog import DATASTORE
from ..items.saved import concerning

_HISTORIES = DATASTORE + "/items/histories/{item_id}"
GET_HISTORIES = Operation("GetItemHistories", "GET", _HISTORIES, "read")
POST_COMMENT = Operation("PostItemComment", "POST", _HISTORIES, "write")
UPDATE_COMMENT = Operation("UpdateItemComment", "PUT", _HISTORIES + "/{history_id}", "write")
DELETE_COMMENT = Operation("DeleteItemComment", "DELETE", _HISTORIES + "/{history_id}", "write")

_MAX_PAGE = 100


class AsyncHistories(DatastoreResource):
    """The comments on a datastore's items, and the record of the actions run on them."""

    __slots__ = ()

    def list(
        self,
        item_or_id: ItemOrId,
        *,
        only: Literal["comments", "actions"] | None = None,
        since: datetime | str | None = None,
        until: datetime | str | None = None,
        limit: int | None = None,
        page_size: int = _MAX_PAGE,
    ) -> AsyncPager[HistoryEntry]:
        """An item's history, newest first, as a pager. The entries fetched become read.

        The server gives no count, so a change between two pages cannot be noticed. If your loop
        adds or deletes comments, read them first with `all()`.

        Args:
            only: Keep to plain comments, or to the entries of actions.
            since: The earliest time: an aware datetime, or ISO text with an offset.
            until: The latest time.
            page_size: Entries per request, 100 at the most.
        """
        if only not in (None, "comments", "actions"):
            raise ValidationError(f"only must be 'comments' or 'actions', not {show(only)}")
        if (page_size := require_count(page_size, "page_size")) > _MAX_PAGE:
            raise ValidationError(f"page_size can be {_MAX_PAGE} at the most, not {page_size}")
        query = {
            "from_datetime": _bound(since, "since"),
            "to_datetime": _bound(until, "until"),
            "exclude_action_history": only == "comments" or None,
            "exclude_comment_history": only == "actions" or None,
        }
        source = _HistorySource(self._scope, id_of(item_or_id), query)
        return AsyncPager(self._scope.session, source, page_size=page_size, limit=limit)

    async def count_unread(self, item_or_id: ItemOrId) -> int:
        """How many entries the user has not read. Asking marks the newest one as read."""
        reply = await _HistorySource(self._scope, id_of(item_or_id), {}).fetch(1, 1)
        return reply.load(int, "unread")

    async def comment(
        self, item_or_id: ItemOrId, text: str, *, mark_unread: bool | None = None
    ) -> None:
        """Add a comment. The server does not give its id: find that with `list`.

        Args:
            mark_unread: Mark the item unread for others. The vendor's reference does not list it.

        Raises:
            OutcomeUnknownError: The reply was lost. The comment was not sent again.
        """
        body = compact({"comment": _text(text), "is_send_item_unread": mark_unread})
        with concerning(item_id := id_of(item_or_id)):
            await self._scope.call(POST_COMMENT, item_id, json=body)

    async def update_comment(
        self, item_or_id: ItemOrId, entry: HistoryEntry | str, text: str
    ) -> None:
        """Replace the text of a comment. Nobody is notified.

        Raises:
            PermissionDeniedError: The user is neither its author nor an application admin.
        """
        body = {"comment": _text(text)}
        with concerning(item_id := id_of(item_or_id)):
            await self._scope.call(UPDATE_COMMENT, item_id, id_of(entry, "entry"), json=body)

    async def delete_comment(self, item_or_id: ItemOrId, entry: HistoryEntry | str) -> None:
        """Delete a comment.

        Raises:
            PermissionDeniedError: The user is neither its author nor an application admin.
        """
        with concerning(item_id := id_of(item_or_id)):
            await self._scope.call(DELETE_COMMENT, item_id, id_of(entry, "entry"))


@frozen
class _HistorySource:
    """GetItemHistories as a source of pages."""

    scope: Scope
    item_id: str
    query: Mapping[str, Any]

    async def fetch(self, page: int, size: int) -> Reply:
        span = {"from_index": (page - 1) * size, "to_index": page * size}
        return await self.scope.send(GET_HISTORIES, self.item_id, query={**self.query, **span})

    def parse(self, reply: Reply) -> ServedPage:
        rows = reply.load(list[Any], "histories")
        # An older server nests each entry under `history`.
        found = [reply.build(HistoryEntry, dig(row, "history") or row) for row in rows]
        return ServedPage(found, None, [entry.id for entry in found])

    async def build(self, rows: Sequence[HistoryEntry]) -> Sequence[HistoryEntry]:
        return rows


def _bound(value: datetime | str | None, name: str) -> str | None:
    try:
        return None if value is None else stamp(to_moment(value))
    except (ValueError, OverflowError) as error:
        raise ValidationError(f"{name} cannot be {show(value)}: {error}") from None


def _text(text: object) -> str:
    if not isinstance(text, str) or not text:
        raise ValidationError(f"a comment must be some text, not {show(text)}")
    return text

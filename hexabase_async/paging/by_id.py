"""Reading items whose ids are known."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import DecodeError
from ..models._schema import Row
from .requester import Requester
from .sources import SearchPart

IDS_PER_REQUEST = 200


async def rows_by_id(requester: Requester, ids: Sequence[str]) -> list[Row]:
    """The rows of those items that match the query. If a reply is capped, it asks for the rest."""
    found: dict[str, Row] = {}
    while wanted := [item_id for item_id in ids if item_id not in found]:
        page = await requester.ask(SearchPart(ids=wanted), len(wanted))
        rows = dict(zip(page.ids, page.rows, strict=True))
        if page.part.witness not in wanted:
            rows.pop(page.part.witness or "", None)
        if not rows.keys() <= set(wanted):
            raise DecodeError(
                "the reply holds items that were not asked for", operation=requester.operation
            )
        found |= rows
        if requester.is_last(page):
            break
        if not rows:
            raise requester.timed_out()
    return [found[item_id] for item_id in ids if item_id in found]

"""Listing the ids of a second that has more items than a page holds."""

from __future__ import annotations

import copy
from collections.abc import Collection

from ..core.tasks import map_concurrently
from ..errors import ConflictError
from .by_id import IDS_PER_REQUEST
from .requester import Requester
from .sources import ItemSource, SearchPart
from .tally import Tally, marks_digest, steady_rows

_RECOUNTS = 30  # each can succeed unless one of these items is added or removed while it runs


async def list_ids(
    requester: Requester, part: SearchPart, given: Collection[str], total: int | None
) -> list[str]:
    """The id of every item that the part held at one moment, and perhaps of some others.

    Args:
        given: The ids that an earlier walk has found.
        total: About how many items the whole scan has, if that is known.
    """
    source = requester.source
    assert isinstance(source, ItemSource)
    expected, patient = marks_digest(given), requester.uncounted or source.filtered
    rows = await steady_rows(requester, part, total=total, expected=expected, patient=patient)
    if rows is not None:
        return [row["i_id"] for row in rows]
    if source.filtered:  # counting proves nothing where an item can leave and return
        requester = copy.copy(requester)  # which keeps what is known of the server, and the tasks
        requester.source = source.unfiltered()
        return await list_ids(requester, part, (), total)
    known = dict.fromkeys(given)
    for _ in range(_RECOUNTS):
        tally = Tally(requester, part, size=requester.capacity)
        while not tally.ended:
            known |= dict.fromkeys(row["i_id"] for row in await tally.next())
            tally.read_ahead()
        if await _are_all(requester, part, [*known]):
            return [*known]
    raise ConflictError(
        "more items share one created_at than the server gives in a reply, and they kept "
        "changing. Try again when fewer people are writing",
        operation=requester.operation,
    )


async def _are_all(requester: Requester, part: SearchPart, known: list[str]) -> bool:
    """Count the part, and then the known items. If they are as many, it held no other.

    An item that was seen before the first count and is counted after it was there at that count.
    """

    async def count_of(ids: list[str]) -> int:
        page = await requester.ask(SearchPart(ids=ids, brief=True), 1)
        return 0 if page.part.witness else page.count or 0

    total = (await requester.ask(part, 1)).count
    if total is None:
        return False
    requests = [known[at : at + IDS_PER_REQUEST] for at in range(0, len(known), IDS_PER_REQUEST)]
    width = requester.width(requester.size)
    return sum(await map_concurrently(count_of, requests, width)) >= total

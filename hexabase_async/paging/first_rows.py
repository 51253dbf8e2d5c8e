"""Showing that the rows read are the first of a result, where a sweep cannot show it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from ..models._schema import Row
from .offsets import Walk
from .order import Key
from .parts import REFUSALS, ask
from .requester import Requester
from .sources import ItemTable, Part, Span
from .stamps import EPOCH, MILLISECOND
from .sweep import MAX_IDS


def digest(marks: Iterable[Hashable]) -> int:
    """A number for some rows in any order. Those of several pages add up."""
    return sum(map(hash, marks))


async def reads_the_same(
    requester: Requester, start: int, rows: int, expected: int, *, ends: bool
) -> bool:
    """Read `rows` rows again, in one reply if the server allows it, and compare their digest.

    Args:
        ends: Whether the result must have no more rows after them.
    """
    wanted = rows + ends
    size = min(start + wanted, requester.largest)
    walk = Walk(Requester(requester.session, requester.source, size, usual=requester.size), start)
    try:
        while wanted and not walk.ended:
            page = (await walk.advance(wanted))[:wanted]
            wanted -= len(page.rows)
            expected -= digest(page.marks or page.keys or ())
    finally:
        walk.stop()
    return expected == 0 and wanted == ends


async def none_comes_before(
    requester: Requester, source: ItemTable, ids: Sequence[str], last: Row
) -> bool:
    """Whether `last` comes first once the other items seen are left out. False proves nothing."""
    if len(ids) > 3 * MAX_IDS:
        return False
    try:
        answer = await ask(requester, source, Part(without=ids[:-1]), size=1)
    except REFUSALS:
        return False
    for key, first in answer.rows.items():
        if key == ids[-1]:
            return first.get("rev_no") == last.get("rev_no")
        return key not in ids and source.order.ties(first, last)
    return False


async def is_sorted_by(
    requester: Requester, source: ItemTable, key: Key, ids: Sequence[str], first: Row, last: Row
) -> bool:
    """Whether the server has sorted by a stamp, when its first rows may be in order by chance.

    It has not if an unseen item belongs before `last`, unless that item has only just got there.
    """
    edge = key.read(last)
    if len(ids) > MAX_IDS or (edge is None and not key.descending):
        return True
    at = 0 if edge is None else (edge - EPOCH) // MILLISECOND
    beyond = at + (1 if at % 1000 else 1000)  # a whole second may be a stamp that was cut
    low, high = (beyond, None) if key.descending else (None, at - 1)
    part = Part([Span(low, high, key.name)], ids if len(ids) > requester.capacity else ())
    try:
        answer = await ask(requester, source, part, ids[-1:], size=len(ids) + 1)
    except REFUSALS:
        if not part.without:
            raise
        return True  # more than a page came in order
    better = [row for item_id, row in answer.rows.items() if item_id not in ids]
    if not better:
        return True
    head = [*(await ask(requester, source, Part(), size=1)).rows.values()][:1]
    rank = key.rank()
    return key.descending and all(
        rank(now) >= rank(row) >= rank(first) for now in head for row in better
    )

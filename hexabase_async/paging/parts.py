"""Asking about a part of a search, in a single reply."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import count

from attrs import evolve, frozen

from ..errors import (
    HexabaseError,
    NotFoundError,
    PermissionDeniedError,
    SearchTimeoutError,
    ServerError,
    TransportError,
    ValidationError,
)
from ..models._schema import Row
from .requester import Requester, TooSlow
from .sources import COUNT_TIMED_OUT, ItemTable, Part

# How a server may turn down a long list of ids.
REFUSALS = (
    ValidationError,
    PermissionDeniedError,
    NotFoundError,
    ServerError,
    SearchTimeoutError,
    TransportError,
)


@frozen
class Answer:
    """The first rows of a part of a search.

    Attributes:
        rows: By id, in the server's order.
        whole: Whether the part has no other rows.
        capped: Whether the server gave fewer rows than were asked for.
    """

    rows: dict[str, Row]
    total: int
    whole: bool
    capped: bool


async def ask(
    requester: Requester,
    source: ItemTable,
    part: Part,
    spare: Sequence[str] = (),
    *,
    size: int | None = None,
    strict: bool = False,
    once: bool = False,
) -> Answer:
    """One reply to a part of a search, tried until it is not a time-out, or `once`.

    Without a count, an empty reply looks like a time-out. So the request then also asks for one of
    the `spare` items, and a reply that is shorter than an earlier one is known to be whole.
    """
    for failures in count(1):
        also: Sequence[str] = ()
        if spare and not strict and (requester.uncounted or failures > 1):
            # Two items teach that the server does not cap its pages at one row.
            also = (
                spare[:2] if requester.capacity < 2 else [spare[(failures - 1) * 11 % len(spare)]]
            )
        asked = max(3, requester.size if size is None else min(size, requester.largest))
        room = 2 if len(spare) == 1 == requester.capacity else requester.capacity
        error: HexabaseError | None = None
        try:
            reply = await requester.send(partial(source.fetch, 1, asked, evolve(part, also=also)))
        except TooSlow as slow:
            error = slow.error
        else:
            page = requester.parse(reply)
            got, total = len(page.rows), COUNT_TIMED_OUT if page.total is None else page.total
            counted = total >= got
            if not page.timed_out and (got or total == 0) and (counted or not strict):
                rows = zip(page.keys or (), page.rows, strict=True)
                whole = got == total if counted else got < min(asked, room)
                return Answer({k: r for k, r in rows if k not in also}, total, whole, got < asked)
        if once or not await requester.back_off(failures):
            break
    raise error or SearchTimeoutError(
        "the server timed out on every try to show that no item was missed. Narrow the filter or "
        "try again later",
        operation=requester.operation,
    )

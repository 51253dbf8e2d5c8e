"""Where a walk in order of creation can have skipped an item: between its pages.

One reply is consistent, so a page holds every match that was created between its first row and its
last. Asking again for the times that are left takes no list of ids.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise

from .sources import Span
from .stamps import EPOCH, MILLISECOND, moment_of


def gaps_between(
    pages: Iterable[list[str]], room: int, most: int, *, ties: bool
) -> list[list[Span]] | None:
    """The ranges of `created_at` that no page covers, in batches that should each fit a reply.

    None unless the pages show that they are in order of creation, in either direction.

    Args:
        pages: The `created_at` of each row.
        room: The rows that a batch may hold.
        most: The ranges that a batch may hold.
        ties: Whether to go on if more rows than `room` share a stamp.
    """
    ends: list[tuple[int, int, int, int]] = []
    directions: set[bool] = set()
    try:
        for stamps in pages:
            rising = sorted(stamps)  # as text: stamps in several forms pass for out of order
            if stamps != rising and stamps != rising[::-1]:
                return None
            if rising[0] != rising[-1]:
                directions.add(stamps == rising)
            first, last = _earliest(rising[0]), _earliest(rising[-1])
            at_first = bisect_right(rising, _latest(first), key=_earliest)
            at_last = len(rising) - bisect_left(rising, rising[-1])
            if max(at_first, at_last) > room and not ties:
                return None
            ends.append((first, last, at_first, at_last))
    except ValueError:
        return None
    if len(directions) != 1:
        return None
    if False in directions:
        ends.reverse()
    if any(before[1] > after[0] for before, after in pairwise(ends)):
        return None
    return _batches(ends, room, most)


def _batches(ends: list[tuple[int, int, int, int]], room: int, most: int) -> list[list[Span]]:
    """`ends` has each page's first and last time, and how many of its rows share each of them."""
    gaps: list[tuple[Span, int]] = []
    low, rows = None, 0
    for first, last, at_first, at_last in ends:
        rows += at_first
        if last > _latest(first):  # else the page covers nothing, and the gap goes on
            gaps.append((Span(low, _latest(first)), rows))
            low, rows = last, at_last
    batches: list[list[Span]] = []
    filled = 0
    for span, count in [*gaps, (Span(low, None), rows)]:
        if not batches or filled + count > room or len(batches[-1]) == most:
            batches.append([])
            filled = 0
        batches[-1].append(span)
        filled += count
    return batches


def _earliest(stamp: str) -> int:
    if (moment := moment_of(stamp)) is None:
        raise ValueError(stamp)
    return (moment - EPOCH) // MILLISECOND


def _latest(at: int) -> int:
    """A whole second may be a stamp that was cut."""
    return at if at % 1000 else at + 999

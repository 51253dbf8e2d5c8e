"""What the order of rows shows: which way a scan should go, and whether the server sorts."""

from __future__ import annotations

from collections.abc import Sequence

from .sources import ServedPage
from .timeline import Placed

_CONVINCING_ROWS = 20  # fewer can be in order by chance
_MOVABLE_ROWS = 4  # a few writes can bring any rows to an end of an unsorted page


def shown_direction(first_page: Placed) -> int:
    """1 if a page has the oldest item first, -1 if the newest, and 0 if it shows neither."""
    keys: Sequence[object] = first_page.moments
    if len(set(keys)) < 2:
        keys = first_page.ids  # which rise with time
    rising = sorted(keys)  # type: ignore[type-var]
    return 1 if list(keys) == rising else -1 if list(keys) == rising[::-1] else 0


def shows_an_order(stamps: Sequence[object]) -> bool:
    """Whether stamps that are in order are so many, and so different, that it is no accident."""
    return len(stamps) >= _CONVINCING_ROWS and stamps[_MOVABLE_ROWS] != stamps[-_MOVABLE_ROWS - 1]


class SortTest:
    """Whether the server sorts by `created_at`.

    A page that looks sorted says nothing, since the server's own order may look the same. Rows
    that come in the opposite order when that is asked for do.

    Attributes:
        was_relied_on: Whether the scan has taken a page's order as proof.
    """

    def __init__(self, first_page: ServedPage) -> None:
        revisions = (row.get("rev_no") for row in first_page.rows)
        self._revisions = dict(zip(first_page.ids, revisions, strict=True))
        self.is_trusted = self.is_ignored = self.was_relied_on = False

    def judge(self, reply: Placed) -> None:
        """Take the reply to a request for the opposite order."""
        if not reply.runs(backwards=True):
            self.is_ignored = True
            return
        # A loop that updates what it reads can reverse those items in the server's own order.
        untouched = [
            moment
            for moment, item_id, row in zip(reply.moments, reply.ids, reply.rows, strict=True)
            if self._revisions.get(item_id, row.get("rev_no")) == row.get("rev_no")
        ]
        self.is_trusted |= shows_an_order(untouched)

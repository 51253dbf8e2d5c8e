"""The server's clock, and the stamps of the rows that a scan has seen."""

from __future__ import annotations

import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from itertools import repeat
from operator import lt
from typing import Any

from ..core.replies import Reply
from ..models._base import instant

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)

# `Date` and some stamps are cut to the second, and a write is stamped before it commits.
_LEEWAY = timedelta(seconds=2)
_DAY = timedelta(days=1)
_PLAIN_ROWS = 200_000  # the stamps of further rows are kept compressed


def server_time(reply: Reply) -> datetime | None:
    """The `Date` of a reply, which is cut to the second."""
    try:
        moment = parsedate_to_datetime(reply.headers.get("Date", ""))
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def moment_of(stamp: Any) -> datetime | None:
    """A row's `created_at` or `updated_at`, or None if it is absent or unreadable."""
    try:
        return instant(stamp)
    except (TypeError, ValueError):
        return None


def second_of(stamp: Any) -> int:
    """A stamp in whole seconds since 1970, or 0 if there is none."""
    moment = moment_of(stamp)
    return 0 if moment is None else int(moment.timestamp())


class Clock:
    """Where a scan's start lies on the server's clock.

    Attributes:
        began: A time before the first reply was made, or None if that reply had no `Date`.
    """

    def __init__(self) -> None:
        self.began: datetime | None = None
        self._first: datetime | None = None
        self._latest: datetime | None = None
        self._started = time.monotonic()
        self._newest = ""

    def note(self, reply: Reply, elapsed: float, *, first: bool) -> None:
        """Take the time from a reply that took `elapsed` seconds."""
        if date := server_time(reply):
            self._latest = date
            if first:
                self._first, self.began = date, date - timedelta(seconds=elapsed)

    @property
    def since(self) -> datetime:
        """If `Date` can be trusted, every write during the scan has this stamp or a later one."""
        return self.began - _LEEWAY if self.began else datetime.now(UTC) - _DAY

    @property
    def surely_since(self) -> datetime:
        """The same without that trust: no stamp that was read can be later than now."""
        elapsed, newest = timedelta(seconds=time.monotonic() - self._started), self._newest
        return min(self.since, (moment_of(newest) or EPOCH) - elapsed - _LEEWAY)

    def touched(self, stamps: Sequence[Any]) -> bool:
        """Whether any of these stamps may be from after the scan's start."""
        since = self.since
        with suppress(TypeError):
            newest = max(filter(None, stamps), default="")
            self._newest = max(self._newest, newest)
            # No offset moves a time by a day, so old stamps are told by their text alone.
            if newest < (since - _DAY).astimezone(UTC).isoformat():
                return False
            stamps, zone = [*filter(None, stamps)], "Z" if newest.endswith("Z") else newest[-6:]
            if "".join(stamps).count(zone) == len(stamps):  # text then sorts as time, to the second
                stamps, since = [newest], since.replace(microsecond=0)
        return any(moment >= since for moment in map(moment_of, stamps) if moment)

    def ceiling(self, newest: int) -> int | None:
        """A second by which every item that matched at the start had been created.

        None if the clock is unknown, or if `newest`, a row's second, shows that it is wrong.
        """
        if not (self._first and self._latest) or newest > (self._latest + _LEEWAY).timestamp():
            return None
        return int((self._first + _LEEWAY).timestamp())


class Ledger:
    """The ids that a scan has seen, in order, each with its `created_at`.

    Both are kept as one text for each page, because most scans never need to read them. Strings
    that outlived their rows would also scatter the memory that later pages are decoded into.
    """

    def __init__(self) -> None:
        self._ids: list[str] = []
        self._packed: list[str] = []
        self._last: list[str] = []
        self._count = 0
        self._seen: set[str] | None = None
        self._stamps: list[str | bytes] = []

    def __len__(self) -> int:
        return self._count

    @property
    def ids(self) -> list[str]:
        """The ids, in the order in which they were seen."""
        for text in self._packed:
            self._ids += text.split("\n")
        self._packed.clear()
        return self._ids

    @property
    def page_count(self) -> int:
        """How many `pages` there are."""
        return len(self._stamps)

    def admit(self, rows: Sequence[Any], keys: Sequence[str]) -> Sequence[Any]:
        """Record the ids, and give those of the rows that are new."""
        if not keys:
            return rows
        if self._seen is None:
            # Ids often rise from row to row. Then none repeats, and a set would be wasted work.
            run, text = [*self._last, *keys], "\n".join(keys)
            if all(map(lt, run, run[1:])) and text.count("\n") == len(keys) - 1:
                self._packed.append(text)
                self._count, self._last = self._count + len(keys), run[-1:]
                return rows
            self._seen = set(self.ids)
        seen, distinct = self._seen, set(keys)
        if len(distinct) < len(keys) or not seen.isdisjoint(distinct):
            new = {key: row for key, row in zip(keys, rows, strict=True) if key not in seen}
            keys, rows = [*new], [*new.values()]
        seen |= distinct
        self._ids += keys
        self._count += len(keys)
        return rows

    def date(self, created: Sequence[Any]) -> None:
        """Record the `created_at` of the rows that were admitted last."""
        try:
            text = "\n".join(created)
        except TypeError:
            text = ""
        if not text or text.count("\n") + 1 != len(created):
            text = "\n".join(str(moment_of(stamp)) for stamp in created)
        if created:
            small = self._count <= _PLAIN_ROWS
            self._stamps.append(text if small else zlib.compress(text.encode(), 1))

    def pages(self) -> Iterator[list[str]]:
        """The `created_at` of each item, in the order of `ids`, a page at a time."""
        for kept in self._stamps:
            yield (kept if isinstance(kept, str) else zlib.decompress(kept).decode()).split("\n")

    def seconds(self) -> Iterator[list[int]]:
        """`pages`, in whole seconds."""
        for stamps in self.pages():
            known = {stamp: second_of(stamp) for stamp in set(stamps)}
            yield [known[stamp] for stamp in stamps]


def stamps_of(rows: Sequence[Any], key: str) -> list[Any]:
    """One stamp of each row, or None where it has none."""
    return list(map(dict.get, rows, repeat(key)))

"""Reading a plain list, such as a group's members: if its size changes, it is walked again."""

from __future__ import annotations

from .reading import Reading
from .requester import Requester
from .sources import WHOLE_QUERY
from .tally import Tally

_MAX_WALKS = 30
_MAX_IDLE_WALKS = 3  # that find nothing new, and still see the list change


class ListReading(Reading):
    """Gives each entry once. Its source's rows have an `id`."""

    def __init__(self, requester: Requester, limit: int | None) -> None:
        super().__init__(requester)
        self._limit, self.done = limit, limit == 0
        self._tally = Tally(requester, WHOLE_QUERY, stop=limit)
        self._given: set[str] = set()
        self._found: list[int] = []  # how many entries had been given after each walk

    async def _step(self) -> None:
        tally = self._tally
        rows = [row for row in await tally.next() if row.id not in self._given]
        rows = rows[: None if self._limit is None else self._limit - len(self._given)]
        self._given.update(row.id for row in rows)
        self._put(rows)
        self.total = tally.total
        if len(self._given) == self._limit or (tally.ended and not tally.has_moved):
            self.done = True
        elif tally.ended:
            self._walk_again()
        else:
            tally.read_ahead()

    def _walk_again(self) -> None:
        self._found.append(len(self._given))
        if len(self._found) >= _MAX_WALKS or self._found.count(len(self._given)) > _MAX_IDLE_WALKS:
            raise self.give_up(
                "the list changed each time that it was read, so entries may be missing. Read it "
                "again, with all() if your own loop changes it"
            )
        self._tally = Tally(self.requester, WHOLE_QUERY)

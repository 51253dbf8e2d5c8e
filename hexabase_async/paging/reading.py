"""What the ways to read have in common: they take steps, and collect pages for the caller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any

from attrs import define

from ..errors import ConflictError
from .checkpoint import Remainder
from .requester import Requester


@define
class Batch:
    """The rows of one page for the caller, and what is left to read once they are handled."""

    rows: list[Any]
    remainder: Remainder | None = None


class Reading(ABC):
    """One reading of a result. Call `step` until it is `ready`, then take the first of `batches`.

    A step changes the state only after its last wait. So after an error or a cancellation, it can
    be taken again, and nothing is lost or doubled.

    Attributes:
        total: The size of the result, if the server has counted it.
        done: Whether every row is in `batches` or has been taken.
    """

    def __init__(self, requester: Requester) -> None:
        self.requester = requester
        self.batches: deque[Batch] = deque()
        self.total: int | None = None
        self.done = False
        self._page_size = requester.size
        self._conflict: str | None = None

    @property
    def ready(self) -> bool:
        """Whether a batch may be taken. If there is none, this is the end.

        While counts time out, one batch stays back. The caller cannot yet have taken its items
        out of the result, so they can be witnesses.
        """
        full = len(self.batches) - (self._lacking < self._batch_size)
        return not self._conflict and (self.done or full > self.requester.uncounted)

    async def step(self) -> None:
        """Do the next piece of work."""
        if self._conflict:
            raise ConflictError(self._conflict, operation=self.requester.operation)
        await self._step()

    async def all(self) -> list[Any]:
        """Every row that is left."""
        while not self.done:
            await self.step()
        return [row for batch in self.batches for row in batch.rows]

    def give_up(self, why: str) -> ConflictError:
        """The error for a result that cannot be given whole. Every later step raises it too."""
        self._conflict = why
        return ConflictError(why, operation=self.requester.operation)

    @abstractmethod
    async def _step(self) -> None: ...

    @property
    def _batch_size(self) -> int:
        return min(self._page_size, self.requester.size)

    @property
    def _lacking(self) -> int:
        """How many rows the batch that is being filled still takes."""
        filled = len(self.batches[-1].rows) if self.batches else 0
        return self._batch_size - filled if filled < self._batch_size else self._batch_size

    def _put(self, rows: Sequence[Any], remainder: Remainder | None = None) -> None:
        """Add rows for the caller. With a `remainder`, they must be no more than `_lacking`."""
        taken = 0
        while taken < len(rows):
            if (lacking := self._lacking) == self._batch_size:
                self.batches.append(Batch([]))
            self.batches[-1].rows += rows[taken : taken + lacking]
            self.batches[-1].remainder = remainder
            taken += lacking

"""Looking again and again, until something has ended."""

from __future__ import annotations

import asyncio
import math
from collections.abc import AsyncIterator

from .deadline import time_left


class Polling(AsyncIterator[float]):
    """The moments at which to look, each as the seconds since the first, by the loop's clock.

    The first comes at once, and the last when the time is up or the caller's deadline passes.
    Leave the loop when a look succeeds:

        async for _ in Polling(within=30):
            if await has_ended():
                break

    Args:
        within: The seconds after which no further look begins. One under way is not cut short.
        pause: The seconds between the first two looks. Each later pause is twice as long.
        longest: The seconds at which the pauses stop growing.
    """

    def __init__(
        self, within: float = math.inf, *, pause: float = 0.05, longest: float = 2.0
    ) -> None:
        self._within, self._pause, self._longest = within, pause, longest
        self._began: float | None = None

    async def __anext__(self) -> float:
        clock = asyncio.get_running_loop().time
        if self._began is None:
            self._began = clock()
            return 0.0
        left = min(self._began + self._within - clock(), time_left())
        if left <= 0:
            raise StopAsyncIteration
        await asyncio.sleep(min(self._pause, self._longest, left))
        self._pause = min(2 * self._pause, self._longest)
        return clock() - self._began

"""How many requests go out, how fast, and which go first. One limiter serves every event loop."""

from __future__ import annotations

import asyncio
import math
import time
from collections import OrderedDict
from contextvars import Context, ContextVar

from attrs import define, field

from .process import real_lock, soon
from .replies import Reply
from .settings import Retry
from .throttle import REFUSALS, Throttle

# Set by a task that does bulk work or reads ahead, so that single calls can go before it.
background: ContextVar[bool] = ContextVar("background", default=False)

# Background work leaves one slot free for single calls if the limit is at least this. A small
# limit can hardly spare one, but a page may hold its slot for much longer than a write does.
_SPARE_FROM = {"read": 3, "write": 5}
_OVERTAKES = 3  # how many single calls may go before a background request that could start
_POLL_SECONDS = 0.1


@define(eq=False)
class _Lane:
    """The requests of one event loop. Both pairs are indexed by `Slot.background`."""

    loop: asyncio.AbstractEventLoop
    held: list[int] = field(factory=lambda: [0, 0])
    queues: list[OrderedDict[Slot, asyncio.Future[None]]] = field(
        factory=lambda: [OrderedDict(), OrderedDict()]
    )
    polling: bool = False


@define(eq=False)
class Slot:
    """One request's place: first in the queue, then among those in flight."""

    lane: _Lane
    background: bool
    spare: bool
    again: bool
    queued: float
    turn: asyncio.Future[None] | None = None
    began: float | None = None
    released: bool = False


class Limiter:
    """Decides when each request of a client may start.

    A loop that is not running is ignored, with its slots and its queue: it may never run again.
    """

    def __init__(self, limit: int, retry: Retry) -> None:
        self._limit, self._retry = limit, retry
        self._throttle = Throttle(retry)
        self._lock = real_lock()
        self._lanes: dict[asyncio.AbstractEventLoop, _Lane] = {}
        self._overtaken = 0

    def enter(self, effect: str, *, urgent: bool, again: bool) -> Slot:
        """Start a request, or queue it. The slot must be given to `release`.

        Args:
            urgent: It is not background work, whichever task sends it.
            again: It is a retry, and has already waited its turn once.
        """
        loop, now = asyncio.get_running_loop(), time.monotonic()
        behind = background.get() and not urgent
        with self._lock:
            lane = self._lanes.get(loop) or self._open(loop)
            slot = Slot(lane, behind, behind and self._limit >= _SPARE_FROM[effect], again, now)
            if self._is_clear(slot, now):
                self._start(slot, now)
                return slot
            queue = lane.queues[behind]
            queue[slot] = slot.turn = loop.create_future()
            if again and not self._throttle.refusing:
                queue.move_to_end(slot, last=False)
            self._admit(lane)
            self._poll_later(lane)
        return slot

    def release(self, slot: Slot, reply: Reply | None) -> None:
        """Give a slot back or leave the queue, if not done yet, and learn from any reply."""
        lane = slot.lane
        # The garbage collector ends a closed loop's tasks, perhaps in the middle of `_admit`.
        if slot.released or lane.loop.is_closed():
            return
        slot.released = True
        with self._lock:
            if slot.began is None:
                del lane.queues[slot.background][slot]
                return
            lane.held[slot.background] -= 1
            if reply and reply.status in REFUSALS:
                self._throttle.refuse(time.monotonic(), slot.began, reply.status, reply.retry_after)
            elif reply:
                if self._throttle.refusing:
                    self._advance_retries()
                self._throttle.accept(time.monotonic())
            if len(self._lanes) > 1 or any(lane.queues):
                self._admit(lane)

    def _open(self, loop: asyncio.AbstractEventLoop) -> _Lane:
        lanes = {old: lane for old, lane in self._lanes.items() if not old.is_closed()}
        self._lanes = {**lanes, loop: _Lane(loop)}
        return self._lanes[loop]

    def _is_clear(self, slot: Slot, now: float) -> bool:
        """The usual case, which needs no queue: one loop, a free slot and nobody waiting."""
        lane = slot.lane
        free = sum(lane.held) < self._limit - slot.spare
        return free and len(self._lanes) == 1 and not any(lane.queues) and now >= self._throttle.due

    def _start(self, slot: Slot, now: float) -> None:
        slot.lane.held[slot.background] += 1
        slot.began = now
        self._throttle.start(now)

    def _advance_retries(self) -> None:
        """Retries go first, but only once they can succeed: each has few attempts to spend."""
        for lane in self._lanes.values():
            for queue in lane.queues:
                for slot in [slot for slot in reversed(queue) if slot.again]:
                    queue.move_to_end(slot, last=False)

    def _admit(self, here: _Lane) -> None:
        """Start every request that may start now. `here` is the caller's lane."""
        while (now := time.monotonic()) >= self._throttle.due and (slot := self._choose()):
            lane = slot.lane
            turn = lane.queues[slot.background].pop(slot)
            self._start(slot, now)
            if lane is here:
                _wake(turn)
            else:
                soon(lane.loop, _wake, turn)

    def _choose(self) -> Slot | None:
        held = [0, 0]
        first: list[Slot | None] = [None, None]
        for lane in self._lanes.values():
            if lane.loop.is_running():
                for kind, queue in enumerate(lane.queues):
                    held[kind] += lane.held[kind]
                    if queue:
                        slot, rival = next(iter(queue)), first[kind]
                        first[kind] = rival if rival and rival.queued <= slot.queued else slot
        single, bulk = first
        if sum(held) >= self._limit:
            return None
        if bulk is None or held[True] >= self._limit - bulk.spare:
            return single
        # However many single calls wait, background work gets a quarter of the starts or slots.
        starved = self._overtaken >= _OVERTAKES and held[True] < self._limit / (_OVERTAKES + 1)
        if single and not starved:
            self._overtaken += 1
            return single
        self._overtaken = 0
        return bulk

    def _poll_later(self, lane: _Lane) -> None:
        """Each loop with a queue has its own timer, since any other loop may stop at any time."""
        if not lane.polling and any(lane.queues):
            now = time.monotonic()
            delay = (
                self._throttle.due - now if self._throttle.due > now else self._throttle.gap(now)
            )
            lane.polling = True
            delay = min(delay or math.inf, _POLL_SECONDS)
            lane.loop.call_later(delay, self._poll, lane, context=Context())

    def _poll(self, lane: _Lane) -> None:
        with self._lock:
            lane.polling = False
            self._admit(lane)
            self._poll_later(lane)


def _wake(turn: asyncio.Future[None]) -> None:
    if not turn.done():  # a cancelled waiter gives its slot back itself
        turn.set_result(None)

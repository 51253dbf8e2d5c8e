"""How many requests go out, how fast, and which go first. One limiter serves every event loop."""

from __future__ import annotations

import asyncio
import math
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from contextvars import Context, ContextVar

from attrs import define

from .process import finish, real_lock, soon
from .replies import Reply
from .settings import Retry
from .throttle import Throttles

# Set by a task that does bulk work or reads ahead, so that single calls can go before it.
background: ContextVar[bool] = ContextVar("background", default=False)

# Background work leaves one slot free for single calls if the limit is at least this. A small
# limit can hardly spare one, but a page may hold its slot for much longer than a write does.
_SPARE_FROM = {"read": 3, "write": 5}
_OVERTAKES = 3  # how many single calls may go before a background request that could start
_POLL_SECONDS = 0.1


@define(eq=False)
class Slot:
    """One request's place: first in the queue, then among those in flight.

    Attributes:
        user: Whose it is. A 429 slows the requests of that user.
        place: Where it goes, usually a datastore. A 503 slows the requests to that place.
        spare: It leaves one slot free.
        again: It is a retry, and has already waited its turn once.
        turn: Done once it may start. None if it did not have to queue.
    """

    loop: asyncio.AbstractEventLoop
    user: Hashable
    place: Hashable
    background: bool
    spare: bool
    again: bool
    queued: float
    turn: asyncio.Future[None] | None = None
    began: float | None = None
    released: bool = False

    @property
    def line(self) -> Hashable:
        """Equal for those of a user's requests that have no reason to overtake each other."""
        return self.loop, self.place, self.again, self.spare


class _Queue:
    """Waiting requests by user, in the order of the users' turns, and then by line."""

    def __init__(self) -> None:
        self.users: OrderedDict[Hashable, dict[Hashable, OrderedDict[Slot, None]]] = OrderedDict()

    def add(self, slot: Slot) -> None:
        self.users.setdefault(slot.user, {}).setdefault(slot.line, OrderedDict())[slot] = None

    def remove(self, slot: Slot) -> None:
        lines = self.users[slot.user]
        del lines[slot.line][slot]
        if not lines[slot.line]:
            del lines[slot.line]
        if not lines:
            del self.users[slot.user]

    def send_to_back(self, user: Hashable) -> None:
        if user in self.users:
            self.users.move_to_end(user)

    def fronts(self, user: Hashable) -> list[Slot]:
        """The first request of each of a user's lines."""
        return [next(iter(line)) for line in self.users[user].values()]

    def slots(self) -> list[Slot]:
        return [slot for lines in self.users.values() for line in lines.values() for slot in line]


class _InFlight:
    """Requests that have started, with running counts: no choice has to go through them all."""

    def __init__(self, slots: Iterable[Slot] = ()) -> None:
        self.slots: set[Slot] = set()
        self.in_bulk = 0
        self.users: dict[Hashable, int] = {}
        self.places: dict[Hashable, int] = {}
        for slot in slots:
            self.add(slot)

    def add(self, slot: Slot) -> None:
        self.slots.add(slot)
        self._count(slot, 1)

    def remove(self, slot: Slot) -> None:
        self.slots.remove(slot)
        self._count(slot, -1)

    def _count(self, slot: Slot, step: int) -> None:
        self.in_bulk += step * slot.background
        for counts, key in (self.users, slot.user), (self.places, slot.place):
            if count := counts.pop(key, 0) + step:
                counts[key] = count


@define
class _Lane:
    """What one event loop has in the queues, and its timer for looking at them again."""

    waiting: int = 0
    timer: asyncio.Handle | None = None
    timer_due: float = math.inf


class Limiter:
    """Decides when each request of a client may start.

    A loop that is not running is ignored, with its slots and its queue: it may never run again.
    """

    def __init__(self, limit: int, retry: Retry) -> None:
        self._limit = limit
        self._users, self._places = Throttles(429, retry), Throttles(503, retry)
        self._lock = real_lock()
        self._lanes: dict[asyncio.AbstractEventLoop, _Lane] = {}
        self._queues = _Queue(), _Queue()  # indexed by `Slot.background`
        self._started = _InFlight()
        self._overtaken = 0
        self._next_due = math.inf  # the soonest of the requests that a throttle has just held back

    def enter(
        self, user: Hashable, place: Hashable, effect: str, *, urgent: bool, again: bool
    ) -> Slot:
        """Start a request, or queue it. The slot must be given to `release`.

        Args:
            urgent: It is not background work, whichever task sends it.
        """
        loop, behind = asyncio.get_running_loop(), background.get() and not urgent
        spare, now = behind and self._limit >= _SPARE_FROM[effect], loop.time()
        slot = Slot(loop, user, place, behind, spare, again, now)
        with self._lock:
            lane = self._lanes.get(loop) or self._open(loop)
            is_free = len(self._started.slots) < self._limit - spare and not self._any_waiting
            if is_free and self._due(slot) <= now:
                self._start(slot, now)
            else:
                slot.turn = loop.create_future()
                self._queues[behind].add(slot)
                lane.waiting += 1
                self._admit(loop)
        return slot

    def release(self, slot: Slot, reply: Reply | None) -> None:
        """Give a slot back or leave the queue, if not done yet, and learn from any reply."""
        # The garbage collector ends a closed loop's tasks, perhaps in the middle of `_admit`.
        if slot.released or slot.loop.is_closed():
            return
        slot.released = True
        with self._lock:
            if slot.began is None:
                self._dequeue(slot)
                return
            self._started.remove(slot)
            if reply:
                now = slot.loop.time()
                self._users.note(slot.user, now, slot.began, reply)
                self._places.note(slot.place, now, slot.began, reply)
            if self._any_waiting:
                self._queues[slot.background].send_to_back(slot.user)
                self._admit(slot.loop)

    @property
    def _any_waiting(self) -> bool:
        return bool(self._queues[0].users or self._queues[1].users)

    def _open(self, loop: asyncio.AbstractEventLoop) -> _Lane:
        """Take on a new loop, and forget those that have been closed."""
        closed = {old for old in self._lanes if old.is_closed()}
        for slot in [s for queue in self._queues for s in queue.slots() if s.loop in closed]:
            self._dequeue(slot)
        self._started = _InFlight(slot for slot in self._started.slots if slot.loop not in closed)
        self._lanes = {old: lane for old, lane in self._lanes.items() if old not in closed}
        return self._lanes.setdefault(loop, _Lane())

    def _due(self, slot: Slot) -> float:
        return max(self._users.due(slot.user), self._places.due(slot.place))

    def _dequeue(self, slot: Slot) -> None:
        self._queues[slot.background].remove(slot)
        self._lanes[slot.loop].waiting -= 1

    def _start(self, slot: Slot, now: float) -> None:
        slot.began = now
        self._started.add(slot)
        self._users.start(slot.user, now)
        self._places.start(slot.place, now)

    def _admit(self, here: asyncio.AbstractEventLoop) -> None:
        """Start every request that may start now. `here` is the caller's loop."""
        while slot := self._choose(now := here.time()):
            self._dequeue(slot)
            self._queues[slot.background].send_to_back(slot.user)
            self._start(slot, now)
            assert slot.turn is not None
            if slot.loop is here:
                finish(slot.turn)
            else:
                soon(slot.loop, finish, slot.turn)
        self._look_again(here, now)

    def _choose(self, now: float) -> Slot | None:
        """The request to start next: a single call, unless background work is owed its share."""
        self._next_due = math.inf
        flying = self._flying()
        if len(flying.slots) >= self._limit:
            return None
        busy, in_bulk = flying.users, flying.in_bulk
        single, bulk = [self._first(queue, flying, now) for queue in self._queues]
        if bulk is None or in_bulk >= self._limit - bulk.spare:
            return single
        if single is None:
            self._overtaken = 0
            return bulk
        if (single.user in busy) != (bulk.user in busy):
            return bulk if single.user in busy else single
        # However many single calls wait, background work gets a quarter of the starts or slots.
        starved = self._overtaken >= _OVERTAKES and in_bulk < self._limit / (_OVERTAKES + 1)
        self._overtaken = 0 if starved else self._overtaken + 1
        return bulk if starved else single

    def _flying(self) -> _InFlight:
        """The started requests whose loops are running."""
        for loop in self._lanes:
            if not loop.is_running():
                return _InFlight(slot for slot in self._started.slots if slot.loop.is_running())
        return self._started

    def _first(self, queue: _Queue, flying: _InFlight, now: float) -> Slot | None:
        """A request that is due, of the user who has the fewest in flight."""
        best: list[Slot] = []
        fewest = math.inf
        for user in queue.users:
            if (load := flying.users.get(user, 0)) >= fewest:
                continue
            if ready := [slot for slot in queue.fronts(user) if self._is_ready(slot, now)]:
                best, fewest = ready, load
                if not load:
                    break
        if len(best) > 1:
            best.sort(key=lambda slot: self._rank(slot, flying))
        return best[0] if best else None

    def _is_ready(self, slot: Slot, now: float) -> bool:
        if not slot.loop.is_running():
            return False
        if (due := self._due(slot)) > now:
            self._next_due = min(self._next_due, due)
        return due <= now

    def _rank(self, slot: Slot, flying: _InFlight) -> tuple[bool, bool, float]:
        """Among one user's requests, those for an idle place go first, and then retries."""
        # A retry has few attempts to spend, so it goes first only once it can succeed.
        refusing = self._users.refusing(slot.user) or self._places.refusing(slot.place)
        return slot.place in flying.places, refusing or not slot.again, slot.queued

    def _look_again(self, here: asyncio.AbstractEventLoop, now: float) -> None:
        """Each loop with a queue has its own timer, since any other loop may stop at any time."""
        lane = self._lanes[here]
        if not lane.waiting and self._next_due == math.inf:
            return
        when = min(self._next_due, now + _POLL_SECONDS)
        if when < lane.timer_due:
            if lane.timer:
                lane.timer.cancel()
            lane.timer_due = when
            lane.timer = here.call_at(when, self._poll, here, context=Context())

    def _poll(self, here: asyncio.AbstractEventLoop) -> None:
        with self._lock:
            self._lanes[here].timer_due = math.inf
            self._admit(here)

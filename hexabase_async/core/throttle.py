"""How fast requests may start, learned from the server's refusals. It does no I/O.

There is no limit until the server refuses. The rate then follows TCP's CUBIC curve, as in
botocore's adaptive mode: it drops below the rate that was refused, stays near that rate for a
while, and then rises faster and faster until it is refused again or is no limit at all.

Each user and each place has a throttle of its own, so one's trouble does not slow the others.
"""

from __future__ import annotations

import math
from collections import OrderedDict, deque
from collections.abc import Hashable
from itertools import islice

from attrs import define

from .replies import Reply
from .settings import Retry, backoff

# The statuses that ask a client to slow down, each with the seconds for which an unbroken run of
# them does so. After that it is an outage, in which calls should fail rather than queue.
# nginx refuses with 503 by default, but a 503 is more often an outage.
REFUSALS = {429: 65.0, 503: 5.0}

_LONGEST_PAUSE = 2.0  # of our own choosing, so that we soon notice when a limit has been reset
_FIRST_RATE, _LEAST_RATE = 20.0, 0.5  # requests a second
_DROP = 0.15
# The rate is back at its peak after this many accepted requests, or seconds, or a mix of the two.
_CLIMB_REQUESTS, _CLIMB_SECONDS = 22, 10.0
_HEADROOM = 1.4  # the peak may be this far over the rate served, which is a rough measure
_NO_LIMIT = 100  # times the peak
_TIMER_SLACK = 0.002  # timers fire late, which must not lower a high rate

# Shares of recent replies that were refusals. The latest reply counts for `_WEIGHT` of the share.
_WEIGHT, _NONE, _STRAY, _MOST = 0.1, 0.01, 0.11, 0.6

# Refusals are general if at least `_MANY` of the latest parties to get a reply, and most of them,
# have been refused lately.
_MANY, _LATEST, _LATELY = 5, 20, 5.0
_MEMORY = 65.0  # the seconds after which a party that is silent, or a refusal, is forgotten


class Throttle:
    """When the next request may start.

    Attributes:
        due: That moment. All times here are from the loop's clock.
    """

    def __init__(self, retry: Retry) -> None:
        self.due = -math.inf
        self._retry = retry
        self._peak: float | None = None
        self._served_at: deque[float] = deque(maxlen=2048)
        self._best_served = 0.0
        self._share, self._tolerated = 0.0, _STRAY
        self._slowed_at = self._refused_since = -math.inf
        self._accepted = 0  # since we last slowed down
        self._refusals = 0  # since a request was last accepted

    @property
    def refusing(self) -> bool:
        """Whether the server has accepted nothing since it last refused."""
        return self._refusals > 0

    def gap(self, now: float) -> float:
        """The seconds from the start of one request to the start of the next."""
        if self._peak is None:
            return 0.0
        climb = self._accepted / _CLIMB_REQUESTS + (now - self._slowed_at) / _CLIMB_SECONDS
        factor = 1 + _DROP * (climb - 1) ** 3
        return 1 / (self._peak * factor) if factor < _NO_LIMIT else 0.0

    def start(self, now: float) -> None:
        """Note that a request starts."""
        if self._peak is not None:
            self.due = max(self.due, now - _TIMER_SLACK) + self.gap(now)

    def accept(self, now: float) -> None:
        """Note a reply that is not a refusal."""
        self._served_at.append(now)
        while self._peak is None and self._served_at[0] < now - 1:
            self._served_at.popleft()  # there may be thousands of throttles, most of them idle
        self._accepted += 1
        self._refusals = 0
        self._share *= 1 - _WEIGHT
        if self._share < _NONE:
            self._tolerated = _STRAY

    def refuse(self, now: float, began: float, status: int, retry_after: float | None) -> None:
        """Note that the request that started at `began` was refused."""
        self._share += (1 - self._share) * _WEIGHT
        if self.refusing and now - self._refused_since > REFUSALS[status]:
            self._peak = None
            return
        if retry_after and retry_after <= self._retry.retry_after_max:
            self.due = max(self.due, now + retry_after)
        gap = self.gap(now)
        if not gap:
            limited = self._share > self._tolerated
            self._peak = max(self._served(now, 1.0), _FIRST_RATE) if limited else None
            self._best_served = 0.0
        if began < self._slowed_at:
            return  # it was already on its way when we slowed down
        if not self.refusing:
            self._refused_since = now
        self._refusals += 1
        if gap and self._accepted:
            self._lower_peak(now, 1 / gap)
        else:
            pause = min(backoff(self._retry, self._refusals), _LONGEST_PAUSE)
            self.due = max(self.due, now + pause)
        self._slowed_at, self._accepted = now, 0

    def _lower_peak(self, now: float, rate: float) -> None:
        served = self._served(now, max(now - self._slowed_at, 1.0))
        self._peak = max(min(rate, served * _HEADROOM), rate / 2, _LEAST_RATE)
        self._best_served = max(self._best_served, served) if self._share < _MOST else 0.0
        if self._peak < self._best_served / 3:
            # Slowing down has not helped, so the cause is another, such as one broken server
            # among several. If it is a limit after all, most requests will now be refused.
            self._peak, self._tolerated = None, _MOST

    def _served(self, now: float, seconds: float) -> float:
        return sum(moment > now - seconds for moment in self._served_at) / seconds


@define
class _Party:
    """A user or a place.

    Attributes:
        shares_until: Until then it keeps to the common throttle too.
    """

    throttle: Throttle
    heard_at: float
    refused_at: float = -math.inf
    shares_until: float = -math.inf


class Throttles:
    """For one status, a throttle for each party that it can be about, and a common one.

    The common one finds a limit that several parties share. It holds back those that have been
    refused and, while refusals are general, those that are new. It never holds back a party that
    the server was already serving, and has not refused. If such a party is still served while
    the refused ones never are, refusals are not general after all.
    """

    def __init__(self, status: int, retry: Retry) -> None:
        self._status, self._retry = status, retry
        self._common = Throttle(retry)
        self._parties: OrderedDict[Hashable, _Party] = OrderedDict()  # the latest heard is last
        self._general = False
        self._refused_at = -math.inf
        self._recovered_at = -math.inf  # when a party that had been refused was last served

    def due(self, key: Hashable) -> float:
        """When this party's next request may start."""
        party = self._parties.get(key)
        own = party.throttle.due if party else -math.inf
        return max(own, self._common.due) if self._shares(party) else own

    def refusing(self, key: Hashable) -> bool:
        """Whether the server has accepted nothing from this party since it last refused."""
        return key in self._parties and self._parties[key].throttle.refusing

    def start(self, key: Hashable, now: float) -> None:
        """Note that a request starts."""
        if party := self._parties.get(key):
            party.throttle.start(now)
        if self._shares(party):
            self._common.start(now)

    def note(self, key: Hashable, now: float, began: float, reply: Reply) -> None:
        """Learn from the reply to a request that started at `began`."""
        if reply.status == self._status:
            self._refuse(self._hear(key, now), now, began, reply.retry_after)
        elif reply.status not in REFUSALS:
            went_ahead = began > self._refused_at and not self._shares(self._parties.get(key))
            if went_ahead and not self._looks_like_a_limit(now):
                self._general = False
            party = self._hear(key, now)
            if party.throttle.refusing:
                self._recovered_at = now
            party.throttle.accept(now)
            self._common.accept(now)

    def _shares(self, party: _Party | None) -> bool:
        return party.heard_at < party.shares_until if party else self._general

    def _looks_like_a_limit(self, now: float) -> bool:
        """Whether the refused are served in their turn. If they never are, it is about them."""
        return now - self._recovered_at < _LATELY

    def _hear(self, key: Hashable, now: float) -> _Party:
        if (party := self._parties.get(key)) is None:
            self._forget_silent(now)
            party = self._parties[key] = _Party(Throttle(self._retry), now)
            if self._general and self._looks_like_a_limit(now):
                party.shares_until = now + _MEMORY
        self._parties.move_to_end(key)
        party.heard_at = now
        return party

    def _forget_silent(self, now: float) -> None:
        while oldest := next(iter(self._parties.values()), None):
            if max(oldest.heard_at, oldest.throttle.due) > now - _MEMORY:
                break
            self._parties.popitem(last=False)

    def _refuse(self, party: _Party, now: float, began: float, retry_after: float | None) -> None:
        was_served, pacing = not party.throttle.refusing, self._common.gap(now) > 0
        self._refused_at = party.refused_at = now
        party.shares_until = now + _MEMORY
        party.throttle.refuse(now, began, self._status, retry_after)
        refused = self._refused_if_most(now)
        self._general = refused >= _MANY or (self._general and pacing)
        # A few parties that are refused every time say nothing about a common limit.
        if refused >= _MANY or (was_served and (pacing or refused > 1)):
            # Nor does one party's Retry-After say much about the others.
            self._common.refuse(now, began, self._status, min(retry_after or 0, _LONGEST_PAUSE))

    def _refused_if_most(self, now: float) -> int:
        """How many of the latest parties have been refused lately, or 0 unless most have."""
        latest = islice(reversed(self._parties.values()), _LATEST)
        heard = [party for party in latest if party.heard_at > now - _LATELY]
        refused = sum(party.refused_at > now - _LATELY for party in heard)
        return refused if refused > len(heard) / 2 else 0

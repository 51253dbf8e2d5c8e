"""How fast requests may start, learned from the server's refusals. It does no I/O.

There is no limit until the server refuses. The rate then follows TCP's CUBIC curve, as in
botocore's adaptive mode: it drops below the rate that was refused, stays near that rate for a
while, and then rises faster and faster until it is refused again or is no limit at all.
"""

from __future__ import annotations

import math
from collections import deque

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


class Throttle:
    """When the next request may start.

    Attributes:
        due: That moment. All times here are from `time.monotonic()`.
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

"""The throttle against simulated servers, in simulated time."""

import heapq
import random
from collections import deque
from itertools import count

import pytest

from hexabase_async import Retry
from hexabase_async.core import settings
from hexabase_async.core.throttle import Throttle
from tests.core.limits import token_bucket


@pytest.fixture(autouse=True)
def _seeded_jitter(monkeypatch):
    monkeypatch.setattr(settings, "_jitter", random.Random(1))


def fixed_window(rate, seconds=1):
    seen = {}

    def refuses(now):
        seen[now // seconds] = seen.get(now // seconds, 0) + 1
        return seen[now // seconds] > rate * seconds

    return refuses


def sliding_window(rate):
    accepted = deque([-1.0] * rate, maxlen=rate)

    def refuses(now):
        if accepted[0] > now - 1:
            return True
        accepted.append(now)
        return False

    return refuses


def simulate(refuses, wanted, status=429, throttle=None):
    """Sixteen workers send until `wanted` are accepted. Gives the refusals and the seconds."""
    throttle, replies, order = throttle or Throttle(Retry()), [], count()
    now = refusals = accepted = 0
    while accepted < wanted:
        start = max(now, throttle.due)
        if not replies or (len(replies) < 16 and start < replies[0][0]):
            now = start
            throttle.start(now)
            refused = refuses(now)
            heapq.heappush(replies, (now + (0.002 if refused else 0.03), next(order), now, refused))
            continue
        now, _, began, refused = heapq.heappop(replies)
        if refused:
            refusals += 1
            throttle.refuse(now, began, status, None)
        else:
            accepted += 1
            throttle.accept(now)
    return refusals, now


SERVERS = {
    "no burst": lambda rate: token_bucket(rate, 1),
    "small burst": lambda rate: token_bucket(rate, 5),
    "large burst": lambda rate: token_bucket(rate, 100),
    "fixed window": fixed_window,
    "sliding window": sliding_window,
}


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize("rate", [3, 15, 40])
@pytest.mark.parametrize("server", SERVERS.values(), ids=SERVERS)
def test_it_finds_the_limit(server, rate, status):
    refusals, seconds = simulate(server(rate), 450, status)
    assert refusals <= 90
    assert 450 / seconds >= 0.7 * rate


def test_it_waits_out_a_limit_by_the_minute():
    refusals, seconds = simulate(fixed_window(5, seconds=60), 450)
    assert refusals <= 90
    assert seconds < 80


def test_a_server_that_never_refuses_is_never_waited_for():
    assert simulate(lambda now: False, 1600) == (0, pytest.approx(100 * 0.03))


def test_one_stray_refusal_costs_one_pause():
    sent = count()
    assert simulate(lambda now: next(sent) == 50, 1600)[1] < 100 * 0.03 + 0.25


def test_the_throttle_ends_with_the_limit():
    throttle, limit = Throttle(Retry()), token_bucket(15, 5)
    _, seconds = simulate(lambda now: now < 10 and limit(now), 1000, throttle=throttle)
    assert throttle.gap(seconds) == 0
    assert seconds < 20


@pytest.mark.parametrize("share", [0.02, 0.1, 0.2])
def test_refusals_at_any_rate_do_not_choke_the_client(share):
    dice = random.Random(2)
    assert 2000 / simulate(lambda now: dice.random() < share, 2000, 503)[1] > 25


@pytest.mark.parametrize("retry_after", [None, 3])
def test_an_outage_is_not_queued_for(retry_after):
    throttle, now = Throttle(Retry()), 0
    for _ in range(100):
        now = max(now, throttle.due)
        throttle.start(now)
        throttle.refuse(now, now, 503, retry_after)
    assert 5 < now < 8

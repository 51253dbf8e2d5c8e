"""The limiter with many users and datastores, on a loop whose clock jumps instead of waiting."""

import asyncio
import random
from itertools import count

import pytest

from hexabase_async import Retry
from hexabase_async.core import settings
from hexabase_async.core.limiter import Limiter, background
from hexabase_async.core.replies import Reply
from tests.core.limits import token_bucket

LATENCY = 0.03
statuses = pytest.mark.parametrize("status", [429, 503])


class JumpingLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__()
        self.now, self._selector.select = 0.0, self.jump

    def jump(self, seconds):
        self.now += seconds + 1e-9
        return []

    def time(self):
        return self.now


class Simulation:
    """A party is a user if the status is 429, and a datastore if it is 503."""

    def __init__(self, status=429, refuses=lambda party, now: False, retry_after="", limit=16):
        self.limiter, self.refusals = Limiter(limit, Retry()), 0
        self._status, self._refuses, self._headers = status, refuses, {"Retry-After": retry_after}

    async def call(self, party, takes=LATENCY):
        """Five attempts, as a session makes. Gives the seconds, or None if all were refused."""
        clock = asyncio.get_running_loop().time
        began, names = clock(), (party, "") if self._status == 429 else ("", party)
        for attempt in range(5):
            slot = self.limiter.enter(*names, "write", urgent=False, again=attempt > 0)
            if slot.turn:
                await slot.turn
            refused = self._refuses(party, clock())
            await asyncio.sleep(0.004 if refused else takes)
            reply = Reply(None, self._status if refused else 200, self._headers, b"")
            self.limiter.release(slot, reply)
            if not refused:
                return clock() - began
            self.refusals += 1
            await asyncio.sleep((reply.retry_after or 0) + settings.backoff(Retry(), attempt + 1))
        return None

    async def bulk(self, party, rows, takes=LATENCY):
        """Gives the number of rows that were saved."""
        background.set(True)
        rows = iter(rows)

        async def worker():
            return sum([await self.call(party, takes) is not None for _ in rows])

        return sum(await asyncio.gather(*[worker() for _ in range(16)]))


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(settings, "_jitter", random.Random(1))
    with asyncio.Runner(loop_factory=JumpingLoop) as runner:
        yield runner.run


@statuses
@pytest.mark.parametrize("retry_after", ["", "20"])
@pytest.mark.parametrize("sick", [1, 4, 12])
def test_parties_that_are_refused_do_not_slow_one_that_is_served(run, status, retry_after, sick):
    world = Simulation(status, lambda party, now: party != "well", retry_after)

    async def main():
        if sick > 4:  # so many are general, and hold back the first call of a party that is new
            await world.call("well")
        _jobs = [asyncio.create_task(world.bulk(party, count())) for party in range(sick)]
        await asyncio.sleep(0.1)
        return [await world.call("well") for _ in range(100)]

    assert max(run(main())) < 2 * LATENCY
    assert sick <= world.refusals < 16 + 20 * sick


@statuses
def test_new_parties_are_let_through_once_an_old_one_is_seen_to_be_served(run, status):
    world = Simulation(status, lambda party, now: party in range(30), "20")

    async def main():
        await world.call("old")
        _jobs = [asyncio.create_task(world.call(party)) for party in range(30)]
        for _ in range(5):
            await asyncio.sleep(0.1)
            await world.call("old")
        return await world.call("new")

    assert run(main()) < 2 * LATENCY


@statuses
@pytest.mark.parametrize("burst", [1, 5])
@pytest.mark.parametrize("parties", [1, 2, 4, 20, 200])
def test_parties_under_one_limit_find_it_together(run, status, parties, burst):
    over = token_bucket(15, burst)
    world = Simulation(status, lambda party, now: over(now))

    async def main():
        saved = await asyncio.gather(
            *[world.bulk(n, range(200 // parties)) for n in range(parties)]
        )
        return sum(saved), asyncio.get_running_loop().time()

    saved, seconds = run(main())
    assert saved == 200
    assert world.refusals <= 60
    assert saved / seconds >= 0.45 * 15  # the last party takes a while to find that it is alone


@pytest.mark.parametrize(("status", "limit"), [(429, 1), (429, 2), (429, 16), (503, 2), (503, 16)])
def test_a_party_with_nothing_in_flight_waits_for_one_slot(run, status, limit):
    world = Simulation(status, limit=limit)

    async def main():
        _slow = [asyncio.create_task(world.call("busy", takes=1)) for _ in range(64)]
        await asyncio.sleep(1.5)
        return await world.call("idle")

    assert run(main()) == pytest.approx(0.5 + LATENCY)


def test_a_party_that_has_gone_silent_is_forgotten(run):
    world = Simulation()

    async def main():
        for party in range(300):
            await world.call(party, takes=1)

    run(main())
    assert len(world.limiter._users._parties) < 70

"""The limiter against a sandbox that is slow or refuses. It takes about two minutes."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from statistics import mean

from hexabase_async import AsyncDatastore, AsyncHexabase, HexabaseError
from hexabase_async.testing import Fault, Sandbox
from tests.core.limits import over_rate

RATE, BURST = 15, 5
LATENCY, SLOW_PAGE = 0.05, 1.0

# The arguments of `line` in `__main__`: work, baseline, ours, result, target, met.
Row = tuple[str, str, str, str, str, bool]


def run(work: Callable[..., Awaitable[Row]], *arguments: object) -> Row:
    async def main(sandbox: Sandbox) -> Row:
        async with AsyncHexabase(sandbox.url, token=sandbox.issue_token()) as hx:
            return await work(sandbox, hx, *arguments)

    with Sandbox() as sandbox:
        sandbox.add_datastore("Shop", "Rows", {"N": "number"}).seed(numbered(200))
        return asyncio.run(main(sandbox))


def numbered(count: int) -> list[dict[str, int]]:
    return [{"N": n} for n in range(count)]


async def refused(sandbox: Sandbox, hx: AsyncHexabase, status: int, count: int) -> Row:
    store = hx.datastore("Shop", "Rows")
    sandbox.inject(Fault.status(status), times=None, when=over_rate(RATE, BURST))
    began = time.perf_counter()
    saved = len((await store.create_many(numbered(count), raise_on_error=False)).succeeded)
    used = saved / (time.perf_counter() - began) / RATE
    refusals = sum(request.status == status for request in sandbox.requests)
    if status == 429:
        target = "all saved; at most 90 refusals; 70% of the rate"
        met = saved == count and refusals <= 90 and used >= 0.7
    else:
        target, met = "80% saved", saved >= 0.8 * count
    work = f"{count} creates at a limit of {RATE} a second, refused with {status}"
    return work, "", f"{saved} saved, {refusals} refusals", f"{used:.0%} of the rate", target, met


async def count_time(store: AsyncDatastore) -> float:
    times = []
    for _ in range(15):
        began = time.perf_counter()
        await store.count()
        times.append(time.perf_counter() - began)
        await asyncio.sleep(LATENCY / 3)  # a free slot must not be ours just because we had it
    return mean(times)


async def beside(sandbox: Sandbox, hx: AsyncHexabase, writes: bool) -> Row:
    store = hx.datastore("Shop", "Rows")
    sandbox.latency = LATENCY
    sandbox.inject(
        Fault.delay(SLOW_PAGE), "ItemList", times=None, when=lambda r: r.json.get("page", 1) > 1
    )
    if writes:
        return await compare(
            store, "eight bulk writes", 8, lambda: store.create_many(numbered(500))
        )
    return await compare(store, "a scan with slow pages", 1, store.search(page_size=2).all)


async def compare(
    store: AsyncDatastore, name: str, copies: int, work: Callable[[], Awaitable[object]]
) -> Row:
    """The time of a `count` alone, and beside some copies of other work."""
    await store.count()
    alone = await count_time(store)
    tasks = [asyncio.ensure_future(work()) for _ in range(copies)]
    await asyncio.sleep(0.5)
    busy = await count_time(store)
    assert not any(task.done() for task in tasks), "the other work ended too soon"
    await stop(tasks)
    times = f"alone: {alone * 1000:.0f} ms", f"{busy * 1000:.0f} ms"
    result = f"{busy / alone:.2f}x", "at most 2x", busy <= 2 * alone
    return f"One `count` beside {name}", *times, *result


async def stop(tasks: list[asyncio.Future[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


async def keep_counting(store: AsyncDatastore) -> None:
    while True:
        with suppress(HexabaseError):
            await store.count()


async def beside_a_refused_user(sandbox: Sandbox, hx: AsyncHexabase) -> Row:
    token = sandbox.issue_token()
    fault = Fault.status(429, headers={"Retry-After": "20"})
    sandbox.inject(fault, times=None, when=lambda request: request.token == token)
    work = partial(keep_counting, hx.with_token(token).datastore("Shop", "Rows"))
    return await compare(hx.datastore("Shop", "Rows"), "a user who is told to wait 20 s", 4, work)


async def beside_a_sick_datastore(sandbox: Sandbox, hx: AsyncHexabase) -> Row:
    sandbox.add_datastore("Shop", "Sick", {"N": "number"})
    sandbox.inject(Fault.status(503), times=None, when=lambda request: "/Sick/" in request.path)
    work = partial(keep_counting, hx.datastore("Shop", "Sick"))
    row = await compare(hx.datastore("Shop", "Rows"), "a datastore that answers 503", 4, work)
    assert any(request.status == 503 for request in sandbox.requests)
    return row


async def behind_a_busy_user(sandbox: Sandbox, hx: AsyncHexabase) -> Row:
    token, store = sandbox.issue_token(), hx.datastore("Shop", "Rows")
    theirs = hx.with_token(token).datastore("Shop", "Rows")
    await asyncio.gather(store.count(), theirs.count())
    sandbox.inject(Fault.delay(SLOW_PAGE), times=None, when=lambda request: request.token == token)
    tasks = [asyncio.ensure_future(theirs.count()) for _ in range(64)]
    await asyncio.sleep(SLOW_PAGE / 10)
    began = time.perf_counter()
    await store.count()
    waited = time.perf_counter() - began
    await stop(tasks)
    times = f"one of those: {SLOW_PAGE * 1000:.0f} ms", f"{waited * 1000:.0f} ms"
    result = f"{waited / SLOW_PAGE:.2f}x", "at most 1x", waited <= SLOW_PAGE
    return "One `count` behind another user's 64 slow calls", *times, *result


def rows() -> Iterator[Row]:
    yield run(refused, 429, 450)
    yield run(refused, 503, 300)
    yield run(beside, True)
    yield run(beside, False)
    yield from map(run, (beside_a_refused_user, beside_a_sick_datastore, behind_a_busy_user))

"""The limiter against a sandbox that is slow or refuses. It takes about a minute and a half."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from statistics import mean

from hexabase_async import AsyncDatastore, AsyncHexabase
from hexabase_async.testing import Fault, Sandbox
from tests.core.limits import over_rate

RATE, BURST = 15, 5
LATENCY, SLOW_PAGE = 0.05, 1.0

# The arguments of `line` in `__main__`: work, baseline, ours, result, target, met.
Row = tuple[str, str, str, str, str, bool]


def run(work: Callable[..., Awaitable[Row]], *arguments: object) -> Row:
    async def main(sandbox: Sandbox) -> Row:
        async with AsyncHexabase(sandbox.url, token=sandbox.issue_token()) as hx:
            return await work(sandbox, hx.datastore("Shop", "Rows"), *arguments)

    with Sandbox() as sandbox:
        sandbox.add_datastore("Shop", "Rows", {"N": "number"}).seed(numbered(200))
        return asyncio.run(main(sandbox))


def numbered(count: int) -> list[dict[str, int]]:
    return [{"N": n} for n in range(count)]


async def refused(sandbox: Sandbox, store: AsyncDatastore, status: int, count: int) -> Row:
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


async def beside(sandbox: Sandbox, store: AsyncDatastore, writes: bool) -> Row:
    sandbox.latency = LATENCY
    sandbox.inject(
        Fault.delay(SLOW_PAGE), "ItemList", times=None, when=lambda r: r.json.get("page", 1) > 1
    )
    alone = await count_time(store)
    works = (
        [store.create_many(numbered(500)) for _ in range(8)]
        if writes
        else [store.search(page_size=2).all()]
    )
    tasks = [asyncio.ensure_future(work) for work in works]
    await asyncio.sleep(0.5)
    busy = await count_time(store)
    assert not any(task.done() for task in tasks), "the background work ended too soon"
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    work = f"One `count` beside {'eight bulk writes' if writes else 'a scan with slow pages'}"
    times = f"alone: {alone * 1000:.0f} ms", f"{busy * 1000:.0f} ms"
    return work, *times, f"{busy / alone:.2f}x", "at most 2x", busy <= 2 * alone


def rows() -> Iterator[Row]:
    yield run(refused, 429, 450)
    yield run(refused, 503, 300)
    yield run(beside, True)
    yield run(beside, False)

"""A scan while another user writes, against a quiet scan of the same sandbox."""

import asyncio
import random
import time
from collections.abc import Iterator
from statistics import mean, median

from hexabase_async import AsyncHexabase
from hexabase_async.testing import Sandbox
from tests.paging.model import Busy

from .limiter import Row

ITEMS, PAGE_SIZE, LATENCY, RUNS = 2000, 100, 0.05, 5


async def scan(sandbox: Sandbox, busy: Busy, order_by: list[str]) -> tuple[int, float]:
    """The requests and the seconds that one scan takes. Fails if it is not whole."""
    busy.steady = set(busy.live)
    async with AsyncHexabase(sandbox.url, token=sandbox.issue_token()) as hx:
        store = hx.datastore("Shop", "Rows")
        await store.fields()
        sandbox.requests.clear()
        began = time.perf_counter()
        items = await store.search(order_by=order_by, page_size=PAGE_SIZE).all()
        seconds = time.perf_counter() - began
    busy.assert_whole(items)
    return sandbox.count("ItemList"), seconds


def compare(work: str, order: str, ties: int, order_by: list[str], target: float) -> Row:
    with Sandbox() as sandbox:
        sandbox.default_order, sandbox.cut_stamps = order, True  # type: ignore[assignment]
        sandbox.latency, sandbox.max_page_size = LATENCY, PAGE_SIZE
        busy = Busy(sandbox, "Rows", random.Random(1))
        busy.fill(ITEMS, ties=ties, step=3)
        busy.tick(1000)
        quiet = [asyncio.run(scan(sandbox, busy, order_by)) for _ in range(RUNS)]
        busy.before_searches(0.5, "delete create")
        loaded = [asyncio.run(scan(sandbox, busy, order_by)) for _ in range(RUNS)]
    cells = [
        f"{mean(n for n, _ in runs):.0f} requests, {median(s for _, s in runs):.2f} s"
        for runs in (quiet, loaded)
    ]
    ratio = max(requests for requests, _ in loaded) / (ITEMS / PAGE_SIZE)
    result = f"whole; at most {ratio:.2f} requests a page"
    return work, f"quiet: {cells[0]}", cells[1], result, f"at most {target}", ratio <= target


def rows() -> Iterator[Row]:
    work = f"Scan {ITEMS:,} items, with a delete and a create before half of the searches"
    yield compare(work, "oldest", 1, [], 1.4)
    yield compare(
        "The same, in a scattered order, 400 items to an instant", "scattered", 400, [], 3
    )
    yield compare("The same, `all()` with `order_by` a number", "oldest", 1, ["N"], 4)

"""Bulk-fetch Japanese sample data from the sandbox, also while another client writes to it."""

import asyncio
import random
import sys
import time
from collections import Counter
from collections.abc import Sequence

from hexabase_async import AsyncHexabase, F, Hexabase, Item
from hexabase_async.testing import Sandbox

ITEMS = 20_000
LATENCY = 0.05


def report(label: str, items: Sequence[Item], began: float) -> None:
    seconds = time.perf_counter() - began
    total = sum(item["Total"] or 0 for item in items)
    print(f"{label:<24}{len(items):>7,} items in {seconds:4.2f} s, worth {total:,} yen")


async def with_the_async_client(sandbox: Sandbox) -> bool:
    def connect() -> AsyncHexabase:
        return AsyncHexabase(
            sandbox.url, email=sandbox.email, password=sandbox.password, workspace="Sales"
        )

    async with connect() as hx, connect() as colleague:
        orders, theirs = hx.datastore("Shop", "Orders"), colleague.datastore("Shop", "Orders")

        began = time.perf_counter()
        before = [item async for item in orders.search()]
        report("async search", before, began)

        began = time.perf_counter()
        report("async get_many", await orders.get_many([i.id for i in before[::10]]), began)

        kept, writes, done = random.sample(before, len(before)), Counter[str](), asyncio.Event()

        async def write() -> None:
            while not done.is_set():
                await asyncio.gather(
                    theirs.delete(kept.pop()),
                    theirs.create({"Title": "追加の注文", "Total": 100}),
                    theirs.update(random.choice(kept).id, {"Note": "確認済み"}, force=True),
                )
                writes.update(["deletes", "creates", "updates"])

        await theirs.fields()  # logs in, so that the writes begin with the search
        writing, began = asyncio.create_task(write()), time.perf_counter()
        during = [item async for item in orders.search()]
        done.set()
        await writing
        report("search during writes", during, began)

    times = Counter(item.id for item in during)
    missed, doubled = sum(item.id not in times for item in kept), len(during) - len(times)
    print("  Another client made " + ", ".join(f"{n} {kind}" for kind, n in writes.items()) + ".")
    print(f"  Of the {len(kept):,} items that stayed: {missed} missed, {doubled} doubled.")
    return not missed and not doubled


def with_the_blocking_client(sandbox: Sandbox) -> None:
    with Hexabase(
        sandbox.url, email=sandbox.email, password=sandbox.password, workspace="Sales"
    ) as hx:
        orders = hx.datastore("Shop", "Orders")

        began = time.perf_counter()
        report("blocking search", orders.search().all(), began)

        print("\nThe three largest open orders:")
        for item in orders.search(F("Status") == "Open", order_by=["-Total"], limit=3):
            print(f"  {item['Total']:>9,}  {item['Due']}  {item['Title']}  {item['Tags']}")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")  # a Windows pipe may have no Japanese characters
    with Sandbox() as sandbox:
        sandbox.add_sample_data(items=ITEMS)
        sandbox.latency = LATENCY
        print(f"The sandbox (not a real Hexabase) adds {LATENCY * 1000:.0f} ms to each request.\n")
        whole = asyncio.run(with_the_async_client(sandbox))
        with_the_blocking_client(sandbox)
    sys.exit(not whole)

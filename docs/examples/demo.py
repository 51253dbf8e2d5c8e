"""Start the sandbox with Japanese sample data, and bulk-fetch it through both clients."""

import asyncio
import time
from collections.abc import Sequence

from hexabase_async import AsyncHexabase, F, Hexabase, Item
from hexabase_async.testing import Sandbox

ITEMS = 20_000
LATENCY = 0.05


def report(label: str, items: Sequence[Item], began: float) -> None:
    seconds = time.perf_counter() - began
    total = sum(item["Total"] or 0 for item in items)
    print(f"{label:<24}{len(items):>7,} items in {seconds:4.2f} s, worth {total:,} yen")


async def with_the_async_client(sandbox: Sandbox) -> None:
    async with AsyncHexabase(
        sandbox.url, email=sandbox.email, password=sandbox.password, workspace="Sales"
    ) as hx:
        orders = hx.datastore("Shop", "Orders")

        began = time.perf_counter()
        items = [item async for item in orders.search()]
        report("async search", items, began)

        began = time.perf_counter()
        report("async get_many", await orders.get_many([i.id for i in items[::10]]), began)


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
    with Sandbox() as sandbox:
        sandbox.add_sample_data(items=ITEMS)
        sandbox.latency = LATENCY
        print(f"The sandbox (not a real Hexabase) adds {LATENCY * 1000:.0f} ms to each request.\n")
        asyncio.run(with_the_async_client(sandbox))
        with_the_blocking_client(sandbox)

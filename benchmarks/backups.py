"""Backing up and restoring an application at two sizes, ten times apart: CPU and peak memory.

`python -m benchmarks.backups [ITEMS]` takes the smaller size. The sandbox runs here, and each
measurement in a new process. The baselines are a plain export and `create_many(idempotent=True)`.
"""

import asyncio
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from hexabase_async import AsyncHexabase
from hexabase_async.testing import Field, Sandbox, Table

from .workloads import peak_megabytes

ORDERS_PER_CUSTOMER = 9


def add_application(sandbox: Sandbox, name: str) -> tuple[Table, Table]:
    customers = sandbox.add_datastore(name, "Customers", {"Title": "text"})
    fields: dict[str, str | Field] = {"Title": "text", "Total": "number", "No": "autonum"}
    fields["Customer"] = Field("dslookup", lookup=customers)
    return customers, sandbox.add_datastore(name, "Orders", fields)


def order(number: int) -> dict[str, Any]:
    return {"Title": f"注文 {number} " + "緑茶" * 50, "Total": number}


async def export(hx: AsyncHexabase, folder: Path, count: int) -> None:
    for name in ("Customers", "Orders"):
        await hx.datastore("Old", name).export(folder / f"{name}.jsonl")


async def backup(hx: AsyncHexabase, folder: Path, count: int) -> None:
    assert sum((await hx.backup("Old", folder)).items.values()) == count


async def create_many(hx: AsyncHexabase, folder: Path, count: int) -> None:
    await hx.datastore("Plain", "Orders").create_many(map(order, range(count)), idempotent=True)


async def restore(hx: AsyncHexabase, folder: Path, count: int) -> None:
    assert sum((await hx.restore(folder, "New")).created.values()) == count


def measure(
    work: Callable[[AsyncHexabase, Path, int], Awaitable[None]],
    url: str,
    token: str,
    folder: Path,
    count: int,
) -> tuple[float, float]:
    """CPU seconds, and peak memory in MB."""

    async def run() -> None:
        async with AsyncHexabase(url, token=token) as hx:
            await work(hx, folder, count)

    began = time.process_time()
    asyncio.run(run())
    return time.process_time() - began, peak_megabytes()


def compare(size: int) -> None:
    with Sandbox() as sandbox, tempfile.TemporaryDirectory() as folder:
        (customers, orders), *_ = (add_application(sandbox, n) for n in ("Old", "New", "Plain"))
        ids = customers.seed({"Title": f"客 {n}"} for n in range(size // (ORDERS_PER_CUSTOMER + 1)))
        for start, customer in enumerate(ids):
            numbers = range(start * ORDERS_PER_CUSTOMER, (start + 1) * ORDERS_PER_CUSTOMER)
            orders.seed({**order(n), "Customer": customer} for n in numbers)
        count = len(ids) * (ORDERS_PER_CUSTOMER + 1)
        given = sandbox.url, sandbox.issue_token(), Path(folder), count
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            for baseline, work in ((export, backup), (create_many, restore)):
                theirs, _ = pool.submit(measure, baseline, *given).result()
                ours, peak = pool.submit(measure, work, *given).result()
                print(
                    f"{work.__name__}, {count:,} items: CPU {ours:.2f} s, {ours / theirs:.2f}x "
                    f"{baseline.__name__}; peak memory {peak:.0f} MB"
                )


def main(size: int = 2_000) -> None:
    compare(size)
    compare(10 * size)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

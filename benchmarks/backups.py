"""Backing up and restoring an application at two sizes, ten times apart: CPU and peak memory.

The sandbox runs here, and each measurement in a new process. The baselines are a plain export and
`create_many(idempotent=True)`.
"""

import asyncio
import multiprocessing
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from pathlib import Path
from typing import Any

from hexabase_async import AsyncHexabase
from hexabase_async.testing import Field, Sandbox, Table

from .limiter import Row
from .server import BEGINNING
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


def compare(size: int) -> Iterator[Row]:
    with Sandbox() as sandbox, tempfile.TemporaryDirectory() as folder:
        (customers, orders), *_ = (add_application(sandbox, n) for n in ("Old", "New", "Plain"))
        ids = customers.seed({"Title": f"客 {n}"} for n in range(size // (ORDERS_PER_CUSTOMER + 1)))
        for start, customer in enumerate(ids):
            numbers = range(start * ORDERS_PER_CUSTOMER, (start + 1) * ORDERS_PER_CUSTOMER)
            rows = ({**order(n), "Customer": customer} for n in numbers)
            orders.seed(rows, created_at=BEGINNING + timedelta(seconds=start))
        count = len(ids) * (ORDERS_PER_CUSTOMER + 1)
        given = sandbox.url, sandbox.issue_token(), Path(folder), count
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            for baseline, work in ((export, backup), (create_many, restore)):
                theirs, _ = pool.submit(measure, baseline, *given).result()
                ours, peak = pool.submit(measure, work, *given).result()
                cells = f"`{baseline.__name__}`: {theirs:.1f} s", f"{ours:.1f} s, {peak:.0f} MB"
                name = f"`{work.__name__}` of {count:,} items (CPU, memory)"
                yield name, *cells, f"{ours / theirs:.2f}x", "", True


def rows() -> Iterator[Row]:
    yield from compare(2_000)
    yield from compare(20_000)

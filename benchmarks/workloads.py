"""The same work through this package. Each builds a new client, so the schema fetch is counted."""

import asyncio
import resource
import sys
import tempfile
import time
from datetime import date, datetime
from pathlib import Path
from typing import Any

import attrs

from hexabase_async import AsyncHexabase, Hexabase

from .server import APP, DATASTORE, GIBIBYTE


async def scan(url: str, *, read: bool = False) -> int:
    seen = 0
    async with AsyncHexabase(url, token="token") as hx:
        async for item in hx.datastore(APP, DATASTORE).search():
            if read:
                item["Title"], item["Total"], item["OrderedAt"]
            seen += 1
    return seen


def blocking_scan(url: str, *, read: bool = False) -> int:
    seen = 0
    with Hexabase(url, token="token") as hx:
        for item in hx.datastore(APP, DATASTORE).search():
            if read:
                item["Title"], item["Total"], item["OrderedAt"]
            seen += 1
    return seen


@attrs.define
class Order:
    title: str
    customer: str
    total: int
    ordered_at: datetime
    due: date
    kind: str
    tags: list[str]


async def each_row(url: str, *, model: type[Any] | None = None) -> int:
    """Every row whole: as an instance of `model`, or else as a dict of typed values."""
    seen = 0
    async with AsyncHexabase(url, token="token") as hx:
        async for item in hx.datastore(APP, DATASTORE).search(model=model):
            if model is None:
                dict(item)
            seen += 1
    return seen


async def pandas_frame(url: str, datastore: str = DATASTORE) -> int:
    async with AsyncHexabase(url, token="token") as hx:
        return len(await hx.datastore(APP, datastore).search().to_pandas())


async def export(url: str, path: Path) -> int:
    async with AsyncHexabase(url, token="token") as hx:
        orders = hx.datastore(APP, DATASTORE)
        return (await (orders.export_csv if path.suffix == ".csv" else orders.export)(path)).rows


async def get_many(url: str, ids: list[str]) -> int:
    async with AsyncHexabase(url, token="token") as hx:
        return len(await hx.datastore(APP, DATASTORE).get_many(ids))


async def calls(url: str, count: int) -> int:
    async with AsyncHexabase(url, token="token") as hx:
        orders = hx.datastore(APP, DATASTORE)
        return sum([await orders.count() for _ in range(count)])


def blocking_calls(url: str, count: int) -> int:
    with Hexabase(url, token="token") as hx:
        orders = hx.datastore(APP, DATASTORE)
        return sum(orders.count() for _ in range(count))


async def stalls(url: str) -> list[float]:
    """How late a 1 ms timer fires, each time, during a scan."""
    scanning, late = asyncio.create_task(scan(url, read=True)), []
    while not scanning.done():
        began = time.perf_counter()
        await asyncio.sleep(0.001)
        late.append(time.perf_counter() - began - 0.001)
    await scanning
    return late


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def slow_stream(url: str) -> tuple[int, float, float]:
    """Rows, seconds and peak memory for a consumer that rests 5 ms after each page's worth."""

    async def consume() -> int:
        seen = 0
        async with AsyncHexabase(url, token="token") as hx:
            async for item in hx.datastore(APP, DATASTORE).search():
                seen += bool(item["Title"])
                if seen % 500 == 0:
                    await asyncio.sleep(0.005)
        return seen

    began = time.perf_counter()
    return asyncio.run(consume()), time.perf_counter() - began, peak_megabytes()


def transfer(url: str) -> tuple[float, float]:
    """Peak memory of the idle client, and after 1 GiB has gone down to a file and back up."""
    with Hexabase(url, token="token") as hx, tempfile.TemporaryDirectory() as folder:
        orders, path = hx.datastore(APP, DATASTORE), Path(folder, "large.bin")
        orders.fields()
        idle = peak_megabytes()
        hx.files.download("f" * 24, path)
        assert path.stat().st_size == GIBIBYTE
        orders.attachments.upload("1" * 24, "Files", path)
        return idle, peak_megabytes()

"""Importing CSV: CPU against a hand-written script, and the memory that a million rows take.

`python -m benchmarks.imports [ROWS]` prints both. Every row is one request, so it takes minutes.
"""

import asyncio
import csv
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

import aiohttp
import orjson

from hexabase_async import AsyncHexabase

from . import server
from .server import APP, DATASTORE
from .workloads import peak_megabytes

HEADER = ["Title", "Customer", "Address", "Total", "OrderedAt", "Due", "Kind"]
JAPAN = timezone(timedelta(hours=9))
OPTION_IDS = {option["value"]: option["option_id"] for option in server.OPTIONS}


@contextmanager
def csv_file(count: int) -> Iterator[Path]:
    """A temporary file of orders, as Excel saves one."""
    with tempfile.TemporaryDirectory() as folder:
        with open(
            path := Path(folder, "orders.csv"), "w", encoding="utf-8-sig", newline=""
        ) as file:
            writer = csv.writer(file)
            writer.writerow(HEADER)
            for n in range(count):
                row, day = server.row("", n), f"2026/{n % 12 + 1}/{n % 28 + 1}"
                row |= {"OrderedAt": f"{day} {n % 23}:{n % 59:02}", "Due": day}
                writer.writerow([row[name] for name in HEADER])
        yield path


def _stamp(text: str, form: str) -> str:
    return datetime.strptime(text, form).replace(tzinfo=JAPAN).astimezone(UTC).isoformat()


async def by_hand(url: str, path: Path) -> int:
    """`csv`, `strptime` and aiohttp, sending each row as it is read, with no checks."""
    target = f"{url}/api/v0/applications/{APP}/datastores/{DATASTORE}/items/new"

    async def send(http: aiohttp.ClientSession, rows: Iterator[dict[str, Any]]) -> int:
        sent = 0
        for row in rows:
            row["Total"] = float(Decimal(row["Total"]))
            row["OrderedAt"] = _stamp(row["OrderedAt"], "%Y/%m/%d %H:%M")
            row["Due"] = _stamp(row["Due"], "%Y/%m/%d")
            row["Kind"] = OPTION_IDS[row["Kind"]]
            async with http.post(target, data=orjson.dumps({"item": row})) as reply:
                sent += "item_id" in orjson.loads(await reply.read())
        return sent

    with open(path, encoding="utf-8-sig", newline="") as file:  # noqa: ASYNC230
        rows = csv.DictReader(file)
        async with aiohttp.ClientSession() as http:
            return sum(await asyncio.gather(*(send(http, rows) for _ in range(8))))


async def import_csv(url: str, path: Path) -> int:
    async with AsyncHexabase(url, token="token") as hx:
        return len((await hx.datastore(APP, DATASTORE).import_csv(path)).succeeded)


def import_memory(url: str, count: int = 1_000_000) -> tuple[float, float]:
    """The size of a file and the peak memory of importing it, in MB. Run it in a new process."""
    with csv_file(count) as path:
        assert asyncio.run(import_csv(url, path)) == count
        return path.stat().st_size / 1e6, peak_megabytes()


def main(count: int = 1_000_000) -> None:
    with server.running() as origin:
        url, seconds = f"{origin}/0/0", []
        size, peak = import_memory(url, count)
        print(f"{count:,} rows, {size:.0f} MB: peak memory {peak:.0f} MB")
        with csv_file(10_000) as path:
            for contender in (by_hand, import_csv) * 5:
                began = time.process_time()
                assert asyncio.run(contender(url, path)) == 10_000
                seconds.append(time.process_time() - began)
        theirs, ours = min(seconds[::2]), min(seconds[1::2])
        print(f"10,000 rows, CPU: {ours:.2f} s, by hand {theirs:.2f} s, {ours / theirs:.2f}x")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

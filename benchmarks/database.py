"""Scans whose searches are answered by SQLite, so that offsets and counts cost what they do.

The table has twice as many rows as a search matches. The server counts SQLite's work in the
instructions of its virtual machine, which do not depend on how busy this machine is.
"""

import asyncio
import json
import sqlite3
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import cache, partial
from urllib.request import ProxyHandler, build_opener

import orjson

from . import baselines, server, workloads
from .limiter import Row

SMALL, LARGE = 25_000, 250_000
STEPS = 1000  # instructions to a unit of work

spent = {"work": 0, "requests": 0}


@cache
def table(matches: int, indexed: bool) -> sqlite3.Connection:
    database = sqlite3.connect(":memory:")
    database.execute("CREATE TABLE items (created_at TEXT, wanted INT, number INT)")
    for number in range(matches):
        stamp = json.loads(server.USUAL.items(number, number + 1)[:-1])["created_at"]
        row = stamp.replace("Z", ".000Z"), number
        database.execute("INSERT INTO items VALUES (?1, 1, ?2), (?1, 0, ?2)", row)
    if indexed:
        database.execute("CREATE INDEX by_creation ON items (created_at)")
    database.set_progress_handler(lambda: spent.update(work=spent["work"] + 1), STEPS)
    return database


def answer(path: str, body: bytes, matches: int) -> bytes:
    database = table(matches, path.startswith("indexed/"))
    if path.endswith("/spent"):
        report = orjson.dumps(spent)
        spent.update(work=0, requests=0)
        return report
    if not path.endswith("/search"):
        return server.answer(path, body, matches)
    query, spent["requests"] = orjson.loads(body), spent["requests"] + 1
    ranges = [leaf["search_value"] for leaf in server.leaves(query)]
    values = [end for low, high in ranges for end in (low or "", high or "~")]
    where = " OR ".join(["created_at BETWEEN ? AND ?"] * len(ranges)) or "1"
    matching = f"FROM items WHERE wanted AND ({where})"
    order = f"ORDER BY created_at {query['sort_order']}" if "sort_order" in query else ""
    paging = query["per_page"], (query["page"] - 1) * query["per_page"]
    found = database.execute(
        f"SELECT number {matching} {order} LIMIT ? OFFSET ?", [*values, *paging]
    )
    rows = b"".join(server.USUAL.items(number, number + 1) for (number,) in found)
    total = 0
    if not query.get("omit_total_items"):
        (total,) = database.execute(f"SELECT count(*) {matching}", values).fetchone()
    return b'{"items": [%s], "totalItems": %d}' % (rows[:-1], total)


def measure(scan: Callable[[str], Awaitable[int]], url: str, items: int) -> tuple[float, int, int]:
    """The seconds that a scan takes, the database's work and the number of searches."""

    def spent_since() -> dict[str, int]:
        with build_opener(ProxyHandler({})).open(f"{url}/spent") as reply:
            return dict(json.load(reply))

    spent_since()  # builds the table
    began = time.perf_counter()
    assert asyncio.run(scan(url)) == items  # type: ignore[arg-type]
    return time.perf_counter() - began, *spent_since().values()  # type: ignore[return-value]


def rows() -> Iterator[Row]:
    by_offset = partial(baselines.aiohttp_scan, fast_json=True)
    with server.running(__name__) as origin:
        for kind, label in ("indexed", "an index on `created_at`"), ("plain", "no index"):
            work = {}
            for items in (SMALL, LARGE):
                url = f"{origin}/0/{items}/{kind}"
                theirs, ours = (measure(scan, url, items) for scan in (by_offset, workloads.scan))
                work[items] = theirs[1], ours[1]
                cells = [f"{s:.1f} s, {requests} requests" for s, _, requests in (theirs, ours)]
                result = f"{ours[0] / theirs[0]:.2f}x the time, {ours[1] / theirs[1]:.2f}x the work"
                target = "at most 160 requests" * (items == LARGE)
                name = f"Scan {items:,} items in SQLite, {label}"
                yield name, f"offset loop: {cells[0]}", cells[1], result, target, ours[2] <= 160
            theirs_grew, grew = (large / small for small, large in zip(*work.values(), strict=True))
            target = "at most 15x" * (kind == "indexed")
            name = "The database's work for ten times the items"
            yield name, f"offset loop: {theirs_grew:.0f}x", f"{grew:.1f}x", "", target, grew <= 15


if __name__ == "__main__":
    asyncio.run(server.main(answer))

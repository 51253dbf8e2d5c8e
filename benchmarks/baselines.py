"""What a capable user would write without this package. Each gives the number of rows it saw."""

import asyncio
import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import aiohttp
import orjson
import requests

from .server import APP, DATASTORE, PAGE_SIZE, TYPES

Rows = list[dict[str, Any]]

SEARCH = f"/api/v0/applications/{APP}/datastores/{DATASTORE}/items/search"
HEADERS = {"Authorization": "Bearer token"}
COUNT = {"return_count_only": True, "page": 1, "per_page": 1}


def page(number: int) -> dict[str, Any]:
    return {"use_display_id": True, "page": number, "per_page": PAGE_SIZE}


def requests_session() -> requests.Session:
    session = requests.Session()
    session.trust_env = False  # or it would scan the environment on every request
    session.headers.update(HEADERS)
    return session


def requests_scan(url: str) -> int:
    with requests_session() as session:
        seen = number = 0
        while True:
            number += 1
            body = session.post(url + SEARCH, json=page(number)).json()
            seen += sum(1 for _ in body["items"])
            if seen >= body["totalItems"]:
                return seen


def requests_calls(url: str, calls: int) -> int:
    with requests_session() as session:
        return sum(
            session.post(url + SEARCH, json=COUNT).json()["totalItems"] for _ in range(calls)
        )


async def aiohttp_pages(
    url: str, take: Callable[[Rows], object], *, fast_json: bool, datastore: str = DATASTORE
) -> int:
    """The first page, then 16 at once. A page is dropped once it is taken, as ours are."""
    loads: Callable[[bytes], Any] = orjson.loads if fast_json else json.loads
    slots, seen = asyncio.Semaphore(16), 0
    url += SEARCH.replace(DATASTORE, datastore)

    async def fetch(number: int) -> int:
        nonlocal seen
        async with slots, session.post(url, json=page(number)) as response:
            body = loads(await response.read())
        take(body["items"])
        seen += len(body["items"])
        return int(body["totalItems"])

    async with aiohttp.ClientSession(headers=HEADERS) as session:
        pages = -(-await fetch(1) // PAGE_SIZE)
        await asyncio.gather(*map(fetch, range(2, pages + 1)))
    return seen


async def aiohttp_scan(url: str, *, fast_json: bool, read: bool = False) -> int:
    seen = 0

    def take(rows: Rows) -> None:
        nonlocal seen
        for row in rows:
            if read:
                row["Title"], row["Total"], row["OrderedAt"]
            seen += 1

    await aiohttp_pages(url, take, fast_json=fast_json)
    return seen


async def pandas_frame(url: str, datastore: str = DATASTORE) -> int:
    import pandas as pd

    rows: Rows = []
    await aiohttp_pages(url, rows.extend, fast_json=True, datastore=datastore)
    frame = pd.DataFrame(rows)
    for name in ("rev_no", "Total", "Quantity"):
        frame[name] = pd.to_numeric(frame[name])
    for name in ("OrderedAt", "Due"):
        frame[name] = pd.to_datetime(frame[name], format="ISO8601")
    return len(frame)


async def csv_export(url: str, path: Path) -> int:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(TYPES)
        return await aiohttp_pages(
            url,
            lambda rows: writer.writerows([row.get(name) for name in TYPES] for row in rows),
            fast_json=True,
        )


async def jsonl_export(url: str, path: Path) -> int:
    with path.open("wb") as file:
        return await aiohttp_pages(
            url,
            lambda rows: file.write(b"".join([orjson.dumps(row) + b"\n" for row in rows])),
            fast_json=True,
        )


async def aiohttp_get_each(url: str, ids: list[str]) -> int:
    slots = asyncio.Semaphore(16)

    async def fetch(item_id: str) -> int:
        query = {**page(1), "conditions": [{"id": "i_id", "search_value": [item_id]}]}
        async with slots, session.post(url + SEARCH, json=query) as response:
            return len(orjson.loads(await response.read())["items"])

    async with aiohttp.ClientSession(headers=HEADERS) as session:
        return sum(await asyncio.gather(*map(fetch, ids)))


async def aiohttp_calls(url: str, calls: int) -> int:
    seen = 0
    async with aiohttp.ClientSession(headers=HEADERS) as session:
        for _ in range(calls):
            async with session.post(url + SEARCH, json=COUNT) as response:
                response.raise_for_status()
                seen += (await response.json())["totalItems"]
    return seen

"""What a capable user would write without this package. Each gives the number of rows it saw."""

import asyncio
import json
from collections.abc import Callable
from typing import Any

import aiohttp
import orjson
import requests

from .server import APP, DATASTORE, PAGE_SIZE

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


async def aiohttp_scan(url: str, *, fast_json: bool, read: bool = False) -> int:
    """The first page, then 16 at once. A page is dropped once it is seen, as ours are."""
    loads: Callable[[bytes], Any] = orjson.loads if fast_json else json.loads
    slots, seen = asyncio.Semaphore(16), 0

    async def fetch(number: int) -> int:
        nonlocal seen
        async with slots, session.post(url + SEARCH, json=page(number)) as response:
            body = loads(await response.read())
        for row in body["items"]:
            if read:
                row["Title"], row["Total"], row["OrderedAt"]
            seen += 1
        return int(body["totalItems"])

    async with aiohttp.ClientSession(headers=HEADERS) as session:
        pages = -(-await fetch(1) // PAGE_SIZE)
        await asyncio.gather(*map(fetch, range(2, pages + 1)))
    return seen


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

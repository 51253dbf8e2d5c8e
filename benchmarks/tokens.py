"""The memory that a service holds for its end users' field definitions."""

import asyncio
import gc
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from hexabase_async import AsyncHexabase
from hexabase_async.testing import Sandbox

from .limiter import Row

TOKENS, FIELDS, TARGET_MB = 1000, 50, 50


async def held(url: str, workspace: str, tokens: list[str]) -> tuple[float, float]:
    """The megabytes that stay after the first user's search, and after everyone's."""

    async def search(users: list[str]) -> float:
        for token in users:
            found = await hx.with_token(token).datastore("Shop", "Rows").search().all()
            assert len(found) == 1
        gc.collect()
        return tracemalloc.get_traced_memory()[0] / 1e6

    async with AsyncHexabase(url, workspace=workspace) as hx:
        tracemalloc.start()
        return await search(tokens[:1]), await search(tokens[1:])


def measure(url: str, workspace: str, tokens: list[str]) -> tuple[float, float]:
    return asyncio.run(held(url, workspace, tokens))


def rows() -> Iterator[Row]:
    with Sandbox() as sandbox, ProcessPoolExecutor(1, get_context("spawn")) as apart:
        fields = {f"Text{n}": "text" for n in range(FIELDS)}
        sandbox.add_datastore("Shop", "Rows", fields).seed([{"Text0": "注文"}])
        tokens = [sandbox.issue_token() for _ in range(TOKENS)]
        first, total = apart.submit(measure, sandbox.url, sandbox.workspace, tokens).result()
        assert sandbox.count("GetDatastoreFields") == len(set(tokens)) == TOKENS
    work = f"{TOKENS:,} tokens on a datastore of {FIELDS} text fields (memory)"
    cells = f"one token: {first:.1f} MB", f"{total:.0f} MB", f"{total / first:.0f}x"
    yield work, *cells, f"under {TARGET_MB} MB", total < TARGET_MB

import asyncio
import time
from functools import partial

import pytest
from freezegun import freeze_time

from hexabase_async import (
    AsyncHexabase,
    BulkResult,
    DeadlineError,
    HexabaseError,
    RateLimitError,
    Retry,
    ServerError,
)
from hexabase_async.testing import Fault
from tests.core.limits import over_rate
from tests.support import LoopThread, together


def numbered(count):
    return [{"Total": n} for n in range(count)]


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


async def stop(*tasks):
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


@pytest.fixture
def build(sb, table):
    def build(**options):
        hx = AsyncHexabase(sb.url, token=sb.issue_token(), **options)
        return hx, hx.datastore("Shop", "Orders")

    return build


@pytest.mark.parametrize("status", [429, 503])
def test_a_run_slows_to_the_servers_rate(sb, connect, table, status):
    orders = connect(retry=Retry(), max_concurrency=8).datastore("Shop", "Orders")
    sb.inject(Fault.status(status), "CreateItem", times=None, when=over_rate(40, 5))
    result = orders.create_many(numbered(60), raise_on_error=False)
    refusals = sum(request.status == status for request in sb.requests)
    assert 0 < refusals <= 24
    assert len(result.unknown) == (refusals if status == 503 else 0)
    assert len(result.succeeded) == len(table.rows()) == 60 - len(result.unknown)


def test_retry_after_pauses_the_tokens_other_calls_too(sb, connect, table):
    hx = connect(retry=Retry(attempts=1))
    orders = hx.datastore("Shop", "Orders")
    sb.inject(Fault.status(429, headers={"Retry-After": "0.4"}), "ItemList")
    began = time.monotonic()
    with pytest.raises(RateLimitError):
        orders.count()
    hx.request("GET", "/api/v0/userinfo")
    assert time.monotonic() - began >= 0.4


def test_a_429_pauses_no_other_token_or_login(sb, connect, table):
    sb.add_user("user2@example.com", password="pass-word-2")
    hx = connect(retry=Retry(attempts=1))
    hx.datastore("Shop", "Orders").count()
    noisy = hx.with_token(sb.issue_token())
    sb.inject(Fault.status(429, headers={"Retry-After": "59"}), times=2)
    with hx.deadline(20):
        with pytest.raises(RateLimitError):
            noisy.request("GET", "/api/v0/userinfo")
        with pytest.raises(RateLimitError):
            hx.auth.token_for(email="user3@example.com", password="a-guess")
        other = hx.with_token(hx.auth.token_for(email="user2@example.com", password="pass-word-2"))
        assert other.datastore("Shop", "Orders").count() == 0


@pytest.mark.parametrize("workspace", ["Sales", None])
def test_a_503_pauses_its_datastore_for_everybody_and_no_other(sb, connect, table, workspace):
    hx = connect(retry=Retry(attempts=1), workspace=workspace)
    first, second = (hx.with_token(sb.issue_token()) for _ in range(2))
    sb.inject(Fault.status(503, headers={"Retry-After": "59"}), "ItemList")
    with pytest.raises(ServerError):
        first.datastore("Shop", "Orders").count()
    with hx.deadline(20):
        assert first.datastore("Shop", "Customers").count() == 0
    with pytest.raises(DeadlineError), hx.deadline(0.2):
        second.datastore("Shop", "Orders").count()


def test_a_429_is_waited_out_under_frozen_time(sb, hx, orders):
    with freeze_time("2026-01-05", real_asyncio=True):
        sb.inject(Fault.status(429, headers={"Retry-After": "0.05"}), "ItemList", times=2)
        assert orders.count() == 0
        sb.inject(Fault.status(429, headers={"Retry-After": "59"}), "ItemList")
        with pytest.raises(DeadlineError), hx.deadline(0.1):
            orders.count()


def test_a_retry_after_that_is_too_long_pauses_nothing(sb, orders):
    sb.inject(Fault.status(429, headers={"Retry-After": "3600"}), "ItemList")
    with pytest.raises(RateLimitError, match="3,600 s"):
        orders.count()
    assert orders.count() == 0


@pytest.mark.anyio
async def test_closing_ends_the_wait_of_a_paused_call(sb, build):
    hx, orders = build(retry=Retry(attempts=1))
    sb.inject(Fault.status(429, headers={"Retry-After": "59"}), "ItemList")
    with pytest.raises(RateLimitError):
        await orders.count()
    paused = asyncio.create_task(orders.count())
    await asyncio.sleep(0.01)
    await hx.aclose()
    with pytest.raises(HexabaseError, match="closed"):
        await asyncio.wait_for(paused, 20)


@pytest.mark.anyio
@pytest.mark.parametrize("operation", ["CreateItem", "ItemList"])
async def test_stalled_background_work_leaves_one_slot_free(sb, table, build, operation):
    table.seed(numbered(40))
    hx, orders = build(max_concurrency=6)
    async with hx:
        await orders.search(page_size=40).all()
        if operation == "CreateItem":
            work = orders.create_many(numbered(40))
        else:
            work = orders.search(page_size=2).all()
        sb.inject(Fault.delay(60), operation, times=None, when=lambda r: r.json.get("page") != 1)
        task = asyncio.create_task(work)
        await until(lambda: sum(request.status is None for request in sb.requests) >= 5)
        await asyncio.wait_for(hx.request("GET", "/api/v0/userinfo"), 20)
        await stop(task)
    assert sb.peak_concurrency == 6


@pytest.mark.anyio
async def test_a_single_call_overtakes_queued_bulk_writes(sb, build):
    hx, orders = build(max_concurrency=2)
    async with hx:
        sb.latency = 0.01
        runs = [asyncio.create_task(orders.create_many(numbered(50))) for _ in range(12)]
        await until(lambda: sb.count("CreateItem") > 24)
        before = len(sb.requests)
        await orders.count()
        await stop(*runs)
    assert [request.operation for request in sb.requests[before:]].index("ItemList") <= 4


@pytest.mark.anyio
async def test_single_calls_do_not_starve_a_bulk_write(sb, build):
    hx, orders = build(max_concurrency=4)

    async def count_for_ever():
        while True:
            await orders.count()

    async with hx:
        calls = [asyncio.create_task(count_for_ever()) for _ in range(16)]
        result = await asyncio.wait_for(orders.create_many(numbered(20)), 60)
        await stop(*calls)
    assert result.ok
    assert 20 < sb.count("ItemList") < 400


@pytest.mark.anyio
async def test_cancelled_calls_give_their_slots_back(sb, build):
    hx, orders = build(max_concurrency=2)
    async with hx:
        await orders.count()
        for turns in range(12):
            calls = [asyncio.create_task(orders.count()) for _ in range(6)]
            for _ in range(turns):
                await asyncio.sleep(0)
            await stop(*calls)
        sb.inject(Fault.delay(60), "GetUserInfo")
        stalled = asyncio.create_task(hx.request("GET", "/api/v0/userinfo"))
        await until(lambda: sb.count("GetUserInfo"))
        assert await asyncio.wait_for(orders.count(), 20) == 0
        await stop(stalled)


@pytest.mark.anyio
@pytest.mark.parametrize("status", [429, 401])
async def test_a_refused_write_that_is_cancelled_is_unsent(sb, table, status):
    refused, result = asyncio.Event(), BulkResult()

    async def hold(attempt):
        if attempt.status == status:
            refused.set()
            await asyncio.sleep(60)

    sb.inject(Fault.status(status), "CreateItem")
    async with AsyncHexabase(sb.url, token_provider=sb.issue_token, on_attempt=hold) as hx:
        orders = hx.datastore("Shop", "Orders")
        run = asyncio.create_task(orders.create_many(numbered(1), into=result))
        await refused.wait()
        await stop(run)
    assert (len(result.unsent), result.unknown, table.rows()) == (1, [], [])


def test_loops_on_several_threads_share_the_limit(sb, build):
    _, orders = build(max_concurrency=3)

    async def counts():
        return await asyncio.gather(*[orders.count() for _ in range(5)])

    sb.latency = 0.02
    assert together(*[lambda: asyncio.run(counts())] * 6) == [[0] * 5] * 6
    assert sb.peak_concurrency == 3


def test_a_loop_that_stops_blocks_no_other(sb, build):
    hx, orders = build(max_concurrency=1)
    sb.inject(Fault.delay(60), "GetUserInfo")
    stall, other = partial(hx.request, "GET", "/api/v0/userinfo"), LoopThread()

    async def hold_the_slot_and_the_head_of_the_queue():
        held = [asyncio.create_task(stall()) for _ in range(2)]
        await until(lambda: sb.count("GetUserInfo"))
        waiting = asyncio.run_coroutine_threadsafe(orders.count(), other.loop)
        await asyncio.sleep(0.05)
        assert not waiting.done()
        return held, waiting

    with asyncio.Runner() as runner:
        held, waiting = runner.run(hold_the_slot_and_the_head_of_the_queue())
        assert waiting.result(20) == 0
        runner.run(stop(*held))
    other.stop()

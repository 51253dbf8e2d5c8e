"""Deadlines, and the other ends of a wait. A wait that should be cut short would last a minute."""

import asyncio
import os
import pickle
import socket
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest
from aiohttp import web

from hexabase_async import (
    AsyncHexabase,
    BulkError,
    DeadlineError,
    HexabaseError,
    OutcomeUnknownError,
    Retry,
    TransportError,
    ValidationError,
)
from hexabase_async.core.tasks import join
from hexabase_async.testing import Fault
from tests.support import eventually, together

STALL = Fault.delay(60)
COME_BACK_LATER = Fault.status(429, headers={"Retry-After": "59"})


def userinfo(hx):
    return hx.request("GET", "/api/v0/userinfo", effect="read")


@contextmanager
def cut_short(error=DeadlineError, match="deadline"):
    began = time.monotonic()
    with pytest.raises(error, match=match) as caught:
        yield caught
    assert time.monotonic() - began < 20


@pytest.mark.parametrize(
    ("fault", "operation", "when"),
    [
        (STALL, "GetUserInfo", "before the reply came"),
        (STALL, "Login", "waited for a login"),
        (COME_BACK_LATER, "GetUserInfo", r"to try again \(HTTP 429\)"),
    ],
)
def test_a_read_ends_at_the_deadline(sb, hx, fault, operation, when):
    if operation != "Login":
        userinfo(hx)
    sb.inject(fault, operation)
    with cut_short(match=when) as caught, hx.deadline(0.3):
        userinfo(hx)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, TransportError) and isinstance(error, TimeoutError)
    assert (str(error), error.operation) == (str(caught.value), caught.value.operation)


def test_a_write_in_flight_is_unknown(sb, hx, orders):
    orders.create({})
    sb.inject(STALL, "CreateItem")
    with cut_short(OutcomeUnknownError), hx.deadline(0.3):
        orders.create({})
    assert sb.count("CreateItem") == 2


def test_looking_for_a_lost_create_ends_too(sb, hx, orders):
    orders.create({}, idempotent=True)
    sb.inject(Fault.drop_request(), "CreateItemWithItemID")
    with cut_short(OutcomeUnknownError, "has not appeared"), hx.deadline(0.4):
        orders.create({}, idempotent=True, confirm_within=60)


def test_a_write_that_is_queued_or_late_is_not_sent(sb, connect, table):
    hx = connect(max_concurrency=1)
    orders = hx.datastore("Shop", "Orders")
    orders.create({})
    with cut_short(match="before the request was sent"), hx.deadline(0):
        orders.create({})
    sb.inject(STALL, "GetUserInfo")

    def create():
        eventually(lambda: sb.count("GetUserInfo"))
        with ExitStack() as stack:
            stack.callback(hx.close)
            stack.enter_context(hx.deadline(0.1))
            orders.create({})

    _, error = together(lambda: userinfo(hx), create)
    assert (type(error), sb.count("CreateItem")) == (DeadlineError, 1)
    assert "queued" in str(error)


def test_a_write_that_is_still_connecting_is_not_unknown(make_client):
    with socket.create_server(("127.0.0.1", 0)) as mute:  # it never answers the TLS handshake
        url = f"https://127.0.0.1:{mute.getsockname()[1]}"
        hx = make_client(url, token="t", retry=Retry(attempts=1))

        def write():
            with hx.deadline(0.1):
                hx.request("POST", "/x")

        # A loop that is held up just at the deadline cannot tell, and says "unknown".
        eventually(lambda: isinstance(together(write)[0], DeadlineError))


def test_a_bulk_write_reports_every_row(sb, connect, table):
    hx = connect(max_concurrency=2)
    orders = hx.datastore("Shop", "Orders")
    orders.create_many([{}])
    sb.inject(STALL, "CreateItem", times=None, after=3)
    with cut_short(BulkError) as caught, hx.deadline(1):
        orders.create_many([{"Total": n} for n in range(200)])
    result = caught.value.result
    counts = [
        len(rows) for rows in (result.succeeded, result.unknown, result.failed, result.unsent)
    ]
    assert counts == [3, 2, 0, 195]
    assert isinstance(caught.value.__cause__, DeadlineError)


@pytest.mark.anyio
async def test_checking_a_long_input_ends_at_the_deadline(sb, table):
    class Slow(dict):
        def items(self):
            checked.append(self)
            time.sleep(0.002)
            return super().items()

    checked = []
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        with cut_short() as caught, hx.deadline(0.3):
            await hx.datastore("Shop", "Orders").create_many([Slow(Total=1)] * 1000)
    assert len(checked) < 1000
    assert (len(caught.value.result.unsent), table.rows()) == (1000, [])


def test_a_scan_ends_at_the_deadline(sb, hx, orders, table):
    table.seed([{}] * 10)
    sb.inject(STALL, "ItemList", times=None, after=1)
    with cut_short(), hx.deadline(0.3):
        orders.search(page_size=2).all()


def test_a_download_that_keeps_moving_ends_at_the_deadline(replay, make_client):
    async def trickle(request):
        response = web.StreamResponse()
        await response.prepare(request)
        with suppress(ConnectionError):
            while True:
                await response.write(b"x")
                await asyncio.sleep(0.01)
        return response

    replay.on("", trickle)
    hx = make_client(replay.url, token="t")
    with cut_short(), hx.deadline(0.2):
        hx.files.read("f" * 24)
    with cut_short(), hx.deadline(0.2), hx.files.stream("f" * 24) as chunks:
        list(chunks)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_stalled_pipe_ends_at_the_deadline(hx, orders, table, tmp_path):
    os.mkfifo(path := tmp_path / "pipe.csv")
    file = hx.files.upload(b"x" * 2**20, filename="a")
    with cut_short(), hx.deadline(0.1):
        hx.files.download(file, path)  # nobody opens the other end
    with open(path, "r+b", buffering=0), cut_short(), hx.deadline(0.2):
        orders.import_file(path)  # the other end is open, and silent
    os.mkfifo(path := tmp_path / "full")
    with open(path, "r+b", buffering=0), cut_short(), hx.deadline(0.2):
        hx.files.download(file, path)
    assert table.rows() == []


def test_a_watch_outlives_the_deadline_that_it_began_in(sb, connect, orders, table):
    hx, (item_id,) = connect(hub_url=sb.hub_url), table.seed([{}])
    with ExitStack() as stack:
        with hx.deadline(20):
            events = stack.enter_context(hx.watch(item_id))
        with cut_short(), hx.deadline(0.05):
            events.get(timeout=60)
        orders.update(orders.get(item_id), {"Title": "注文"}, comment="確認")
        with cut_short(), hx.deadline(0):
            events.get()
        assert events.get(timeout=20).comment == "確認"


def test_it_nests_covers_end_users_and_stays_on_its_thread(sb, hx):
    guest = hx.with_token(sb.issue_token())
    with hx.deadline(60):
        with hx.deadline(0), guest.deadline(60):
            with cut_short():
                userinfo(guest)
            assert together(lambda: userinfo(hx))[0]["u_id"] == sb.user_id
        assert userinfo(guest)["u_id"] == sb.user_id


def test_a_shared_login_does_not_end_with_one_callers_deadline(sb, hx):
    sb.inject(Fault.delay(0.4), "Login")
    with hx.deadline(0.05):
        with cut_short():
            userinfo(hx)
        assert together(lambda: userinfo(hx))[0]["u_id"] == sb.user_id
    assert sb.count("Login") == 1


def test_the_hook_sees_the_attempt_that_was_cut_off_and_holds_nothing_up(sb, make_client, hang):
    seen = []
    hx = make_client(sb.url, token="t", on_attempt=lambda a: seen.append(a.error) or hang())
    sb.inject(STALL)
    with cut_short(), hx.deadline(0.3):
        userinfo(hx)
    eventually(lambda: seen and "deadline" in seen[0])


def test_a_hook_that_hangs_is_given_up(sb, make_client, hang, caplog):
    hx = make_client(sb.url, token=sb.issue_token(), timeout=0.5, on_attempt=lambda _: hang())
    assert userinfo(hx)["u_id"] == sb.user_id
    assert "on_attempt hook failed" in caplog.text


@pytest.mark.parametrize("seconds", [-1, None, "5", float("nan")])
def test_a_deadline_is_a_length_of_time(hx, seconds):
    with pytest.raises(ValidationError, match="deadline must be"), hx.deadline(seconds):
        pass


@pytest.mark.anyio
async def test_a_task_has_the_deadline_until_the_block_ends(sb):
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        with hx.deadline(0):
            with cut_short():
                await asyncio.gather(userinfo(hx))
            afterwards = asyncio.create_task(userinfo(hx))
        assert (await afterwards)["u_id"] == sb.user_id


@pytest.mark.anyio
async def test_join_ends_at_the_deadline_and_leaves_the_task_running(sb):
    hx, released = AsyncHexabase(sb.url), asyncio.Event()
    task = asyncio.create_task(released.wait())
    with cut_short(), hx.deadline(0.01):
        await join(task)
    released.set()
    assert await join(task) is True
    with cut_short(), hx.deadline(0):
        await join(task)


@pytest.mark.parametrize("closed", ["the client", "the end user's client"])
def test_closing_wakes_calls_that_wait_for_retry_after(sb, hx, closed):
    guest = hx.with_token(sb.issue_token())
    userinfo(guest)
    sb.inject(COME_BACK_LATER, "GetUserInfo")

    def queue_behind_it():
        eventually(lambda: sb.requests[-1].status == 429)
        time.sleep(0.05)
        userinfo(guest)

    def close():
        eventually(lambda: sb.requests[-1].status == 429)
        time.sleep(0.2)
        (hx if closed == "the client" else guest).close()

    began = time.monotonic()
    *errors, _ = together(lambda: userinfo(guest), queue_behind_it, close)
    assert [(type(error), "closed" in str(error)) for error in errors] == [
        (HexabaseError, True)
    ] * 2
    assert time.monotonic() - began < 20

"""One async client on several event loops at once, as in Django's async views under WSGI."""

import asyncio
import threading
import time

import pytest

from hexabase_async import AsyncHexabase, AuthenticationError, HexabaseError
from hexabase_async.testing import Fault
from tests.support import QUICK, LoopThread, eventually, together


@pytest.fixture
def hx(sb, table):
    table.seed([{"Total": n} for n in range(30)])
    login = {"email": sb.email, "password": sb.password, "workspace": sb.workspace}
    return AsyncHexabase(sb.url, **login, retry=QUICK, max_concurrency=4, hub_url=sb.hub_url)


@pytest.fixture
def orders(hx):
    return hx.datastore("Shop", "Orders")


def on_own_loop(work):
    return lambda: asyncio.run(work())


def test_loops_share_one_login_one_schema_and_one_limit(sb, orders):
    async def view():
        return len(await orders.search(page_size=10).all())

    sb.latency = 0.01
    for logins in (1, 2):
        assert together(*[on_own_loop(view)] * 24) == [30] * 24
        assert (sb.count("Login"), sb.count("SelectWorkspace")) == (logins, logins)
        sb.expire_tokens()
    assert sb.count("GetDatastoreFields") == 1
    assert sb.peak_concurrency <= 4


def test_a_wrong_password_is_sent_once(sb):
    hx = AsyncHexabase(sb.url, email=sb.email, password="wrong")
    sb.latency = 0.05
    errors = together(*[on_own_loop(hx.workspaces.list)] * 8)
    assert ({type(error) for error in errors}, sb.count("Login")) == ({AuthenticationError}, 1)


@pytest.mark.parametrize("route", ["Login", "SelectWorkspace", "GetDatastoreFields"])
@pytest.mark.parametrize("fate", ["ends", "stops"])
def test_others_take_over_from_a_loop_that_goes_first(sb, orders, route, fate):
    sb.inject(Fault.delay(100), route)
    begun, runner = threading.Event(), asyncio.Runner()

    async def impatient():
        call = asyncio.ensure_future(orders.fields())
        await asyncio.to_thread(eventually, lambda: sb.count(route))
        begun.set()
        await asyncio.sleep(0.2)
        call.cancel()

    def first():
        runner.run(impatient())
        if fate == "ends":
            runner.close()

    def patient():
        begun.wait(10)
        return len(asyncio.run(orders.fields()))

    async def dozing():  # it wakes after the others have taken over and finished
        call = asyncio.ensure_future(orders.fields())
        await asyncio.sleep(0.05)
        time.sleep(0.8)
        return len(await call)

    def late():
        begun.wait(10)
        return asyncio.run(dozing())

    assert together(first, *[patient] * 3, late) == [None, 14, 14, 14, 14]
    runner.close()
    assert (sb.count(route), sb.count("Login")) == (2, 1 + (route == "Login"))


def test_a_login_by_hand_waits_for_one_on_another_loop(sb, hx):
    user_id = sb.add_user("user2@example.com", password="pass-word-2")
    sb.inject(Fault.delay(0.3), "Login")

    async def switch():
        await asyncio.to_thread(eventually, lambda: sb.count("Login"))
        await hx.auth.login(email="user2@example.com", password="pass-word-2")

    assert together(on_own_loop(hx.workspaces.list), on_own_loop(switch))[1] is None
    steps = [r.operation for r in sb.requests if r.operation in ("Login", "SelectWorkspace")]
    assert steps == ["Login", "SelectWorkspace"] * 2
    assert asyncio.run(hx.request("GET", "/api/v0/userinfo"))["u_id"] == user_id


def test_closing_on_one_loop_ends_a_watch_on_another(sb, hx):
    async def listen():
        async with hx.watch("a") as events:
            await events.get(timeout=20)

    def close():
        eventually(lambda: sb.hub_connections)
        asyncio.run(hx.aclose())

    other = LoopThread()
    error, _ = together(lambda: other.run(listen()), close)
    eventually(lambda: not sb.hub_connections)
    other.stop()
    assert isinstance(error, HexabaseError)
    assert "closed" in str(error)

"""The life of a process: loops, threads, forks, Ctrl-C and exits."""

import asyncio
import gc
import logging
import os
import pickle
import sqlite3
import sys
import threading

import pytest

from hexabase_async import (
    AsyncHexabase,
    AuthenticationError,
    Hexabase,
    HexabaseError,
    OutcomeUnknownError,
)
from hexabase_async.testing import Fault
from tests.support import eventually, together

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")


@pytest.fixture
def blocking(sb, table):
    with Hexabase(sb.url, email=sb.email, password=sb.password, max_concurrency=32) as hx:
        yield hx.datastore("Shop", "Orders")


def loop_threads():
    return {thread for thread in threading.enumerate() if thread.name == "hexabase-async"}


def stall_later_pages(sb):
    sb.inject(Fault.delay(100), "ItemList", when=lambda r: r.json["page"] > 1, times=None)


@pytest.mark.anyio
async def test_inside_a_running_loop(blocking):
    assert blocking.count() == 0


def test_32_threads_overlap(sb, blocking):
    blocking.count()
    sb.latency = 0.5
    assert together(*[blocking.count] * 32) == [0] * 32
    assert sb.peak_concurrency == 32


def test_callbacks_and_iterables_run_on_the_calling_thread_and_may_use_the_client(sb, table):
    with Hexabase(sb.url, token=sb.issue_token(), max_concurrency=1) as hx:
        orders, database = hx.datastore("Shop", "Orders"), sqlite3.connect(":memory:")
        rows = ({"Total": n + orders.count()} for (n,) in database.execute("values (10), (20)"))
        counts = []
        result = orders.create_many(rows, on_progress=lambda _: counts.append(orders.count()))
        database.close()
        item = orders.modify(result.succeeded[1].id, lambda it: {"Code": str(orders.count())})
    assert (counts, item["Total"], item["Code"]) == ([1, 2], 21, "2")


def test_a_token_provider_may_block_and_use_the_client(sb, table):
    def provider():
        body = {"email": sb.email, "password": sb.password}
        return hx.request("POST", "/api/v0/login", json=body, auth=False)["token"]

    with Hexabase(sb.url, token_provider=provider, max_concurrency=1) as hx:
        assert hx.datastore("Shop", "Orders").count() == 0


def test_a_hook_may_use_the_client_even_during_the_login(sb, table):
    counts = []

    def hook(attempt):
        if attempt.operation == "Login":
            counts.append(orders.count())

    with Hexabase(sb.url, email=sb.email, password=sb.password, on_attempt=hook) as hx:
        orders = hx.datastore("Shop", "Orders")
        assert orders.count() == 0
        eventually(lambda: counts == [0])


def test_a_call_from_its_own_loop_thread_raises(blocking, caplog):
    errors = []

    def reenter(record):
        with pytest.raises(HexabaseError) as caught:
            blocking.count()
        errors.append(caught)

    logger = logging.getLogger("hexabase_async")
    caplog.set_level(logging.DEBUG, logger.name)
    logger.addFilter(reenter)
    try:
        blocking.count()
    finally:
        logger.removeFilter(reenter)
    assert "own loop thread" in str(errors[0].value)


def test_the_thread_starts_on_use_and_ends_on_close_or_collection(sb):
    before = loop_threads()
    hx = Hexabase(sb.url, email=sb.email, password="wrong")
    assert loop_threads() == before
    with pytest.raises(AuthenticationError), hx:
        hx.request("GET", "/api/v0/userinfo")
    assert loop_threads() == before
    Hexabase(sb.url, token=sb.issue_token()).request("GET", "/api/v0/userinfo")
    gc.collect()
    eventually(lambda: loop_threads() == before)


def test_closing_under_a_write_leaves_it_unknown(sb, table):
    hx = Hexabase(sb.url, token=sb.issue_token(), on_attempt=lambda attempt: None)
    sb.inject(Fault.delay(100), "CreateItem")
    outcome, _ = together(
        lambda: hx.datastore("Shop", "Orders").create({}),
        lambda: (eventually(lambda: sb.count("CreateItem")), hx.close()),
    )
    assert isinstance(outcome, OutcomeUnknownError)


def test_an_async_client_serves_one_loop_after_another(sb, table):
    hx = AsyncHexabase(sb.url, email=sb.email, password=sb.password, workspace="Sales")
    orders = hx.datastore("Shop", "Orders")
    assert [len(asyncio.run(orders.create({}))) for _ in range(3)] == [14] * 3
    assert (sb.count("Login"), sb.count("GetDatastoreFields")) == (1, 1)


def test_a_script_that_abandons_scans_and_never_closes(sb, script):
    stall_later_pages(sb)
    code = """
        kept = iter(orders.search(page_size=10))
        print(next(kept)["Total"])
        client = AsyncHexabase.from_env()
        async def main():
            global also_kept
            also_kept = aiter(client.datastore("Shop", "Orders").search(page_size=10))
            print((await anext(also_kept))["Total"])
        asyncio.run(main())
    """
    assert script(code) == ["0", "0"]


@posix
@pytest.mark.parametrize("in_child", ["pass", "print(orders.count())", "hx.close()"])
def test_a_child_that_exits_normally_leaves_the_parent_alone(sb, script, in_child):
    code = f"""
        scan = iter(orders.search(page_size=5))
        next(scan)
        if os.fork() == 0:
            {in_child}
            sys.exit()
        assert os.wait()[1] == 0
        print(len(list(scan)), orders.create({{}}).rev_no)
    """
    assert script(code) == ["100"] * ("print" in in_child) + ["99", "1"]
    assert sb.count("Login") == 1


@posix
@pytest.mark.parametrize("in_child", ["pass", "print(orders.count(), asyncio.run(count()))"])
def test_a_fork_that_runs_no_python_hooks_as_under_uwsgi(sb, script, in_child):
    code = f"""
        import ctypes
        count = AsyncHexabase.from_env().datastore("Shop", "Orders").count
        runner = asyncio.Runner()
        runner.run(count()), orders.count()
        time.sleep(0.3)  # such a fork needs every other thread to be idle
        if ctypes.PyDLL(None).fork() == 0:
            {in_child}
            hx.close()
            sys.stdout.flush()
            os._exit(0)
        assert os.wait()[1] == 0
        print(orders.count(), runner.run(count()))
        runner.close()
    """
    assert script(code) == ["100"] * (4 if "print" in in_child else 2)
    assert sb.count("Login") == 2


@pytest.mark.parametrize("used", [False, True])
def test_clients_and_handles_refuse_to_be_pickled(sb, connect, table, used):
    hx = connect(hub_url=sb.hub_url, on_attempt=lambda attempt: None)
    orders = hx.datastore("Shop", "Orders")
    if used:
        orders.count()
    handles = [hx, hx.with_token("t"), hx.users, hx.auth, hx.report("A", "R"), hx.watch("a")]
    for handle in [*handles, orders, orders.actions, orders.search()]:
        with pytest.raises(TypeError, match="Build one in the worker"):
            pickle.dumps(getattr(handle, "_target", handle))


@posix
def test_an_async_client_and_a_scan_go_on_in_a_child(script):
    code = """
        client, runner = AsyncHexabase.from_env(), asyncio.Runner()
        count = client.datastore("Shop", "Orders").count
        runner.run(count())
        scan = iter(orders.search(page_size=5))
        next(scan)
        if os.fork() == 0:
            print(asyncio.run(count()), len(list(scan)), flush=True)
            sys.exit()
        assert os.wait()[1] == 0
        print(runner.run(count()))
        runner.close()
    """
    assert script(code) == ["100", "99", "100"]


@posix
def test_a_process_pool(script):
    code = """
        import multiprocessing
        def double(item):
            return orders.update(item, {"Total": item["Total"] * 2})
        items = orders.search(limit=6).all()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(*[item["Total"] for item in pool.map(double, items)], orders.count())
    """
    assert script(code) == ["0", "2", "4", "6", "8", "10", "100"]


@posix
def test_ctrl_c_cancels_the_work_and_leaves_the_client_usable(sb, script):
    sb.inject(Fault.delay(100), "CreateItem", after=10, times=None)
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
        def progress(result):
            if result.done == 10 and not timer.is_alive():
                timer.start()
        try:
            orders.create_many([{}] * 100, on_progress=progress)
        except KeyboardInterrupt as interruption:
            result = interruption.result
        print(len(result.succeeded), len(result.unknown), len(result.unsent), orders.count())
    """
    counts = [int(count) for count in script(code)]
    in_flight = sb.count("CreateItem") - 10
    assert counts == [10, in_flight, 90 - in_flight, 110]
    assert 0 < in_flight <= 16


@posix
def test_a_scan_that_was_interrupted_cannot_be_resumed_with_a_gap(sb, script):
    stall_later_pages(sb)
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        scan = iter(orders.search(page_size=10))
        next(scan)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        for _ in range(2):
            try:
                list(scan)
            except (KeyboardInterrupt, HexabaseError) as error:
                print(type(error).__name__)
    """
    assert script(code) == ["KeyboardInterrupt", "HexabaseError"]


def test_exit_handlers_and_threads_that_outlive_the_main_one(script):
    code = """
        import atexit
        atexit.register(lambda: print(orders.count()))
        orders.count()
        def late():
            threading.main_thread().join()
            url = os.environ["HEXABASE_BASE_URL"].replace("127.0.0.1", "localhost")
            print(Hexabase.from_env(base_url=url).datastore("Shop", "Orders").count())
        threading.Thread(target=late).start()
    """
    assert script(code) == ["100", "100"]


def test_a_provider_that_exits_does_not_stop_the_client(sb, table):
    steps = iter([sys.exit, sb.issue_token])
    with Hexabase(sb.url, token_provider=lambda: next(steps)()) as hx:
        with pytest.raises(AuthenticationError, match="token_provider"):
            hx.datastore("Shop", "Orders").count()
        assert hx.datastore("Shop", "Orders").count() == 0


@pytest.mark.anyio
async def test_closing_during_a_dns_look_up_cancels_nobody(sb, monkeypatch):
    async def slow(*args, **kwargs):
        await asyncio.sleep(60)

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", slow)
    hx = AsyncHexabase(sb.url.replace("127.0.0.1", "localhost"), token="t")
    call = asyncio.create_task(hx.request("POST", "/x"))
    await asyncio.sleep(0.05)
    await hx.aclose()
    with pytest.raises(HexabaseError, match="closed"):
        await call


def test_importing_the_client_loads_neither_the_sandbox_nor_the_command_line(script):
    heavy = "hexabase_async.testing", "hexabase_async.cli", "aiohttp.web", "click", "rich"
    assert script(f"print(*[name for name in {heavy} if name in sys.modules])") == []

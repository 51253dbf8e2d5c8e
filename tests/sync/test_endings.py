"""Every wait has an end, and work at exit either succeeds or raises our error."""

import asyncio
import logging
import os
import threading

import pytest

from hexabase_async import AsyncHexabase, Hexabase
from hexabase_async.sync import portal
from tests.support import eventually

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and named pipes")

ATTEMPT = """
        def attempt(work):
            try:
                work()
                print("done")
            except HexabaseError:
                print("refused")
"""


def test_finalizers_at_exit_close_silently_and_are_refused_other_calls(script):
    code = """
        def rows():
            with hx.with_token("t"), orders.search(page_size=10) as pager:
                yield from pager
        class Holder:
            def __del__(self):
                attempt(orders.count), attempt(never_used.workspaces.list), attempt(hx.close)
        never_used, holder = Hexabase.from_env(), Holder()
        holder.cycle, holder.rows = holder, rows()
        next(holder.rows)
    """
    assert script(ATTEMPT + code) == ["refused", "refused", "done"]


def test_an_atexit_handler_succeeds_or_gets_our_error(script):
    code = """
        import atexit
        item, other = orders.create({}), AsyncHexabase.from_env().datastore("Shop", "Orders")
        upload = lambda handle: handle.attach(item, "Files", b"x", filename="a")
        atexit.register(attempt, lambda: asyncio.run(upload(other)))
        atexit.register(attempt, lambda: upload(orders))
        atexit.register(attempt, Hexabase.from_env().workspaces.list)
        atexit.register(attempt, orders.count)
    """
    outcomes = script(ATTEMPT + code)  # whether threads start there depends on the Python version
    assert (outcomes[0], len(outcomes)) == ("done", 4)


@posix
def test_a_child_leaves_its_parents_stream_and_watch(sb, script):
    code = f"""
        item = orders.attach(orders.create({{}}), "Files", bytes(8_000_000), filename="a")
        hx = Hexabase.from_env(hub_url={sb.hub_url!r})
        with hx.files.stream(item["Files"][0]) as chunks, hx.watch(item) as events:
            if os.fork() == 0:
                attempt(lambda: list(chunks)), attempt(events.get)
                sys.exit()
            print(os.wait()[1], sum(map(len, chunks)))
    """
    assert script(ATTEMPT + code) == ["refused", "refused", "0", "8000000"]


def on_the_loop_thread(hx, work, caplog):
    """Runs `work` where the garbage collector may run a finalizer."""
    logger, done = logging.getLogger("hexabase_async"), []
    caplog.set_level(logging.DEBUG, logger.name)
    logger.addFilter(hook := lambda record: done.append(work()))
    try:
        hx.workspaces.list()
    finally:
        logger.removeFilter(hook)
    assert done


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_read_that_was_given_up_does_not_keep_the_program_alive(script, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    code = f"""
        other = AsyncHexabase.from_env()
        with other.deadline(0.1):
            attempt(lambda: asyncio.run(other.files.upload({str(path)!r})))
    """
    assert script(ATTEMPT + code) == ["refused"]


def test_closing_on_the_loop_thread_does_not_wait_for_itself(sb, caplog):
    with Hexabase(sb.url, token=sb.issue_token(), hub_url=sb.hub_url) as hx:
        events = hx.watch("a").__enter__()
        on_the_loop_thread(hx, events.close, caplog)
        assert list(events) == []
        on_the_loop_thread(hx, hx.close, caplog)
        eventually(lambda: not sb.hub_connections)


def test_closing_gives_up_on_a_stuck_loop(sb, monkeypatch):
    monkeypatch.setattr(portal, "_CLOSE_SECONDS", 0.05)
    stuck, release = threading.Event(), threading.Event()

    async def stick():
        asyncio.get_running_loop().call_later(0.01, lambda: (stuck.set(), release.wait(20)))

    hx = Hexabase(sb.url)
    hx._portal.call(stick)
    stuck.wait(10)
    hx.close()
    assert any(thread.name == "hexabase-async" for thread in threading.enumerate())
    release.set()
    hx.close()


@posix
@pytest.mark.anyio
async def test_a_wait_for_a_named_pipes_writer_can_be_cancelled(sb, table, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.2):
                await hx.account.upload_picture(path)
    os.close(os.open(path, os.O_RDWR))  # lets the abandoned thread go, which closes its file

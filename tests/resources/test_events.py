import asyncio
import json
import logging
import pickle
import signal
import threading
import traceback

import aiohttp
import pytest
from aiohttp import web

from hexabase_async import (
    AsyncHexabase,
    AuthenticationError,
    HexabaseError,
    Retry,
    TransportError,
    ValidationError,
)
from hexabase_async.core.http import hub
from hexabase_async.models.events import EventsMissed, ItemEvent
from hexabase_async.testing import Fault
from tests.support import Replay, eventually

TOKEN = "secret+token/&="
RECONNECTED = EventsMissed(reason="reconnected")


@pytest.fixture
def hx(sb, connect):
    return connect(hub_url=sb.hub_url, max_concurrency=1)


@pytest.fixture
def ids(table):
    return table.seed([{}, {}, {}])


@pytest.fixture
def scripted(replay, make_client):
    """A client of a hub that plays one list of frames for each connection, then only listens."""

    def start(*scripts, **options):
        waiting = list(scripts)

        async def serve(request):
            socket = web.WebSocketResponse()
            await socket.prepare(request)
            start.heard.append(await socket.receive_str())
            try:
                for frame in waiting.pop(0) if waiting else ["{}\x1e"]:
                    await (socket.send_str if isinstance(frame, str) else socket.send_bytes)(frame)
                async for frame in socket:
                    start.heard.append(frame.data)
            except ConnectionError:
                pass
            return socket

        replay.on("/hub", serve)
        replay.on("/userinfo", {"u_id": "me"})
        options = options or {"token": TOKEN}
        return make_client(replay.url, hub_url=f"{replay.url}/hub", **options)

    start.heard = []
    return start


def record(*arguments, target="item_view_a_me", **keys):
    message = {"type": 1, "target": target, "arguments": arguments, **keys}
    return json.dumps(message, ensure_ascii=False) + "\x1e"


def said(comment, **keys):
    return record({"comment": comment}, **keys)


def touch(orders, item, comment):
    orders.update(item, {"Title": comment}, force=True, comment=comment)


def test_events_of_many_items_come_over_one_connection(sb, hx, orders, ids):
    with hx.watch([orders.get(ids[0]), ids[1]]) as events:
        assert (sb.hub_connections, events.connected) == (1, True)
        for item, comment in zip(reversed(ids), ["他", "二", "一"], strict=True):
            touch(orders, item, comment)
        second, first = next(iter(events)), events.get(timeout=10)
        assert events.get(timeout=0) is None
    assert [(e.item_id, e.comment) for e in (first, second)] == [(ids[0], "一"), (ids[1], "二")]
    assert (first.changed, first.email, first.file_ids) == (True, sb.email, ())
    assert first.created_at.tzinfo
    assert pickle.loads(pickle.dumps(first)) == first
    assert (list(events), events.connected) == ([], False)
    eventually(lambda: sb.hub_connections == 0)


def test_it_reconnects_with_a_fresh_token_and_says_so(sb, hx, orders, ids):
    with hx.watch(orders.get(ids[0])) as events:
        sb.expire_tokens()
        sb.inject(Fault.status(503), "GetUserInfo", times=5)
        sb.drop_hub_connections()
        assert events.get(timeout=10) == RECONNECTED
        touch(orders, ids[0], "再開")
        assert events.get(timeout=10).comment == "再開"
    assert sb.count("Login") == 2


def test_a_hub_that_keeps_closing_causes_no_logins(sb, hx, ids):
    with hx.watch(ids) as events:
        for _ in range(3):
            sb.drop_hub_connections()
            assert events.get(timeout=10) == RECONNECTED
    assert sb.count("Login") == 1


def test_it_pings_and_notices_silence(scripted, monkeypatch):
    monkeypatch.setattr(hub, "PING_SECONDS", 0.02)
    monkeypatch.setattr(hub, "SILENCE_SECONDS", 0.25)
    with scripted().watch("a") as events:
        assert events.get(timeout=10) == RECONNECTED
    assert scripted.heard[:2] == ['{"protocol":"json","version":1}\x1e', '{"type":6}\x1e']


def test_a_fixed_token_that_expires_ends_it(sb, connect, ids):
    with connect(token=sb.issue_token(), hub_url=sb.hub_url).watch(ids) as events:
        sb.expire_tokens()
        sb.drop_hub_connections()
        for _ in range(2):
            with pytest.raises(AuthenticationError):
                events.get(timeout=10)


def test_a_wrong_password_is_sent_once(sb, connect):
    watch = connect(password="wrong", hub_url=sb.hub_url).watch("a")
    with pytest.raises(AuthenticationError), watch:
        pass
    assert sb.count("Login") == 1


@pytest.mark.parametrize("guest", [False, True])
def test_closing_the_client_ends_it_with_an_error(sb, hx, ids, guest):
    client = hx.with_token(sb.issue_token()) if guest else hx
    events = client.watch(ids).__enter__()
    if hasattr(hx, "_runner") and not guest:  # keep the loop, so that the watch can be asked
        hx._runner.run(hx._target.aclose())
    else:
        client.close()
    with pytest.raises(HexabaseError, match="client is closed"):
        events.get(timeout=10)
    eventually(lambda: sb.hub_connections == 0)


def test_framing(scripted):
    split, wide = said("split"), said("請").encode()
    cut = wide.index("請".encode()) + 1
    frames = [
        "{",
        "}\x1e" + said("1") + '{"type":6}\x1e' + said("2") + split[:20],
        split[20:],
        wide[:cut],
        wide[cut:],
        record(None) + record("") + record() + record(arguments=None),
        said("other item", target="item_view_b_me") + said("other user", target="item_view_a_you"),
        record({"ok": 200}, target="messagereceived") + '{"type":99}\x1e',
        said("last", target="ITEM_VIEW_A_ME"),
    ]
    with scripted(frames).watch("a") as events:
        got = [events.get(timeout=10) for _ in range(5)]
    assert got == [ItemEvent(item_id="a", comment=c) for c in ("1", "2", "split", "請", "last")]


def test_garbage_is_reported_as_a_gap(scripted):
    garbage = ["<html>\x1e", "[]\x1e", '{"type":1}\x1e', record(5), record({"created_at": "?"})]
    with scripted(["{}\x1e", *(bad + said("ok") for bad in garbage)]).watch("a") as events:
        for _ in garbage:
            assert events.get(timeout=10) == EventsMissed(reason="unreadable")
            assert events.get(timeout=10).comment == "ok"


@pytest.mark.parametrize("frames", [["x" * 2000], ["x" * 600] * 2, ['{"type":7}\x1e']])
def test_an_oversized_message_or_a_close_leads_to_a_reconnect(scripted, monkeypatch, frames):
    monkeypatch.setattr(hub, "MAX_RECORD", 1000)
    with scripted(["{}\x1e", *frames], ["{}\x1e" + said("ok")]).watch("a") as events:
        assert events.get(timeout=10) == RECONNECTED
        assert events.get(timeout=10).comment == "ok"


def test_an_overflow_drops_the_oldest_and_says_so(scripted):
    burst = "".join(said(str(n)) for n in range(10))
    with scripted(["{}\x1e", burst]).watch("a", buffer=3) as events:
        assert events.get(timeout=10) == EventsMissed(reason="overflow")
        assert [events.get(timeout=0).comment for _ in range(3)] == ["7", "8", "9"]


@pytest.mark.parametrize(
    ("status", "kind", "tries"),
    [
        (401, AuthenticationError, 1),
        (404, TransportError, 1),
        (307, TransportError, 1),
        (503, TransportError, 2),
        (None, TransportError, 2),
    ],
)
def test_a_failure_to_connect_leaks_no_token(scripted, replay, caplog, status, kind, tries):
    caplog.set_level(logging.DEBUG)
    refusal = [json.dumps({"error": TOKEN}) + "\x1e"]
    hx = scripted(refusal, refusal, token=TOKEN, retry=Retry(attempts=2, wait_initial=0))
    with Replay() as other:
        if status:
            replay.on("/hub", b"", status, headers={"Location": f"{other.url}/?token=secret"})
        with pytest.raises(kind, match="hub") as caught, hx.watch("a"):
            pass
    assert [r.query for r in replay.requests if r.path == "/hub"] == [{"token": TOKEN}] * tries
    assert (other.requests, caught.value.__context__, caught.value.__cause__) == ([], None, None)
    logged = [r.getMessage() for r in caplog.records if r.name != "aiohttp.access"]
    assert "secret" not in "".join([*traceback.format_exception(caught.value), *logged])


def test_a_hub_that_refuses_every_token_costs_one_more(scripted, replay):
    tokens = iter(["first", "second", "third"])
    hx = scripted(token_provider=lambda: next(tokens))
    replay.on("/hub", b"", 401)
    with pytest.raises(AuthenticationError), hx.watch("a"):
        pass
    assert [r.query["token"] for r in replay.requests if r.path == "/hub"] == ["first", "second"]


def test_misuse(hx, connect):
    with pytest.raises(ValidationError, match="hub_url"):
        connect().watch("a")
    for items, options in [([], {}), ([""], {}), (None, {}), ("a", {"buffer": 0})]:
        with pytest.raises(ValidationError), hx.watch(items, **options):
            pass
    watch = hx.watch("a")
    with pytest.raises(HexabaseError, match="not open"):
        watch.get()
    with watch, pytest.raises(HexabaseError, match="only once"):
        watch.__enter__()
    with pytest.raises(HexabaseError, match="watch is closed"):
        watch.get()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_ctrl_c_ends_a_blocking_wait(sb, hx):
    timer = threading.Timer(0.05, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)

    def wait():
        with hx.watch("a") as events:
            timer.start()
            list(events)

    try:
        with pytest.raises(KeyboardInterrupt):
            wait()
    finally:
        signal.signal(signal.SIGINT, before)
    eventually(lambda: sb.hub_connections == 0)


@pytest.mark.anyio
@pytest.mark.parametrize("make_client", ["async"], indirect=True)
async def test_a_borrowed_session_lends_no_credentials(scripted, replay, tmp_path, monkeypatch):
    scripted()
    (tmp_path / "netrc").write_text("default login user1 password example")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    jar = aiohttp.CookieJar(unsafe=True)
    async with (
        aiohttp.ClientSession(cookie_jar=jar, cookies={"a": "b"}, trust_env=True) as http,
        AsyncHexabase(replay.url, token="t", hub_url=f"{replay.url}/hub", http_session=http) as hx,
    ):
        before = asyncio.all_tasks()
        async with hx.watch("a"):
            headers = replay.requests[-1].headers
        assert asyncio.all_tasks() == before
        assert not http.closed
    assert "Upgrade" in headers
    assert "Cookie" not in headers
    assert "Authorization" not in headers


@pytest.mark.parametrize("status", [403, 404])
@pytest.mark.parametrize("route", ["GetUserInfo", "Login", "SelectWorkspace"])
def test_a_front_ends_pages_from_the_api_do_not_end_it(sb, hx, ids, route, status):
    with hx.watch(ids) as events:
        sb.inject(Fault.status(status, "<html>Blocked</html>"), route, times=3)
        sb.expire_tokens()
        sb.drop_hub_connections()
        assert events.get(timeout=20) == RECONNECTED


@pytest.mark.parametrize("status", [403, 404])
def test_a_front_ends_pages_from_the_hub_do_not_end_it(scripted, replay, status):
    def attempts():
        return sum(request.path == "/hub" for request in replay.requests)

    async def hub(request):
        if 1 < attempts() < 5:
            return web.Response(status=status, body=b"\n<html>Blocked</html>")
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await socket.receive_str()
        await socket.send_str("{}\x1e")
        return socket

    client = scripted()
    replay.on("/hub", hub)
    with client.watch("1" * 24) as events:
        assert events.get(timeout=20) == RECONNECTED


def test_the_apis_own_refusal_ends_it(sb, hx, ids):
    with hx.watch(ids) as events:
        sb.inject(Fault.status(403, {"error_code": "NO_PRIVILEGES"}), "GetUserInfo")
        sb.drop_hub_connections()
        with pytest.raises(HexabaseError, match="NO_PRIVILEGES"):
            events.get(timeout=20)


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: None], ids=["raises", "no token"])
def test_a_provider_that_fails_while_reconnecting_is_asked_again(sb, connect, ids, failure):
    answers = iter([sb.issue_token, failure, sb.issue_token])
    hx = connect(hub_url=sb.hub_url, token_provider=lambda: next(answers)())
    with hx.watch(ids) as events:
        sb.expire_tokens()
        sb.drop_hub_connections()
        assert events.get(timeout=20) == RECONNECTED
    assert next(answers, None) is None

"""aiohttp's private parts: each still does its job, and nothing unsafe follows if it has gone."""

import asyncio
import socket
import ssl
from types import SimpleNamespace
from unittest import mock

import aiohttp
import pytest

from hexabase_async import AsyncHexabase, ValidationError
from hexabase_async.core.http import internals
from tests.support import Replay

pytestmark = pytest.mark.anyio


async def test_a_sessions_settings_are_read():
    async def middleware(request, send):
        return await send(request)

    async with aiohttp.ClientSession(proxy="http://proxy.invalid", middlewares=[middleware]) as own:
        found = internals.settings_of(own)
    assert found.loop is asyncio.get_running_loop()
    assert (list(found.middlewares), found.proxy) == ([middleware], "http://proxy.invalid")


@pytest.mark.parametrize("part", ["_loop", "_middlewares", "_default_proxy"])
async def test_a_session_whose_settings_cannot_be_read_is_refused(replay, monkeypatch, part):
    async with aiohttp.ClientSession() as session:
        with monkeypatch.context() as patch:
            patch.delattr(session, part)
            with pytest.raises(ValidationError, match="cannot be shared safely"):
                await AsyncHexabase(replay.url, token="t", http_session=session).request(
                    "GET", "/x"
                )
    assert replay.requests == []


async def test_no_cookie_reaches_another_user(replay):
    replay.on("", {}, headers={"Set-Cookie": "user=first"})
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        hx = AsyncHexabase(replay.url, http_session=session)
        for token in ("first", "second"):
            await hx.with_token(token).request("GET", "/x")
    assert [request.headers.get("Cookie") for request in replay.requests] == [None, None]


async def test_a_session_whose_cookies_cannot_be_dropped_is_refused(replay, monkeypatch):
    read_only = property(aiohttp.ClientResponse.cookies.fget)
    monkeypatch.setattr(aiohttp.ClientResponse, "cookies", read_only)
    async with aiohttp.ClientSession() as session:
        with pytest.raises(ValidationError, match="cannot be shared safely"):
            await AsyncHexabase(replay.url, token="t", http_session=session).request("GET", "/x")
    assert replay.requests == []


async def test_the_connector_chooses_the_tls_context(tls):
    with Replay(tls.context) as server, mock.patch.object(internals, "patched_gevent") as asked:
        asked.return_value = None
        server.on("", {})
        async with AsyncHexabase(server.url, token="t", ca=tls.ca) as hx:
            await hx.request("GET", "/x")
    asked.assert_called()


async def test_without_that_a_context_from_before_gevent_is_refused(replay, monkeypatch):
    async with AsyncHexabase(replay.url, token="t", ca=ssl.create_default_context()) as hx:
        monkeypatch.setattr(ssl, "SSLContext", type("Patched", (ssl.SSLContext,), {}))
        monkeypatch.delattr(aiohttp.TCPConnector, "_get_ssl_context")
        with pytest.raises(ValidationError, match="certificates cannot be verified"):
            await hx.request("GET", "/x")
    assert replay.requests == []


async def test_a_body_that_is_given_up_drops_its_connection():
    began, transports = asyncio.Event(), []

    async def stalled():
        yield b"x"
        began.set()
        await asyncio.sleep(60)

    async def spy(request, send):
        def note(connection):
            connection.transport.abort = mock.Mock(wraps=connection.transport.abort)
            transports.append(connection.transport)

        with internals.checking(request, note, lambda _: None):
            return await send(request)

    with socket.create_server(("127.0.0.1", 0)) as mute:
        url, body = f"http://127.0.0.1:{mute.getsockname()[1]}", internals.AbortingBody(stalled())
        async with aiohttp.ClientSession(middlewares=[spy]) as session:
            sending = asyncio.ensure_future(session.post(url, data=body))
            await began.wait()
            sending.cancel()
            await asyncio.wait([sending])
    transports[0].abort.assert_called()


async def test_the_checks_see_each_connection_and_whether_it_was_used(replay):
    replay.on("", {})
    heads, bodies = [], []

    async def spy(request, send):
        with internals.checking(
            request, lambda c: heads.append(internals.was_used(c)), bodies.append
        ):
            return await send(request)

    async with aiohttp.ClientSession(middlewares=[spy]) as session:
        for _ in range(2):
            await (await session.post(replay.url, data=b"x")).read()
    assert (heads, len(bodies)) == ([False, True], 2)


def test_without_their_parts_the_checks_are_left_out():
    request = SimpleNamespace()
    with internals.checking(request, pytest.fail, pytest.fail):
        assert vars(request) == {}
    assert not internals.was_used(SimpleNamespace(protocol=object()))

import asyncio
import socketserver
import sys
import threading
import time
from contextlib import contextmanager, suppress

import aiohttp
import pytest

from hexabase_async import AsyncHexabase, Retry

pytestmark = pytest.mark.anyio

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}"
ONCE = {"token": "t", "retry": Retry(attempts=1)}


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.connections.append(self.request)
        with suppress(OSError):
            while head := list(iter(lambda: self.rfile.readline().strip().lower(), b"")):
                sizes = [line[15:] for line in head if line.startswith(b"content-length:")]
                self.rfile.read(int(sizes[0]) if sizes else 0)
                self.server.requests += 1
                self.wfile.write(OK)
                if self.server.closes_after_each:
                    time.sleep(0.05)
                    break


@contextmanager
def serving(context=None, closes_after_each=False):
    """A server that keeps connections open, or that closes them a little after the reply."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.connections, server.requests, server.daemon_threads = [], 0, True
        server.closes_after_each = closes_after_each
        server.url = f"{'https' if context else 'http'}://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def hang_up(server, last_words=b""):
    """Close every connection while the caller's loop stands still."""
    for connection in server.connections:
        with suppress(OSError):
            connection.sendall(last_words)
            connection.shutdown(2)
    time.sleep(0.05)


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("body", [None, {"a": 1}])
@pytest.mark.parametrize("last_words", [b"", b"HTTP/1.1 408 Timeout\r\n\r\n"], ids=["fin", "408"])
async def test_no_write_begins_on_a_closed_connection(tls, secure, body, last_words):
    with serving(tls.context if secure else None) as server:
        async with AsyncHexabase(server.url, ca=tls.ca, **ONCE) as hx:
            await asyncio.gather(*[hx.request("POST", "/x") for _ in range(4)])
            await hx.request("POST", "/x")
            assert len(server.connections) == 4
            hang_up(server, last_words)
            assert await hx.request("POST", "/x", json=body) == {}
    assert (server.requests, len(server.connections)) == (6, 5)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="aiohttp then writes the body at once")
async def test_nor_when_the_loop_stalls_after_the_connection_was_taken():
    with serving() as server:
        async with AsyncHexabase(server.url, **ONCE) as hx:
            await hx.request("POST", "/x")
            asyncio.get_running_loop().call_soon(hang_up, server)
            assert await hx.request("POST", "/x", json={"a": 1}) == {}
    assert server.requests == 2


async def test_nor_on_a_borrowed_sessions_connection():
    with serving() as server:
        async with aiohttp.ClientSession() as session:
            await (await session.get(server.url)).read()
            hang_up(server)
            hx = AsyncHexabase(server.url, http_session=session, **ONCE)
            assert await hx.request("POST", "/x", json={}) == {}


async def test_a_proxy_that_closes_without_notice(replay, monkeypatch):
    with serving(closes_after_each=True) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        async with AsyncHexabase(replay.url, **ONCE) as hx:
            for effect in ("read", "write", "write", "read", "write"):
                assert await hx.request("POST", "/x", json={}, effect=effect) == {}
    assert proxy.requests == 5

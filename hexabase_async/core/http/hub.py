"""One connection to the SignalR hub: its JSON protocol on a WebSocket, without negotiation.

The token travels in the URL, which aiohttp's errors quote. None of them leaves this module, not
even as the context of one of ours, and no tracer sees that URL.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, closing, suppress
from typing import Any, Protocol

import aiohttp
import orjson
from yarl import URL

from ...errors import AuthenticationError, HexabaseError, TransportError
from .internals import settings_of
from .transport import NETWORK_ERRORS, Escape, Transport, describe, untraced

OPERATION = "Realtime"

# The intervals of Microsoft's own client, which a hub's defaults are made to suit.
PING_SECONDS = 15.0
SILENCE_SECONDS = 30.0
MAX_RECORD = 4 * 2**20

_CLOSE_SECONDS = 1.0
_END = b"\x1e"
_INVOCATION, _CLOSE = 1, 7
_HANDSHAKE = '{"protocol":"json","version":1}\x1e'
_PING = '{"type":6}\x1e'


class HubListener(Protocol):
    """What a connection reports to."""

    def opened(self) -> None:
        """The hub has accepted the handshake."""

    def invoked(self, target: str, arguments: list[Any]) -> None:
        """The hub has sent a message."""

    def garbled(self) -> None:
        """The hub has sent something that could not be read."""


class _Ended(Exception):
    def __init__(self, reason: str, status: int | None = None, *, refused: bool = False) -> None:
        self.reason, self.status, self.refused = reason, status, refused


async def listen(transport: Transport, token: str, listener: HubListener) -> HexabaseError:
    """Connect, and report until the connection ends. Gives the reason as an error, unraised."""
    settings, status, refused = transport.settings, None, False
    advice = f"Check the network and hub_url ({settings.hub_url})"
    try:
        await _connect(transport, token, listener)
        reason = "the hub closed the connection"
    except _Ended as ended:
        reason, status, refused = ended.reason, ended.status, ended.refused
    except (Escape, *NETWORK_ERRORS) as error:
        cause = error.error if isinstance(error, Escape) else error
        broken = describe(cause, min(settings.timeout, SILENCE_SECONDS))
        reason, advice = broken.reason, broken.advice or advice
    if refused:
        message = f"HTTP {status}: the hub refused the token. Check the credentials and hub_url"
        return AuthenticationError(message, operation=OPERATION, status=status)
    return TransportError(f"{reason}. {advice}", operation=OPERATION, status=status)


async def _connect(transport: Transport, token: str, listener: HubListener) -> None:
    url, pool = URL(transport.settings.hub_url or ""), transport.pools.current()
    shared = pool.http
    if shared.closed:
        raise _Ended("http_session is closed")
    # ws_connect() takes no middleware and always follows redirects, so it gets a session of its
    # own on the shared connector. That also keeps a borrowed session's cookies and tracing out.
    async with aiohttp.ClientSession(
        connector=shared.connector,
        connector_owner=False,
        cookie_jar=aiohttp.DummyCookieJar(),
        middlewares=(untraced(url.with_query(token=token)), _guard),
        timeout=aiohttp.ClientTimeout(),
        trust_env=shared.trust_env,
        proxy=settings_of(shared).proxy if transport.borrows else None,
    ) as http:
        async with asyncio.timeout(min(transport.settings.timeout, SILENCE_SECONDS)) as opening:
            socket = await http.ws_connect(
                url, max_msg_size=MAX_RECORD, **transport.route(url, pool)
            )
            due = opening.when()
        pings = pool.spawn(_ping(socket))  # if one cannot be sent, the reader finds out too
        try:
            await _read(socket, listener, due)
        finally:
            pings.cancel()
            with suppress(TimeoutError):  # a dead peer never answers; the socket closes anyway
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await socket.close()


async def _guard(
    request: aiohttp.ClientRequest,
    send: Callable[[aiohttp.ClientRequest], Awaitable[aiohttp.ClientResponse]],
) -> aiohttp.ClientResponse:
    request.headers.popall("Authorization", None)  # from `.netrc`
    response = await send(request)
    if response.status == 101:
        return response
    status = response.status
    with closing(response):
        refused = status == 401 or (status == 403 and not await _is_html(response))
    note = ", a redirect, which is not followed" if 300 <= status < 400 else ""
    raise _Ended(f"the hub answered HTTP {status}{note}", status, refused=refused)


async def _is_html(response: aiohttp.ClientResponse) -> bool:
    """Whether a reply is a page, as a proxy or a firewall sends and the hub does not."""
    if response.content_type == "text/html":
        return True
    return (await response.content.read(256)).lstrip().startswith(b"<")


async def _read(
    socket: aiohttp.ClientWebSocketResponse, listener: HubListener, handshake_due: float | None
) -> None:
    async with aclosing(_records(socket)) as records:
        async with asyncio.timeout_at(handshake_due):
            await socket.send_str(_HANDSHAKE)
            answer = await anext(records)
        if answer is None or answer.get("error") or "type" in answer:
            # The hub's own words are left out: they may quote the URL.
            raise _Ended("the hub did not accept the SignalR handshake")
        listener.opened()
        async for record in records:
            match record:
                case {"type": kind} if kind == _CLOSE:
                    raise _Ended("the hub closed the connection")
                case {"type": kind} if kind != _INVOCATION:
                    pass
                case {"target": str(target), **rest}:
                    arguments = rest.get("arguments")
                    listener.invoked(target, arguments if type(arguments) is list else [arguments])
                case _:
                    listener.garbled()


async def _ping(socket: aiohttp.ClientWebSocketResponse) -> None:
    while True:
        await asyncio.sleep(PING_SECONDS)
        await socket.send_str(_PING)


async def _records(
    socket: aiohttp.ClientWebSocketResponse,
) -> AsyncGenerator[dict[str, Any] | None, None]:
    """The records, however they are spread over frames. None stands for an unreadable one."""
    pending = bytearray()
    while True:
        try:
            async with asyncio.timeout(SILENCE_SECONDS):
                frame = await socket.receive()
        except TimeoutError:
            raise _Ended(f"the hub was silent for {SILENCE_SECONDS:g} s") from None
        if frame.type is aiohttp.WSMsgType.ERROR:
            raise _Ended("the connection broke, or a frame was malformed or too large")
        if frame.type not in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
            raise _Ended("the hub closed the connection")
        data = frame.data.encode() if isinstance(frame.data, str) else frame.data
        *endings, rest = data.split(_END)
        for ending in endings:
            if text := (pending + ending).strip():
                yield _parse(text)
            pending.clear()
        pending += rest
        if len(pending) > MAX_RECORD:
            raise _Ended(f"a message from the hub is over {MAX_RECORD:,} bytes")
        await asyncio.sleep(0)  # receive() never waits during a burst, and consumers must run


def _parse(text: bytearray) -> dict[str, Any] | None:
    try:
        record = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    return record if isinstance(record, dict) else None

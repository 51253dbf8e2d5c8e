"""One HTTP exchange on aiohttp, with nothing resent and no aiohttp error let out."""

from __future__ import annotations

import asyncio
import ctypes
import io
import math
import os
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NoReturn

import aiohttp
from aiohttp.http import HttpProcessingError
from attrs import frozen
from yarl import URL

from ..._messages import BASE_URL, Message, for_programs
from ...errors import ValidationError
from ..deadline import time_left
from ..limiter import Limiter
from ..operation import Operation
from ..process import PerProcess
from ..replies import PROXY_ADVICE, Reply, unreadable
from ..settings import Settings
from ..streams import Form, Sink
from .egress import connection_options
from .internals import AbortingBody, drop_cookies, require_verifying, settings_of
from .keepalive import DeadConnectionError, SendRequest, on_live_connection
from .pool import Pool, Pools

NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)

_CONNECT_SECONDS = 10.0
# Connecting gives up this long before the rest, so that at a deadline too we know what was sent.
_DEADLINE_SLACK = 0.02
_CHECK_PROXY = "Check HTTPS_PROXY or HTTP_PROXY, or add the host to NO_PROXY"
_FIRST_SOCKET_ERROR = 10_000  # on Windows
_CHUNK = 1 << 18
_SLICE = 1 << 16
_LARGE_BODY = 1 << 20  # over this, aiohttp warns about bytes and wants a stream
_NOT_CONNECTED = (
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ClientHttpProxyError,
    DeadConnectionError,
)


@frozen
class BrokenExchange:
    """An exchange that gave no whole reply.

    Attributes:
        sent: Whether the server may have received the request.
        lasting: Whether trying again is pointless.
        timed_out: Whether the request was sent and its time ran out.
        late: Whether it was the caller's deadline that ended it.
        advice: What the user can do, if that is not to check the network.
    """

    reason: str
    sent: bool
    lasting: bool = False
    timed_out: bool = False
    late: bool = False
    advice: str | None = None


class Escape(Exception):
    """Carries an exception past aiohttp, its tracers and the handlers here, unseen by them."""

    def __init__(self, error: BaseException) -> None:
        super().__init__(type(error).__name__)
        self.error = error


class Transport:
    """The connections of a client, and of every client that `with_token` derives from it."""

    def __init__(self, settings: Settings, borrowed: aiohttp.ClientSession | None) -> None:
        if borrowed is not None and not isinstance(borrowed, aiohttp.ClientSession):
            raise ValidationError("http_session must be an aiohttp.ClientSession")
        self.settings = settings
        self.pools = Pools(borrowed=borrowed)
        self.limiter = PerProcess(lambda: Limiter(settings.max_concurrency, settings.retry))
        self._borrowed = borrowed
        self._routes: dict[URL, Mapping[str, Any]] = {}
        self._base = base = URL(settings.base_url)
        self._origin = (base.scheme, base.host, base.port)
        # Connecting gives up first, so that "never sent" can be told from "no reply".
        self._connect_seconds = min(_CONNECT_SECONDS, settings.timeout * 0.8)

    def __reduce__(self) -> NoReturn:
        # Every client and handle leads here first, and a pickle of one would hold the password.
        raise TypeError(
            "a Hexabase client, or a handle from it, cannot be pickled: it holds credentials and "
            "connections. Build one in the worker, as with Hexabase.from_env(), and send the "
            "worker ids, filters or items"
        )

    @property
    def borrows(self) -> bool:
        """Whether the session is the caller's."""
        return self._borrowed is not None

    def route(self, url: URL, pool: Pool) -> Mapping[str, Any]:
        """The `proxy` and `ssl` arguments for a connection to `url`, chosen on first use."""
        if url not in self._routes:
            own = not self.borrows  # a borrowed session has its own settings
            self._routes[url] = connection_options(url, self.settings.ca, environment=own)
        route = self._routes[url]
        require_verifying(route.get("ssl"), pool.http.connector)
        return route

    async def exchange(
        self,
        pool: Pool,
        operation: Operation,
        target: str,
        token: str | None,
        body: bytes | Form | None,
        sink: Sink | None,
        release: Callable[[Reply], None],
    ) -> Reply | BrokenExchange:
        """Send one request. A transfer has an idle time-out, anything else a total one.

        Args:
            release: Gives up the request's slot early, for a paced sink.
        """
        if pool.http.closed:
            raise ValidationError("http_session is closed", operation=operation.name)
        route = self.route(self._base, pool)
        left = max(time_left(), _DEADLINE_SLACK)
        clock = _Clock(self.settings.timeout, left)
        headers, data = _content(operation, body, clock)
        url = URL(self.settings.base_url + target, encoded=True)
        middlewares = self._middlewares(operation, token, "proxy" in route)
        if operation.secret:
            middlewares = (untraced(url), *middlewares)
            url = URL(self.settings.base_url + operation.path)
        try:
            async with (
                clock.timer,
                pool.http.request(
                    operation.method,
                    url,
                    data=data,
                    headers=headers,
                    timeout=_connecting_for(min(self._connect_seconds, left)),
                    # Only a GET is safe to send on: it has no body, and `guard` keeps the token.
                    allow_redirects=operation.method == "GET" and operation.effect == "read",
                    raise_for_status=False,
                    auto_decompress=True,
                    middlewares=middlewares,
                    **route,
                ) as response,
            ):
                return await self._receive(response, operation, sink, clock, release)
        except Escape as escape:
            failure = escape.error
        except NETWORK_ERRORS as error:
            failure = error
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if not pool.http.closed or task is None or task.cancelling():
                raise
            # Nobody cancelled the caller: closing the connector cancels its DNS look-ups.
            return BrokenExchange("the client was closed", sent=False)
        return clock.explain(failure)

    def _middlewares(self, operation: Operation, token: str | None, proxy: bool) -> tuple[Any, ...]:
        async def guard(
            request: aiohttp.ClientRequest, send: SendRequest
        ) -> aiohttp.ClientResponse:
            # Set here, after aiohttp has applied `.netrc` or a session's default, so ours wins.
            url = request.url
            if token and (url.scheme, url.host, url.port) == self._origin:
                request.headers["Authorization"] = f"Bearer {token}"
            else:
                request.headers.popall("Authorization", None)
            try:
                response = await send(request)
            except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
                raise Escape(error) from None  # or aiohttp would resend a GET, PUT or DELETE
            if self.borrows:
                drop_cookies(response)
            return response

        # A read can be retried, so it skips the check, unless it may leave a proxy's connection.
        if operation.effect == "read" and not self.borrows and not proxy:
            return (guard,)
        # Naming any middleware replaces those of the session, so they are named again.
        theirs = () if self._borrowed is None else settings_of(self._borrowed).middlewares
        return guard, *theirs, on_live_connection

    async def _receive(
        self,
        response: aiohttp.ClientResponse,
        operation: Operation,
        sink: Sink | None,
        clock: _Clock,
        release: Callable[[Reply], None],
    ) -> Reply:
        reply = Reply(operation, response.status, response.headers, b"")
        if sink is None or not 200 <= response.status < 300:
            reply.content = await self._read(response, operation)
            return reply
        if sink.paced:
            release(reply)
        await _download(response, sink, clock)
        return reply

    async def _read(self, response: aiohttp.ClientResponse, operation: Operation) -> bytes:
        limit, size = self.settings.max_reply_size, 0
        chunks: list[bytes] = []
        stated = response.content_length or 0
        while stated <= limit and size <= limit:
            chunk = await response.content.readany()
            if not chunk:
                return b"".join(chunks)
            size += len(chunk)
            chunks.append(chunk)
        cause = f"the reply is over max_reply_size ({limit:,} bytes); raise it or lower page_size"
        raise unreadable(operation, Message(cause, kind="oversized"), response.status)


def untraced(url: URL) -> Any:
    """The outermost middleware of a request whose URL holds a secret. Give aiohttp a harmless one.

    Tracers and error trackers record the URL that aiohttp is given, and the errors that it raises.
    """
    redirected = False

    async def reveal(request: aiohttp.ClientRequest, send: SendRequest) -> aiohttp.ClientResponse:
        nonlocal redirected
        if not redirected:
            request.url, redirected = url, True
        try:
            return await send(request)
        except NETWORK_ERRORS as error:
            raise Escape(error) from None

    return reveal


@lru_cache(maxsize=8)
def _connecting_for(seconds: float) -> aiohttp.ClientTimeout:
    return aiohttp.ClientTimeout(connect=seconds, ceil_threshold=math.inf)


def describe(error: BaseException, timeout: float) -> BrokenExchange:
    """A network failure in words. aiohttp's own may hold the URL or the headers: secrets."""
    sent = not isinstance(error, _NOT_CONNECTED)
    if isinstance(error, aiohttp.ClientSSLError | aiohttp.ServerFingerprintMismatch):
        cause = getattr(error.__cause__, "verify_message", None) or type(error).__name__
        advice = "Check the address. For a private CA, " + for_programs("pass ca= or ")
        failed = Message(f"the TLS handshake failed ({cause})", kind="tls")
        return BrokenExchange(failed, False, lasting=True, advice=advice + "set REQUESTS_CA_BUNDLE")
    if isinstance(error, aiohttp.InvalidURL | aiohttp.NonHttpUrlClientError):
        reason = Message("a proxy or redirect address is not valid", kind="proxy")
        advice = "Check HTTPS_PROXY and " + BASE_URL
        return BrokenExchange(reason, sent=False, lasting=True, advice=advice)
    if isinstance(error, aiohttp.ClientHttpProxyError):
        reason = Message(f"the proxy answered HTTP {error.status}", kind="proxy")
        if error.status in (401, 407):  # tinyproxy answers a wrong password with 401
            return BrokenExchange(reason, sent=False, lasting=True, advice=PROXY_ADVICE)
        return BrokenExchange(reason, sent=False, lasting=error.status == 403, advice=_CHECK_PROXY)
    if isinstance(error, DeadConnectionError):
        return BrokenExchange("the server closed the connection before the request was sent", sent)
    if isinstance(error, TimeoutError):
        if not sent:
            return BrokenExchange("connecting timed out", sent)
        advice = "Check the network" + for_programs(", or give the client a longer timeout")
        return BrokenExchange(f"no reply within {timeout:g} s", sent, timed_out=True, advice=advice)
    cause = _system_words(error)
    if isinstance(error, aiohttp.ClientProxyConnectionError):
        reason = Message(f"could not connect to the proxy ({cause})", kind="proxy")
        return BrokenExchange(reason, sent, advice=_CHECK_PROXY)
    what = "the connection broke" if sent else "could not connect"
    return BrokenExchange(f"{what} ({cause})", sent)


def _system_words(error: BaseException) -> str:
    """The system's text for an error's number. On Windows, `os.strerror` knows no socket error."""
    winerror = getattr(error.__cause__, "winerror", None)
    number = winerror or getattr(error, "errno", None)
    if not isinstance(number, int) or number <= 0:
        return type(error).__name__
    if sys.platform == "win32" and (winerror or number >= _FIRST_SOCKET_ERROR):
        return ctypes.FormatError(number).rstrip(".")
    return os.strerror(number)


class _Clock:
    """The time-out of one exchange. A transfer's progress pushes it back, up to the deadline."""

    def __init__(self, seconds: float, time_left: float) -> None:
        self._now = asyncio.get_running_loop().time
        self._seconds, self._deadline = seconds, self._now() + time_left
        self._local_error: Exception | None = None
        self.timer = asyncio.timeout(min(seconds, time_left + _DEADLINE_SLACK))

    def explain(self, failure: BaseException) -> BrokenExchange:
        """Why the exchange broke off. A failure of our own side of a transfer is raised."""
        if self._local_error is not None:
            raise self._local_error
        broken = describe(failure, self._seconds)
        is_late = self._now() >= self._deadline - _DEADLINE_SLACK  # timers may fire a little early
        if is_late and isinstance(failure, TimeoutError):
            return BrokenExchange(
                "the deadline passed before the reply came", broken.sent, late=True
            )
        return broken

    def restart(self, *, paused: bool = False) -> None:
        due = math.inf if paused else self._now() + self._seconds
        due = min(due, self._deadline + _DEADLINE_SLACK)
        with suppress(RuntimeError):  # it has run out, or aiohttp's writer outlived the exchange
            self.timer.reschedule(None if due == math.inf else due)

    async def local(self, step: Awaitable[Any]) -> Any:
        """Do our own side of a transfer. It is not idle time, nor its failure the network's."""
        self.restart(paused=True)
        try:
            return await step
        except Exception as error:
            self._local_error = error
            raise Escape(error) from None
        finally:
            self.restart()


def _content(
    operation: Operation, body: bytes | Form | None, clock: _Clock
) -> tuple[dict[str, str], bytes | io.BytesIO | AbortingBody | None]:
    """aiohttp's `headers` and `data`."""
    if isinstance(body, Form):
        headers = {"Content-Type": body.content_type, "Content-Length": str(body.size)}
        return headers, AbortingBody(_stream(body, clock))
    headers = {} if operation.method == "GET" else {"Content-Type": "application/json"}
    return headers, io.BytesIO(body) if body and len(body) > _LARGE_BODY else body


async def _stream(form: Form, clock: _Clock) -> AsyncIterator[bytes]:
    chunks = form.chunks()
    while chunk := await clock.local(anext(chunks, b"")):
        for start in range(0, len(chunk), _SLICE):  # or a slow link would pass for an idle one
            yield chunk[start : start + _SLICE]
            clock.restart()


async def _download(response: aiohttp.ClientResponse, sink: Sink, clock: _Clock) -> None:
    packed = "Content-Encoding" in response.headers
    await clock.local(sink.begin(None if packed else response.content_length, response.headers))
    while chunk := await response.content.read(_CHUNK):
        await clock.local(sink.write(chunk))

"""Every use of aiohttp's private parts. Check this module when aiohttp has a new release.

Each one says what happens if its part has gone, which is never anything unsafe.
"""

from __future__ import annotations

import asyncio
import ssl
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from http.cookies import SimpleCookie
from typing import Any, cast

import aiohttp
from aiohttp.connector import Connection
from attrs import frozen
from yarl import URL

from ...errors import ValidationError
from ..process import original, patched_gevent


@frozen
class SessionSettings:
    """What a session was built with, and does not show."""

    loop: asyncio.AbstractEventLoop
    middlewares: Sequence[Any]
    proxy: URL | str | None


def settings_of(session: aiohttp.ClientSession) -> SessionSettings:
    """Read a borrowed session, or refuse it rather than bypass its proxy or share its cookies."""
    with suppress(AttributeError):
        if vars(aiohttp.ClientResponse).get("cookies", property()).fset:
            middlewares = session._middlewares or ()
            return SessionSettings(session._loop, middlewares, session._default_proxy)
    raise ValidationError(
        f"http_session cannot be shared safely on aiohttp {aiohttp.__version__}. Leave it out, "
        "or install a newer hexabase-async or an older aiohttp"
    )


def drop_cookies(response: aiohttp.ClientResponse) -> None:
    """Keep one user's cookies out of a borrowed session's jar, and so from other users.

    The setter is not documented, but it keeps step with wherever aiohttp holds the cookies.
    Without it, `settings_of` refuses the session.
    """
    response.cookies = SimpleCookie()


class Connector(aiohttp.TCPConnector):
    """Keeps TLS working, and verified, when gevent replaces `ssl.SSLContext` after our import.

    A context from before that is no instance of the new class. aiohttp would silently use one that
    verifies nothing in its place, and asyncio would refuse it for a proxy's tunnel. Without this
    override, `require_verifying` refuses such a context.
    """

    def _get_ssl_context(self, req: aiohttp.ClientRequest) -> ssl.SSLContext | None:
        context: Any = super()._get_ssl_context(req)
        if context is not None and patched_gevent():
            unpatched = original("ssl", "SSLContext")
            context = req.ssl if isinstance(req.ssl, unpatched) else context
            if type(context) is unpatched:
                context.__class__ = ssl.SSLContext  # a subclass that adds no state
        return cast(ssl.SSLContext | None, context)


def require_verifying(context: object, connector: aiohttp.BaseConnector | None) -> None:
    """Refuse a TLS context that aiohttp would replace with one that verifies nothing."""
    if context is None or isinstance(context, ssl.SSLContext):
        return
    if not (isinstance(connector, Connector) and hasattr(aiohttp.TCPConnector, "_get_ssl_context")):
        raise ValidationError(
            "certificates cannot be verified, because gevent patched ssl after the CAs were "
            "loaded. Call gevent.monkey.patch_all() before anything else"
        )


class AbortingBody(aiohttp.AsyncIterablePayload):
    """A streamed body that drops its connection when it is given up.

    aiohttp only closes it, which waits for a stalled peer to take what is buffered: for ever.
    Without this, the call still ends, but the socket stays open.
    """

    async def write_with_length(self, writer: Any, content_length: int | None) -> None:
        connection: Any = getattr(writer, "transport", None)
        try:
            await super().write_with_length(writer, content_length)
        except asyncio.CancelledError:
            with suppress(AttributeError):  # it is gone, or is a TLS one that has been closed
                connection.abort()
            with suppress(AttributeError):  # or aiohttp 3.12 logs an error that nobody retrieved
                writer.protocol._drain_waiter.cancel()
            raise


def was_used(connection: Connection) -> bool:
    """Whether it has carried a reply. If that cannot be told, it counts as new."""
    return getattr(connection.protocol, "_payload", None) is not None


@contextmanager
def checking(
    request: aiohttp.ClientRequest,
    before_head: Callable[[Connection], None],
    before_body: Callable[[Connection], None],
) -> Iterator[None]:
    """Have the request fail with what a check raises, just before its first byte is written.

    Without the checks, a write on a connection that has been closed is reported as unknown.
    """
    hooks = getattr(request, "__dict__", None)
    send_head: Callable[..., Awaitable[Any]] | None = getattr(request, "send", None)
    send_body: Callable[..., Awaitable[Any]] | None = getattr(request, "write_bytes", None)
    if hooks is None or send_head is None or send_body is None:
        yield
        return

    async def checked_head(connection: Connection) -> Any:
        before_head(connection)
        return await send_head(connection)

    async def checked_body(writer: Any, connection: Connection, *args: Any) -> None:
        # The head waits to go out with the body, and on Python 3.11 other tasks run in between.
        if (protocol := connection.protocol) is not None:
            try:
                before_body(connection)
            except aiohttp.ClientError as error:
                protocol.set_exception(error)
                return
        await send_body(writer, connection, *args)

    hooks.update(send=checked_head, write_bytes=checked_body)
    try:
        yield
    finally:
        del hooks["send"], hooks["write_bytes"]  # they make a reference cycle

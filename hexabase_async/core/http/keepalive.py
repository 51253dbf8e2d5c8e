"""Keeps writes off connections that the server has already closed.

aiohttp learns of a closed connection only when the event loop next polls it. A write that is
begun before then fails in a way that looks the same as a lost reply, so it could not be resent.
"""

from __future__ import annotations

import select
from collections.abc import Awaitable, Callable
from typing import TypeAlias

import aiohttp
from aiohttp.connector import Connection

from ..process import original
from .internals import checking, was_used

SendRequest: TypeAlias = Callable[[aiohttp.ClientRequest], Awaitable[aiohttp.ClientResponse]]

_poll = original("select", "poll") if hasattr(select, "poll") else None
_select = original("select", "select")
_HUNG_UP: int = getattr(select, "POLLRDHUP", 0)


class DeadConnectionError(aiohttp.ClientError):
    """The connection was closed before any of the request was written to it."""

    def __init__(self, reused: bool) -> None:
        self.reused = reused


async def on_live_connection(
    request: aiohttp.ClientRequest, send: SendRequest
) -> aiohttp.ClientResponse:
    """The innermost middleware: it takes connections from the pool until one is still open."""
    reused = False

    def require_open(connection: Connection) -> None:
        if _is_dead(connection, reused):
            raise DeadConnectionError(reused)

    def take(connection: Connection) -> None:
        nonlocal reused
        reused = was_used(connection)
        require_open(connection)
        if request.proxy and not request.is_ssl() and connection.protocol is not None:
            # tinyproxy closes after each reply without saying so, too late for any check to see.
            connection.protocol.force_close()

    with checking(request, take, require_open):
        while True:
            try:
                return await send(request)
            except DeadConnectionError as error:
                if not error.reused:
                    raise


def _is_dead(connection: Connection, reused: bool) -> bool:
    """Ask the operating system, not the loop.

    Anything to read on an idle connection is its end: a FIN, TLS's close_notify or a last 408.
    A new one may have TLS session tickets to read.
    """
    transport = connection.transport
    if transport is None or transport.is_closing():
        return True
    socket = transport.get_extra_info("socket")
    if socket is None:
        return False
    if (number := socket.fileno()) < 0:
        return True
    if _poll is None:  # Windows
        return reused and bool(_select([number], [], [], 0)[0])
    poll = _poll()
    poll.register(number, select.POLLIN if reused else _HUNG_UP)
    return bool(poll.poll(0))

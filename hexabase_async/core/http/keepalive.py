"""Keeps writes off connections that the server has already closed.

aiohttp learns of a closed connection only when the event loop next polls it. A write that is
begun before then fails in a way that looks the same as a lost reply, so it could not be resent.
"""

from __future__ import annotations

import select
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import aiohttp
from aiohttp.connector import Connection

from ..process import original

Send: TypeAlias = Callable[[aiohttp.ClientRequest], Awaitable[aiohttp.ClientResponse]]

_poll = original("select", "poll") if hasattr(select, "poll") else None
_select = original("select", "select")
_HUNG_UP: int = getattr(select, "POLLRDHUP", 0)


class DeadConnectionError(aiohttp.ClientError):
    """The connection was closed before any of the request was written to it."""

    def __init__(self, reused: bool) -> None:
        self.reused = reused


async def on_live_connection(request: aiohttp.ClientRequest, send: Send) -> aiohttp.ClientResponse:
    """The innermost middleware: it takes connections from the pool until one is still open."""
    send_head, send_body = request.send, request.write_bytes
    reused = False

    async def checked_head(connection: Connection) -> aiohttp.ClientResponse:
        nonlocal reused
        protocol: Any = connection.protocol
        reused = protocol._payload is not None  # the body of its last reply
        if _is_dead(connection, reused):
            raise DeadConnectionError(reused)
        if request.proxy and not request.is_ssl():
            # tinyproxy closes after each reply without saying so, too late for any check to see.
            protocol.force_close()
        return await send_head(connection)

    async def checked_body(writer: Any, connection: Connection, *args: Any) -> None:
        # The head waits to go out with the body, and on Python 3.11 other tasks run in between.
        if connection.protocol is not None and _is_dead(connection, reused):
            connection.protocol.set_exception(DeadConnectionError(reused))
        else:
            await send_body(writer, connection, *args)

    hooks = vars(request)
    hooks.update(send=checked_head, write_bytes=checked_body)
    try:
        while True:
            try:
                return await send(request)
            except DeadConnectionError as error:
                if not error.reused:
                    raise
    finally:
        del hooks["send"], hooks["write_bytes"]  # they make a reference cycle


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

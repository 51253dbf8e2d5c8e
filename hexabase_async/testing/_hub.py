"""The SignalR hub: JSON protocol over a WebSocket, without negotiation."""

import asyncio
import contextlib

import attrs
import orjson
from aiohttp import WSMsgType, web

from ._dispatch import reset
from ._wire import Json, format_instant
from ._world import StoredDatastore, StoredHistory, StoredUser, World

_END = "\x1e"
_PING, _CLOSE = 6, 7


@attrs.define(eq=False)
class _Subscriber:
    request: web.Request
    user: StoredUser
    outgoing: asyncio.Queue[Json] = attrs.field(factory=asyncio.Queue)
    greeted: bool = False
    silent: bool = False


class Hub:
    """Every method runs on the server's loop."""

    def __init__(self, world: World) -> None:
        self.ping_interval = 15.0
        self._world = world
        self._listeners: list[_Subscriber] = []
        world.listeners.append(self._announce)

    @property
    def connections(self) -> int:
        return sum(listener.greeted for listener in list(self._listeners))

    def drop(self) -> None:
        listeners, self._listeners = self._listeners, []
        for listener in listeners:
            reset(listener.request)

    def silence(self) -> None:
        for listener in self._listeners:
            listener.silent = True

    async def handle(self, request: web.Request) -> web.StreamResponse:
        user = self._world.tokens.get(request.query.get("token", ""))
        if not user:
            return web.Response(status=401)
        socket = web.WebSocketResponse(autoping=False)
        listener = _Subscriber(request, user)
        self._listeners.append(listener)
        try:
            await socket.prepare(request)
            await self._converse(socket, listener)
        except ConnectionError:
            return reset(request)
        finally:
            with contextlib.suppress(ValueError):  # already dropped
                self._listeners.remove(listener)
        return socket

    async def _converse(self, socket: web.WebSocketResponse, listener: _Subscriber) -> None:
        sender = None
        try:
            async for frame in socket:
                if frame.type is WSMsgType.PING and not listener.silent:
                    await socket.pong(frame.data)
                if frame.type is not WSMsgType.TEXT or listener.silent:
                    continue
                for message in _messages(frame.data):
                    if not listener.greeted:
                        if message != {"protocol": "json", "version": 1}:
                            await _send(socket, {"error": "Expected a JSON handshake, version 1."})
                            return
                        listener.greeted = True
                        await _send(socket, {})
                        await _send(socket, _invocation("messagereceived", {"ok": 200}))
                        sender = asyncio.create_task(self._send_events(socket, listener))
                    elif message == {"type": _CLOSE}:
                        return
                    elif message != {"type": _PING}:
                        await _send(socket, {"type": _CLOSE, "error": "This hub takes only pings."})
                        return
        finally:
            if sender:
                sender.cancel()

    async def _send_events(self, socket: web.WebSocketResponse, listener: _Subscriber) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                try:
                    async with asyncio.timeout(self.ping_interval):
                        message = await listener.outgoing.get()
                except TimeoutError:
                    message = {"type": _PING}
                if not listener.silent:
                    await _send(socket, message)

    def _announce(self, store: StoredDatastore, entry: StoredHistory) -> None:
        for listener in self._listeners:
            if listener.greeted and store.app.workspace.has(listener.user):
                target = f"item_view_{entry.item_id}_{listener.user.id}"
                listener.outgoing.put_nowait(_invocation(target, _event(store, entry)))


def _messages(frame: str) -> list[object]:
    """The records of a frame; None stands for one that is unfinished or not JSON."""
    *records, rest = frame.split(_END)
    try:
        return [*map(orjson.loads, records), *([None] if rest else [])]
    except orjson.JSONDecodeError:
        return [None]


async def _send(socket: web.WebSocketResponse, message: Json) -> None:
    await socket.send_str(orjson.dumps(message).decode() + _END)


def _invocation(target: str, argument: Json) -> Json:
    return {"type": 1, "target": target, "arguments": [argument]}


def _event(store: StoredDatastore, entry: StoredHistory) -> Json:
    return {
        "_id": entry.id,
        "i_id": entry.item_id,
        "workspace_id": store.app.workspace.id,
        "project_id": store.app.id,
        "datastore_id": store.id,
        "user_id": entry.user.id,
        "user_obj_id": entry.user.id,
        "username": entry.user.name,
        "email": entry.user.email,
        "actionname": entry.action.name if entry.action else "",
        "comment": entry.comment,
        "post_mode": "ExcecuteAction" if entry.action else "",  # the vendor's spelling
        "created_at": format_instant(entry.created_at),
        "displayorder": 0,
        "file_ids": None,
        "ischanged": entry.action is not None,
        "is_notify": False,
        "is_fetchreplymail": False,
        "isnotifytosender": False,
        "issenditemunread": False,
        "post_for_rel": False,
    }

"""Realtime events: a connection that is kept up, and a bounded buffer in front of the consumer."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Iterable
from typing import Any, Self

from ..core.auth.login import from_front_end
from ..core.callbacks import collect
from ..core.deadline import in_time, require_time
from ..core.handle import Handle
from ..core.http import hub
from ..core.http.pool import closed_error
from ..core.operation import require_count
from ..core.session import Session, logger
from ..core.settings import Retry, backoff, require_seconds
from ..core.tasks import join, require_own_loop, run_all, stop
from ..core.workspace import GET_USER_INFO
from ..errors import (
    AuthenticationError,
    DeadlineError,
    DecodeError,
    HexabaseError,
    RateLimitError,
    ServerError,
    TransportError,
    ValidationError,
)
from ..models._base import load
from ..models.events import Event, EventsMissed, ItemEvent
from .base import ItemOrId, id_of, require_many

_PASSING = (TransportError, ServerError, RateLimitError, DecodeError)
_LEAST_WAIT = Retry(wait_initial=0.02, wait_max=5.0)  # whatever the client's own `retry` says
_STEADY_SECONDS = 10.0
_WATCHING = "during the watch"


class AsyncWatch(Handle):
    """The events of some items, from `hx.watch()`. Enter it once, then iterate or call `get`."""

    def __init__(self, session: Session, items: ItemOrId | Iterable[ItemOrId], buffer: int) -> None:
        if session.settings.hub_url is None:
            raise ValidationError("watch() needs the hub's address: give the client hub_url=")
        is_single = isinstance(items, str) or hasattr(items, "id")
        self._items: Any = [items] if is_single else require_many(items, "items")
        self._session = session
        self._feed = _Feed(session, require_count(buffer, "buffer"))
        self._task: asyncio.Task[None] | None = None
        self._entered = self._closed = False

    def __repr__(self) -> str:
        state = "connected" if self.connected else "not connected"
        return f"<watch of {len(self._feed.item_ids)} items, {state}>"

    async def __aenter__(self) -> Self:
        if self._entered or self._closed:
            raise HexabaseError("a watch can be entered only once; call watch() again")
        self._entered = True
        self._feed.item_ids = [id_of(item) for item in await collect(self._items)]
        if not self._feed.item_ids:
            raise ValidationError("items is empty, so there is nothing to watch")
        self._task = self._session.pools.current().spawn(self._feed.run())
        self._task.add_done_callback(lambda _: self._feed.news.set())
        try:
            while not self._feed.has_connected:
                await self._wait(self._task)
        except BaseException:
            await self.aclose()
            raise
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.aclose()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if self._task is None:
            raise HexabaseError("the watch is not open; enter it in a with statement first")
        while not self._closed:
            require_time(_WATCHING, hub.OPERATION)
            if event := self._feed.take():
                return event
            await self._wait(self._task)
        raise StopAsyncIteration

    @property
    def connected(self) -> bool:
        """Whether the connection is up. It is False while the watch is reconnecting."""
        return self._feed.connected_at is not None

    async def get(self, timeout: float | None = None) -> Event | None:
        """The next event, or None if `timeout` seconds pass without one.

        Raises:
            AuthenticationError: The credentials were refused on reconnecting.
            HexabaseError: The watch or the client is closed.
        """
        if timeout is not None:
            timeout = require_seconds(timeout, "timeout", zero=True)
        try:
            async with asyncio.timeout(timeout):
                event = await anext(self, None)
        except DeadlineError:
            raise
        except TimeoutError:
            return None
        if event is None:
            raise HexabaseError("the watch is closed; call watch() again")
        return event

    async def aclose(self) -> None:
        """Disconnect, and end every iteration. It can be repeated."""
        self._closed = True
        if self._task is not None:
            await stop(self._task)

    async def _wait(self, task: asyncio.Task[None]) -> None:
        if task.done():
            await join(task)  # it ends only by an error, or with the client
        require_own_loop(task, "watch")
        self._feed.news.clear()
        await in_time(self._feed.news.wait(), _WATCHING, hub.OPERATION)


class _Feed:
    """Keeps a connection up, and turns its messages into buffered events."""

    def __init__(self, session: Session, size: int) -> None:
        self.item_ids: list[str] = []
        self.news = asyncio.Event()
        self.has_connected = False
        self.connected_at: float | None = None
        self._session, self._size = session, size
        self._events: deque[Event] = deque()
        self._overflowed = False
        self._targets: dict[str, str] = {}
        self._failures = 0
        self._renewed = False

    def take(self) -> Event | None:
        if self._overflowed:
            self._overflowed = False
            return EventsMissed(reason="overflow")
        return self._events.popleft() if self._events else None

    async def run(self) -> None:
        await run_all(self._stay_connected, self._end_with_client)

    def opened(self) -> None:
        if self.has_connected:
            self._put(EventsMissed(reason="reconnected"))
        self.has_connected, self._renewed = True, False
        self.connected_at = asyncio.get_running_loop().time()
        self.news.set()

    def invoked(self, target: str, arguments: list[Any]) -> None:
        if item_id := self._targets.get(target.lower()):  # SignalR's names ignore case
            for entry in arguments:
                if isinstance(entry, dict):
                    try:
                        self._put(load(ItemEvent, {**entry, "i_id": entry.get("i_id") or item_id}))
                    except DecodeError:
                        self.garbled()
                elif entry not in (None, ""):
                    self.garbled()

    def garbled(self) -> None:
        self._put(EventsMissed(reason="unreadable"))

    def _put(self, event: Event) -> None:
        if isinstance(event, EventsMissed) and self._events and self._events[-1] == event:
            return
        if len(self._events) == self._size:
            self._events.popleft()
            self._overflowed = True
        self._events.append(event)
        self.news.set()

    async def _stay_connected(self) -> None:
        retry = self._session.settings.retry
        while True:
            try:
                error = await self._connect()
            except HexabaseError as failure:
                if not (self.has_connected and self._may_pass(failure)):  # it has been retried
                    raise
                error = failure
            self._failures += 1
            is_hopeless = error.status not in (None, 401, 403, 408, 429, *range(500, 600))
            is_spent = self._failures >= retry.attempts + self._renewed
            if not self.has_connected and (is_hopeless or is_spent):
                raise error
            wait = max(backoff(retry, self._failures), backoff(_LEAST_WAIT, self._failures))
            logger.warning("%s; connecting again in %.2f s", error, wait)
            await asyncio.sleep(wait)

    def _may_pass(self, error: HexabaseError) -> bool:
        login = self._session.login
        return isinstance(error, _PASSING) or from_front_end(error) or login.may_pass(error)

    async def _connect(self) -> HexabaseError:
        """One connection, to its end. What is raised here, rather than given, ends the watch."""
        # How a hub treats a stale token is not published. This call renews one that has expired,
        # and only then, so a hub that keeps closing causes no logins.
        user_id = (await self._session.send(GET_USER_INFO)).load(str, "u_id")
        self._targets = {f"item_view_{id}_{user_id}".lower(): id for id in self.item_ids}
        login, clock = self._session.login, asyncio.get_running_loop().time
        grant = await login.grant()
        try:
            error = await hub.listen(self._session.transport, grant.token, self)
        finally:
            if self.connected_at is not None and clock() - self.connected_at > _STEADY_SECONDS:
                self._failures = 0
            self.connected_at = None
        if isinstance(error, AuthenticationError):
            if self._renewed or not login.renewable:
                raise error
            self._renewed = True
            login.expire(grant)
        return error

    async def _end_with_client(self) -> None:
        # Closing a client from `with_token` leaves the pool, and so this task, running.
        await self._session.pause()
        raise closed_error()

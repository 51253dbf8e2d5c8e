"""Values that are kept for a while: by one client, and between a service's `with_token` clients."""

from __future__ import annotations

import hashlib
import math
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from datetime import tzinfo
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from ..core.http.pool import Pools
from ..core.process import guard
from ..core.tasks import Memo
from ..models._choices import UnknownName
from ..models._schema import Schema
from ..models.fields import Field

T = TypeVar("T")

Fetcher = Callable[[], Coroutine[Any, Any, T]]

FRESH_SECONDS = 60.0
SHARED_SECONDS = 300.0
MAX_END_USERS = 1000

_MAX_ENTRIES = 10_000


class AgedValues:
    """Values with their ages. When it is full, the one that was used least recently goes."""

    def __init__(self, size: int = _MAX_ENTRIES) -> None:
        self._size = size
        self._entries: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()

    def get(self, key: Hashable, max_age: float = math.inf) -> Any:
        """The value, or None if there is none or it is too old."""
        with guard():
            value, since = self._entries.get(key, (None, 0.0))
            # A test that has frozen the time may have left a value that is from the future.
            if value is None or abs(time.monotonic() - since) >= max_age:
                return None
            self._entries.move_to_end(key)
            return value

    def put(self, key: Hashable, value: object) -> None:
        """Keep a value, whose age counts from now."""
        with guard():
            self._entries[key] = value, time.monotonic()
            self._entries.move_to_end(key)
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)

    def drop(self, key: Hashable, stale: object = None) -> None:
        """Forget a value. Given `stale`, a newer value that has replaced it stays."""
        with guard():
            if stale is None or self.get(key) is stale:
                self._entries.pop(key, None)

    def drop_unused(self, max_age: float) -> None:
        """Free the least recently used values, for as long as they are too old."""
        oldest = time.monotonic() - max_age
        with guard():
            while self._entries and next(iter(self._entries.values()))[1] <= oldest:
                self._entries.popitem(last=False)

    def clear(self) -> None:
        """Forget everything."""
        with guard():
            self._entries.clear()


class Cache:
    """A store that fetches what it lacks, once, however many callers ask at the same time."""

    def __init__(self, pools: Pools, store: AgedValues | None = None) -> None:
        self.store = store or AgedValues()
        self._fetches: Memo[Any] = Memo(pools, keep=False)

    async def get(self, key: Hashable, fetch: Fetcher[T], max_age: float = FRESH_SECONDS) -> T:
        """The value, fetched if it is missing or too old."""
        value: T = self.store.get(key, max_age)
        if value is None:
            value = await self._fetches.get(self._keeping(key, fetch), key)
        return value

    async def using(
        self, key: Hashable, fetch: Fetcher[Any], use: Callable[[Any], Awaitable[T]]
    ) -> T:
        """`use(value)` on a cached value, and on a fresh one if that meets an `UnknownName`."""
        value = await self.get(key, fetch)
        try:
            return await use(value)
        except UnknownName:
            self.store.drop(key, value)
        try:
            return await use(await self.get(key, fetch))
        except UnknownName as unknown:
            raise unknown.final() from None

    def prefetch(self, key: Hashable, fetch: Fetcher[Any]) -> None:
        """Begin to fetch a value that will be needed soon."""
        if self.store.get(key, FRESH_SECONDS) is None:
            self._fetches.start(self._keeping(key, fetch), key)

    def detach(self) -> None:
        """Go on with an empty store that no other client shares."""
        self.store = AgedValues()
        self._fetches.clear()

    def _keeping(self, key: Hashable, fetch: Fetcher[T]) -> Fetcher[T]:
        return partial(self._fetch_into, self.store, key, fetch, time.monotonic())

    async def _fetch_into(
        self, store: AgedValues, key: Hashable, fetch: Fetcher[T], asked: float
    ) -> T:
        # A caller that takes over from a stopped loop may find that another has done so already.
        value: T = store.get(key, time.monotonic() - asked)
        if value is not None:
            return value
        value = await fetch()
        if store is self.store:  # otherwise it may have been fetched as another user
            store.put(key, value)
        return value


class ServiceCache:
    """What a client and the clients of its `with_token` have in common.

    Attributes:
        ids: Internal ids, by workspace id and the display ids that they stand for.
    """

    def __init__(self) -> None:
        self.ids = AgedValues()
        self._end_users = AgedValues(MAX_END_USERS)
        self._schemas: WeakValueDictionary[bytes, Schema] = WeakValueDictionary()

    def schema_of(self, fields: list[Field], timezone: tzinfo) -> Schema:
        """A schema of the fields that one user was sent. Equal definitions are held only once."""
        sent = [(field.raw, [option.raw for option in field.options]) for field in fields]
        key = hashlib.sha256(repr(sent).encode()).digest()
        common = self._schemas.get(key) or self._schemas.setdefault(key, Schema(fields, timezone))
        return common.for_one_user()

    def store_for(self, token: str, workspace: str | None) -> AgedValues:
        """What has been fetched lately with this token, for this workspace."""
        key = hashlib.sha256(token.encode()).digest(), workspace
        with guard():
            store: AgedValues | None = self._end_users.get(key, SHARED_SECONDS)
            if store is None:
                self._end_users.drop_unused(SHARED_SECONDS)
                self._end_users.put(key, store := AgedValues())
        return store

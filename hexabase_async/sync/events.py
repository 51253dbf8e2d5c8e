"""The blocking face of `resources.events`."""

from __future__ import annotations

from typing import Self

from ..models.events import Event
from ..resources.events import AsyncWatch
from ._facade import Facade, blocking, pull


class Watch(Facade[AsyncWatch]):
    """The events of some items, from `hx.watch()`. Enter it once, then iterate or call `get`."""

    get = blocking(AsyncWatch.get)

    def __enter__(self) -> Self:
        self._portal.call(self._async.__aenter__)
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        return next(pull(self._portal, self._async))

    @property
    def connected(self) -> bool:
        """Whether the connection is up. It is False while the watch is reconnecting."""
        return self._async.connected

    def close(self) -> None:
        """Disconnect, and end every iteration, on any thread. It can be repeated."""
        self._portal.tidy(self._async.aclose)

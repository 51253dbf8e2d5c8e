"""The blocking faces of the single modules of `resources`."""

from __future__ import annotations

from typing import Self

from ..models.events import Event
from ..resources.events import AsyncWatch
from ..resources.files import AsyncFiles
from ..resources.search import AsyncSearch
from ..resources.tasks import AsyncTasks
from .facade import Facade, blocking, paged, pull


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


class Files(Facade[AsyncFiles]):
    """Stored files, by id. To reach them by item and field, use a datastore's `attachments`."""

    download = blocking(AsyncFiles.download)
    read = blocking(AsyncFiles.read)


class Search(Facade[AsyncSearch]):
    """Full-text search and saved filters."""

    text = blocking(AsyncSearch.text)
    items = paged(AsyncSearch.items)
    saved_queries = blocking(AsyncSearch.saved_queries)


class Tasks(Facade[AsyncTasks]):
    """The server's background tasks, such as CSV imports."""

    list = blocking(AsyncTasks.list)

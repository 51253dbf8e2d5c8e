"""The blocking faces of the single modules of `resources`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Self

from ..models.events import Event
from ..models.fields import FileRef
from ..resources.events import AsyncWatch
from ..resources.files import AsyncFiles, AsyncFileStream
from ..resources.search import AsyncSearch
from ..resources.tasks import AsyncTasks
from .facade import Facade, blocking
from .pager import paged, pull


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


class FileStream(Facade[AsyncFileStream]):
    """The chunks of one file, from `hx.files.stream()`. Enter it once, then iterate."""

    def __enter__(self) -> Self:
        self._portal.call(self._async.__aenter__)
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        return next(self._chunks)

    @cached_property
    def _chunks(self) -> Iterator[bytes]:
        return pull(self._portal, self._async)

    @property
    def name(self) -> str | None:
        """The `FileRef`'s name, or else the reply's. A user chose it: do not use it as a path."""
        return self._async.name

    @property
    def content_type(self) -> str:
        """The `FileRef`'s media type, or else the reply's."""
        return self._async.content_type

    @property
    def size(self) -> int | None:
        """The number of bytes to come in all, or None if the reply does not say."""
        return self._async.size

    def close(self) -> None:
        """Stop the download and drop its connection. It can be repeated."""
        self._portal.tidy(self._async.aclose)


class Files(Facade[AsyncFiles]):
    """Stored files, by id. To reach them by item and field, use a datastore's `attachments`."""

    upload = blocking(AsyncFiles.upload)
    download = blocking(AsyncFiles.download)
    read = blocking(AsyncFiles.read)

    def stream(self, file: FileRef | str) -> FileStream:
        """A file's bytes in chunks, as `AsyncFiles.stream` gives them. Use it in a `with` block."""
        return FileStream(self._async.stream(file), self._portal)


class Search(Facade[AsyncSearch]):
    """Full-text search and saved filters."""

    text = blocking(AsyncSearch.text)
    items = paged(AsyncSearch.items)
    saved_queries = blocking(AsyncSearch.saved_queries)


class Tasks(Facade[AsyncTasks]):
    """The server's background tasks, such as CSV imports."""

    list = blocking(AsyncTasks.list)

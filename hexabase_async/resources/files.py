"""Stored files, by id."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from email.message import Message
from email.utils import collapse_rfc2231_value
from pathlib import Path
from typing import Self

from attrs import evolve

from ..core.handle import Handle
from ..core.operation import Operation
from ..core.process import soon
from ..core.replies import Reply
from ..core.session import Session
from ..core.streams import Upload
from ..core.tasks import stop
from ..errors import ValidationError
from ..models.fields import FileRef
from ..transfers.pipe import Pipe
from ..transfers.streaming import FileSource, OnProgress, SendDownload, download, open_upload
from ..transfers.targets import FileTarget
from .base import Resource, id_of

GET_FILE = Operation("GetFile", "GET", "/api/v0/files/{file_id}", "read")
UPLOAD_FILE = Operation("UploadStandaloneFile", "POST", "/api/v0/files", "write")


class AsyncFiles(Resource):
    """Stored files, by id. To reach them by item and field, use a datastore's `attachments`."""

    __slots__ = ()

    async def upload(
        self,
        source: FileSource,
        *,
        filename: str | None = None,
        content_type: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> FileRef:
        """Store a file that belongs to no item yet. Write the result to a file field.

        The vendor's own clients use this route, but its reference does not describe it.

        Args:
            filename: The source's own by default. Bytes have none, and so need one.
            content_type: The media type to store. By default it is guessed from the file name.

        Raises:
            ValidationError: The source cannot be read.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
        """
        async with open_upload(
            source,
            filename=filename,
            content_type=content_type,
            # The vendor's clients spell it in two ways, and the server's is not known.
            fields=lambda name: {"filename": name, "fileName": name},
            on_progress=on_progress,
        ) as upload:
            await self._session.enter_workspace(select=False)
            return stored_file(await self._session.send(UPLOAD_FILE, upload=upload), upload)

    async def download(
        self, file: FileRef | str, target: FileTarget, *, on_progress: OnProgress | None = None
    ) -> Path | None:
        """Stream a file to a path, a folder or an open binary file, whole or not at all.

        A path is replaced. In a folder nothing is: a name that is taken gets a number. The name is
        the `FileRef`'s, or else the one in the reply's headers, or else the id.

        Args:
            on_progress: Called with the bytes received so far and the total, None if unknown.

        Returns:
            The path that was written, or None for an open file.

        Raises:
            NotFoundError: There is no such file, or the user may not see it.
            ValidationError: The target cannot be written to.
        """
        return await save(self._sender(file), file, target, on_progress)

    async def read(self, file: FileRef | str, *, on_progress: OnProgress | None = None) -> bytes:
        """A file's bytes, all in memory.

        Raises:
            NotFoundError: There is no such file, or the user may not see it.
        """
        return await download(self._sender(file), None, on_progress=on_progress, size=size_of(file))

    def stream(self, file: FileRef | str) -> AsyncFileStream:
        """A file's bytes in chunks, to pass on without holding or storing the whole file.

        Example:
            `async with hx.files.stream(file) as chunks:` and then `async for chunk in chunks:`

        Raises:
            NotFoundError: On entering: there is no such file, or the user may not see it.
            TransportError: While iterating: the download broke off and could not be resumed.
        """
        return AsyncFileStream(self._session, self._sender(file), file)

    def _sender(self, file: FileRef | str) -> SendDownload:
        file_id = id_of(file, "file id")
        return lambda sink: self._session.send(GET_FILE, file_id, sink=sink)


class AsyncFileStream(Handle):
    """The chunks of one file, from `hx.files.stream()`. Enter it once, then iterate.

    The iteration ends without an error only when the whole file has been read.
    """

    def __init__(self, session: Session, send: SendDownload, file: FileRef | str) -> None:
        self._session, self._send = session, send
        self._file = file if isinstance(file, FileRef) else FileRef(id=id_of(file))
        self._pipe: Pipe | None = None
        self._closed = False

    @property
    def name(self) -> str | None:
        """The `FileRef`'s name, or else the reply's. A user chose it: do not use it as a path."""
        return self._file.name or _offered_name(self._headers)

    @property
    def content_type(self) -> str:
        """The `FileRef`'s media type, or else the reply's."""
        offered = self._headers.get("Content-Type")
        return self._file.content_type or offered or "application/octet-stream"

    @property
    def size(self) -> int | None:
        """The number of bytes to come in all, or None if the reply does not say."""
        return self._pipe.size if self._pipe else None

    async def __aenter__(self) -> Self:
        if self._pipe or self._closed:
            raise ValidationError("a stream can be entered only once; call files.stream() again")
        pool = self._session.pools.current()
        self._pipe = pipe = Pipe(pool, self._send, self._file.size)
        weakref.finalize(self, soon, pool.loop, pipe.task.cancel).atexit = False
        try:
            await pipe.opened()
        except BaseException:
            await self.aclose()
            raise
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.aclose()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if self._pipe is None or self._closed:
            raise ValidationError(
                "the stream is not open; read it inside the `with` block of files.stream()"
            )
        if chunk := await self._pipe.read():
            return chunk
        raise StopAsyncIteration

    async def aclose(self) -> None:
        """Stop the download and drop its connection. It can be repeated."""
        self._closed = True
        if self._pipe:
            await stop(self._pipe.task)

    @property
    def _headers(self) -> Mapping[str, str]:
        return (self._pipe and self._pipe.headers) or {}


async def save(
    send: SendDownload, file: FileRef | str, target: FileTarget, on_progress: OnProgress | None
) -> Path | None:
    """Download a stored file to a target that may be a folder."""

    if target is None:
        raise ValidationError("the target must be a path or an open binary file; or use read()")

    def name(reply: Reply) -> str:
        return getattr(file, "name", None) or _offered_name(reply.headers) or id_of(file)

    return await download(send, target, on_progress=on_progress, name=name, size=size_of(file))


def stored_file(reply: Reply, upload: Upload) -> FileRef:
    """The file that an upload has stored. The reply gives only its id."""
    stored = reply.load(FileRef)
    if not stored.id:
        raise reply.unreadable("the reply has an empty file_id")
    return evolve(stored, name=upload.filename, content_type=upload.content_type, size=upload.size)


def size_of(file: FileRef | str) -> int | None:
    """The size that the server has stated, if it has."""
    return file.size if isinstance(file, FileRef) else None


def _offered_name(headers: Mapping[str, str]) -> str | None:
    header = Message()
    # The parser would turn a header that holds raw non-UTF-8 bytes into an object.
    header["Content-Type"] = (
        headers.get("Content-Disposition", "").encode(errors="replace").decode()
    )
    names = [value for key, value in header.get_params() or () if key == "filename"]
    return collapse_rfc2231_value(names[-1]) if names else None  # `filename*` is listed last

"""Uploads and downloads: local files joined to a request, with reports of progress."""

from __future__ import annotations

import asyncio
import mimetypes
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, overload

from ..core.callbacks import require_callback, run_callback
from ..core.replies import Reply
from ..core.streams import Sink, Upload
from ..errors import TransportError, ValidationError
from ..models._plain import plain
from ..models._text import show
from .disk import on_disk
from .sources import FileSource, is_posted, name_of, open_source, read_source
from .targets import FileTarget, Output, atomic_output

__all__ = [
    "FileEntry",
    "FileSource",
    "FileTarget",
    "OnProgress",
    "SendDownload",
    "atomic_output",
    "download",
    "open_entry",
    "open_upload",
    "read_source",
    "require_whole",
    "whole_reply",
]

FileEntry: TypeAlias = FileSource | tuple[str, FileSource] | tuple[str, FileSource, str]
OnProgress: TypeAlias = Callable[[int, int | None], object]
SendDownload: TypeAlias = Callable[[Sink], Awaitable[Any]]

_TOKEN = r"[\w!#$%&'*+.^`|~-]+"
_MEDIA_TYPE = re.compile(rf'{_TOKEN}/{_TOKEN}( *; *{_TOKEN}=({_TOKEN}|"{_TOKEN}"))*', re.ASCII)


@asynccontextmanager
async def open_upload(
    source: FileSource,
    *,
    filename: str | None = None,
    content_type: str | None = None,
    fields: Callable[[str], Mapping[str, str]] | None = None,
    on_progress: OnProgress | None = None,
) -> AsyncIterator[Upload]:
    """An upload to send inside the block. The last report of progress comes as the block ends.

    Args:
        filename: The source's own by default. Bytes have none, and so need one.
        content_type: By default it is that of a posted file, or else guessed from the file name.
        fields: Gives the form's other fields, from the final file name.
    """
    content_type = _posted_type(source) if content_type is None else _require_type(content_type)
    async with _reporting(on_progress) as progress, open_source(source) as content:
        name = _require_name(content.name if filename is None else filename)
        progress.total = content.size

        async def chunks() -> AsyncIterator[bytes]:
            progress.done = 0
            async for chunk in content.chunks():
                yield chunk
                progress.advance(len(chunk))

        yield Upload(
            fields=fields(name) if fields else {},
            filename=name,
            content_type=content_type or await _guess_type(name),
            size=content.size,
            chunks=chunks,
        )
        progress.done = content.size


def open_entry(entry: Any, nameless: str | None = None) -> AbstractAsyncContextManager[Upload]:
    """`open_upload` for a source, `(name, source)` or `(name, source, content_type)`.

    Args:
        nameless: The name for a source that has none.
    """
    if isinstance(entry, tuple) and len(entry) in (2, 3):
        return open_upload(entry[1], filename=entry[0], content_type=(*entry, None)[2])
    return open_upload(entry, filename=name_of(entry) or nameless)


@overload
async def download(
    send: SendDownload,
    target: None,
    *,
    on_progress: OnProgress | None = None,
    size: int | None = None,
) -> bytes: ...
@overload
async def download(
    send: SendDownload,
    target: FileTarget,
    *,
    on_progress: OnProgress | None = None,
    name: Callable[[Reply], str] | None = None,
    size: int | None = None,
) -> Path | None: ...
async def download(
    send: SendDownload,
    target: FileTarget | None,
    *,
    on_progress: OnProgress | None = None,
    name: Callable[[Reply], str] | None = None,
    size: int | None = None,
) -> bytes | Path | None:
    """Have `send(sink)` fetch a file. The target gets nothing until the whole of it has come.

    Args:
        name: Lets the target be a folder, and gives the file's name from what `send` returned.
        size: The stated size, which shows up a short reply that has no length of its own.

    Returns:
        The bytes if there is no target, the path that was written, or None for an open file.
    """

    async def fetch(output: Output | _MemoryOutput) -> Any:
        reply = await send(_ReportingSink(output, progress))
        if progress.total is None:
            require_whole(reply, progress.done, size)
        return reply

    async with _reporting(on_progress) as progress:
        if target is None:
            memory = _MemoryOutput()
            await fetch(memory)
            return b"".join(memory.chunks)
        async with atomic_output(target, staged=True, folders=name is not None) as output:
            reply = await fetch(output)
            output.name = name(reply) if name else ""
        return output.path


async def whole_reply(send: SendDownload) -> Reply:
    """The reply with its bytes, under the limits of a download rather than those of JSON."""
    memory = _MemoryOutput()
    reply: Reply = await send(_ReportingSink(memory, _ProgressReporter(None)))
    reply.content = b"".join(memory.chunks)
    return reply


def require_whole(reply: Reply, received: int, size: int | None) -> None:
    """Refuse a download that is shorter than the file's stated size."""
    if received < (size or 0):
        raise TransportError(
            f"the download ended after {received:,} of {size:,} bytes. Try again",
            operation=reply.operation.name,
        )


async def _guess_type(name: str) -> str:
    # The first guess reads the system's tables. A bare suffix cannot be taken for a URL.
    kind, packing = await on_disk(
        "read the table of file types", mimetypes.guess_type, f"file{Path(name).suffix}"
    )
    return kind if kind and not packing else "application/octet-stream"


def _posted_type(source: object) -> str | None:
    """What the browser said, unless that is no media type: the service could not mend it."""
    with suppress(ValidationError):
        return _require_type(source.content_type) if is_posted(source) else None
    return None


def _require_type(given: object) -> str:
    text = plain(given)
    if isinstance(text, str) and _MEDIA_TYPE.fullmatch(text):
        # `Upload` would escape quotes, and these values mean the same without them.
        return text.replace('"', "")
    raise ValidationError(
        f"content_type must be a media type such as 'application/pdf', not {show(given)}"
    )


def _require_name(name: object) -> str:
    name = plain(name)
    if name is None:
        raise ValidationError(
            "this source has no name of its own. Pass filename=, or in files= a pair (name, source)"
        )
    if not isinstance(name, str) or not name.strip():
        raise ValidationError(f"filename must be a non-empty str, not {show(name)}")
    try:
        name.encode()
    except UnicodeError:
        raise ValidationError(f"the name {show(name)} is not valid text; give a filename") from None
    return name


class _ProgressReporter:
    """Reports from a task of its own: the transfer holds a slot that the callback may need."""

    def __init__(self, callback: OnProgress | None) -> None:
        self.done = 0
        self.total: int | None = None
        self.report: asyncio.Task[object] | None = None
        self._callback = callback

    def advance(self, count: int) -> None:
        self.done += count
        if self.report is not None:
            if not self.report.done():
                return
            self.report.result()  # an exception from the callback ends the transfer
        if self._callback is not None and self.done != self.total:
            self.report = asyncio.create_task(run_callback(self._callback, self.done, self.total))


@asynccontextmanager
async def _reporting(callback: OnProgress | None) -> AsyncIterator[_ProgressReporter]:
    require_callback(callback, "on_progress")
    progress = _ProgressReporter(callback)
    try:
        yield progress
        if progress.report is not None:
            await progress.report
        if callback is not None:
            await run_callback(callback, progress.done, progress.done)
    finally:
        if progress.report is not None:
            progress.report.cancel()
            await asyncio.gather(progress.report, return_exceptions=True)


class _MemoryOutput:
    def __init__(self) -> None:
        self.chunks: list[bytes] = []

    async def restart(self) -> None:
        self.chunks.clear()

    async def write(self, chunk: bytes) -> None:
        self.chunks.append(chunk)


class _ReportingSink:
    paced = False

    def __init__(self, output: Output | _MemoryOutput, progress: _ProgressReporter) -> None:
        self._output, self._progress = output, progress

    async def begin(self, size: int | None, headers: Mapping[str, str]) -> None:
        self._progress.done, self._progress.total = 0, size
        await self._output.restart()

    async def write(self, chunk: bytes) -> None:
        await self._output.write(chunk)
        self._progress.advance(len(chunk))

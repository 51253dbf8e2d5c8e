"""Reading what the caller uploads: a path, bytes, an open file or a posted one."""

from __future__ import annotations

import io
import os
import stat
import tempfile
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, suppress
from typing import IO, Any, Protocol, TypeAlias, TypeGuard
from weakref import WeakKeyDictionary

from ..core.process import real_lock
from ..errors import ValidationError
from ..models._text import show
from .disk import CHUNK, is_text, on_disk, on_stream, open_stream, path_of, require_binary


class PostedFile(Protocol):
    """A file that a web framework has received: Starlette's `UploadFile`, Flask's `FileStorage`."""

    @property
    def filename(self) -> str | None: ...
    @property
    def content_type(self) -> str | None: ...


_Bytes: TypeAlias = bytes | bytearray | memoryview
FileSource: TypeAlias = str | os.PathLike[str] | _Bytes | IO[bytes] | io.BufferedIOBase | PostedFile

# Several uploads may share one open file, and with it one position.
_locks: WeakKeyDictionary[Any, AbstractContextManager[Any]] = WeakKeyDictionary()


class SourceBytes:
    """A source's bytes, which can be read any number of times. The file's position is kept.

    Attributes:
        name: The last part of its path, if it has one.
        size: The number of bytes from the position that the file had.
    """

    def __init__(self, file: IO[bytes], name: str | None) -> None:
        self.name = name
        self._file = file
        self._lock = _locks.setdefault(file, real_lock())
        with self._lock:
            self._start = file.tell()
            self.size = max(0, file.seek(0, os.SEEK_END) - self._start)
            file.seek(self._start)
            file.read(0)  # so that a file opened for writing fails before anything is sent

    async def chunks(self) -> AsyncIterator[bytes]:
        """Exactly `size` bytes, or an error in place of the last of them."""
        for offset in range(0, self.size, CHUNK):
            yield await on_disk(reading(self.name), self.read, offset)

    def read(self, offset: int) -> bytes:
        """The chunk at `offset`. It blocks."""
        due = min(CHUNK, self.size - offset)
        with self._lock:
            self._file.seek(self._start + offset)
            chunk = self._file.read(due)
            size = self._file.seek(0, os.SEEK_END) - self._start
            self._file.seek(self._start)
        if size != self.size or len(chunk) != due:
            raise ValidationError(
                f"cannot {reading(self.name)}: its size changed from {self.size:,} to "
                f"{max(0, size):,} bytes meanwhile. Try again once it is complete"
            )
        return chunk


@asynccontextmanager
async def open_source(source: FileSource) -> AsyncIterator[SourceBytes]:
    """The source's content. A stream that cannot be rewound is copied to a temporary file."""
    async with opened(source) as (file, name, ours):
        doing = reading(name)
        if not await on_disk(doing, is_rewindable, file):
            content = await on_disk(doing, SourceBytes, await _copy(file, doing, ours), name)
        else:
            content = await on_disk(doing, SourceBytes, file, name)
        if not content.size:
            await on_disk(doing, refuse_spent, file)
        yield content


@asynccontextmanager
async def opened(
    source: Any, *, or_text: bool = False
) -> AsyncIterator[tuple[Any, str | None, ExitStack]]:
    """The source as an open file, its name, and a stack that is closed along with it."""
    file, path, name = _file_in(source), path_of(source), name_of(source)
    doing, ours = reading(path or name), ExitStack()
    try:
        if path is not None:
            file = await open_stream(doing, path, "r", ours)
        elif not (or_text and is_text(file)):
            require_binary(file, "read", "the source must be a path, bytes or an open binary file")
        yield file, name, ours
    finally:
        await on_disk(doing, ours.close)


def is_posted(source: object) -> TypeGuard[PostedFile]:
    """Whether a source is a posted file. `filename` comes last: a gzip file warns of its own."""
    return hasattr(source, "content_type") and hasattr(source, "filename")


def _file_in(source: Any) -> Any:
    if is_posted(source):  # its own read() may be async
        return getattr(source, "stream", getattr(source, "file", source))
    return io.BytesIO(source) if isinstance(source, _Bytes) else source


def name_of(source: object) -> str | None:
    """The file name that a source has of its own."""
    if is_posted(source):  # its `name`, if it has one, is that of the form's field
        return source.filename or None
    path = path_of(source) or path_of(getattr(source, "name", None))
    return os.path.basename(path or "") or None


def refuse_spent(file: Any) -> None:
    """Refuse a file that gave nothing because it was already at its end."""
    position = 0
    with suppress(OSError, AttributeError):  # a pipe has no position
        position = file.tell()
    if position:
        raise ValidationError(
            "the file is positioned at its end, so there is nothing to read. After writing to it "
            "or reading it, rewind it with seek(0)"
        )


async def read_source(source: FileSource) -> tuple[bytes, str | None]:
    """All of a source's bytes, and its file name if it has one."""
    async with open_source(source) as content:
        return b"".join([chunk async for chunk in content.chunks()]), content.name


def reading(name: str | None) -> str:
    """What an error says could not be done."""
    return f"read {show(name) if name else 'the file'}"


def is_rewindable(file: Any) -> bool:
    """Whether a file can be read again, and knows its size."""
    # seekable() is no guide: a gzip file says yes even over a pipe. Files in /proc have no size.
    if isinstance(file, tempfile.SpooledTemporaryFile):
        file = file._file  # documented, in spite of its name
    if isinstance(file, io.BytesIO):
        return file.seekable()
    if not isinstance(getattr(file, "raw", file), io.FileIO):
        return False
    status = os.fstat(file.fileno())
    return stat.S_ISREG(status.st_mode) and status.st_size > 0


async def _copy(stream: Any, doing: str, ours: ExitStack) -> IO[bytes]:
    copy = tempfile.SpooledTemporaryFile(CHUNK)  # noqa: SIM115
    ours.push(copy)
    while (chunk := await on_stream(doing, stream.read, CHUNK)) != b"":
        if not isinstance(chunk, bytes | bytearray):
            raise ValidationError(f"cannot {doing}: read() gave {type(chunk).__name__}, not bytes")
        await on_disk("write a temporary file", copy.write, chunk)
    await on_disk("write a temporary file", copy.seek, 0)
    return copy

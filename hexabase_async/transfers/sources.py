"""Reading what the caller uploads: a path, bytes or an open file."""

from __future__ import annotations

import io
import os
import stat
import tempfile
import threading
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import IO, Any, TypeAlias
from weakref import WeakKeyDictionary

from ..errors import ValidationError
from ..models._text import show
from .disk import CHUNK, on_disk, on_stream, path_of, require_binary

FileSource: TypeAlias = (
    str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes] | io.BufferedIOBase
)

# Several uploads may share one open file, and with it one position.
_locks: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()


class Content:
    """A source's bytes, which can be read any number of times. The file's position is kept.

    Attributes:
        name: The last part of its path, if it has one.
        size: The number of bytes from the position that the file had.
    """

    def __init__(self, file: IO[bytes], name: str | None) -> None:
        self.name = name
        self._file = file
        self._lock = _locks.setdefault(file, threading.Lock())
        with self._lock:
            self._start = file.tell()
            self.size = max(0, file.seek(0, os.SEEK_END) - self._start)
            file.seek(self._start)
            file.read(0)  # so that a file opened for writing fails before anything is sent

    async def chunks(self) -> AsyncIterator[bytes]:
        """Exactly `size` bytes, or an error in place of the last of them."""
        for offset in range(0, self.size, CHUNK):
            yield await on_disk(_reading(self.name), self._read, offset)

    def _read(self, offset: int) -> bytes:
        due = min(CHUNK, self.size - offset)
        with self._lock:
            self._file.seek(self._start + offset)
            chunk = self._file.read(due)
            size = self._file.seek(0, os.SEEK_END) - self._start
            self._file.seek(self._start)
        if size != self.size or len(chunk) != due:
            raise ValidationError(
                f"cannot {_reading(self.name)}: its size changed from {self.size:,} to "
                f"{max(0, size):,} bytes meanwhile. Try again once it is complete"
            )
        return chunk


@asynccontextmanager
async def open_source(source: FileSource) -> AsyncIterator[Content]:
    """The source's content. A stream that cannot be rewound is copied to a temporary file."""
    file: Any = io.BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source
    path = path_of(source)
    name = os.path.basename(path or path_of(getattr(file, "name", None)) or "") or None
    doing, ours = _reading(path or name), ExitStack()
    try:
        if path is None:
            require_binary(file, "read", "the source must be a path, bytes or an open binary file")
        else:
            file = await on_disk(doing, lambda: ours.enter_context(io.FileIO(path)))
        if not await on_disk(doing, _is_rewindable, file):
            file = await _copy(file, doing, ours)
        yield await on_disk(doing, Content, file, name)
    finally:
        await on_disk(doing, ours.close)


async def read_source(source: FileSource) -> tuple[bytes, str | None]:
    """All of a source's bytes, and its file name if it has one."""
    async with open_source(source) as content:
        return b"".join([chunk async for chunk in content.chunks()]), content.name


def _reading(name: str | None) -> str:
    return f"read {show(name) if name else 'the file'}"


def _is_rewindable(file: Any) -> bool:
    # seekable() is no guide: a gzip file says yes even over a pipe. Files in /proc have no size.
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

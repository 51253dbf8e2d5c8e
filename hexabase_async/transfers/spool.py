"""A file to import, which can be read many times even if it comes through a pipe."""

from __future__ import annotations

import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager
from io import BufferedReader
from typing import IO, Any

from ..errors import ValidationError
from ..formats.table.limits import MAX_FILE
from .disk import CHUNK, is_text, on_disk, translated
from .sources import SourceBytes, is_rewindable, opened, reading, refuse_spent
from .text_files import CsvSource

_STREAM_CHUNK = 1 << 16


class Spool:
    """A source's bytes. A stream is read only as far as is asked for. Every method blocks.

    Attributes:
        is_text: Whether the source is open in text mode. Its bytes are then UTF-8.
        name: The file's name, if it has one.
    """

    def __init__(self, file: Any, name: str | None, ours: ExitStack) -> None:
        self.is_text, self.name = is_text(file), name or ""
        self._file, self._doing = file, reading(name)
        self._copy = ours.enter_context(tempfile.SpooledTemporaryFile(CHUNK))  # noqa: SIM115
        self._content = (
            SourceBytes(file, name) if not self.is_text and is_rewindable(file) else None
        )
        self._copied, self._has_ended = 0, False
        if self._content:
            self._check(self._content.size)

    def chunks(self) -> Iterator[bytes]:
        """The bytes from the start."""
        offset = 0
        while chunk := self._read(offset):
            yield chunk
            offset += len(chunk)

    def file(self) -> IO[bytes]:
        """All of the bytes as a file of our own, at its start."""
        for chunk in self.chunks():
            if self._content:
                self._keep(chunk)
        self._copy.seek(0)
        return self._copy

    def _read(self, offset: int) -> bytes:
        with translated(self._doing):
            if self._content:
                chunk = self._content.read(offset) if offset < self._content.size else b""
            elif offset < self._copied:
                self._copy.seek(offset)
                chunk = self._copy.read(CHUNK)
            else:
                chunk = self._more()
            if not (chunk or offset):
                refuse_spent(self._file)
        return chunk

    def _more(self) -> bytes:
        # On a buffered pipe, read() would wait for a whole chunk.
        read = self._file.read1 if type(self._file) is BufferedReader else self._file.read
        chunk = b"" if self._has_ended else read(_STREAM_CHUNK)
        if self.is_text and isinstance(chunk, str):
            chunk = chunk.encode(errors="surrogatepass")  # the decoder then names the line
        if not isinstance(chunk, bytes | bytearray):
            raise ValueError(f"read() gave {type(chunk).__name__}, not bytes")
        self._has_ended = not chunk
        self._check(self._copied + len(chunk))
        self._keep(chunk)
        return bytes(chunk)

    def _keep(self, chunk: bytes | bytearray) -> None:
        with translated("write a temporary file"):
            self._copy.seek(self._copied)
            self._copied += self._copy.write(chunk)

    def _check(self, size: int) -> None:
        if size > MAX_FILE:
            raise ValidationError(
                f"cannot {self._doing}: it is larger than 1 GiB, which is the limit for an import. "
                "Split it into several files"
            )


@asynccontextmanager
async def open_spool(source: CsvSource) -> AsyncIterator[Spool]:
    """A path, bytes or an open file, binary or text. Nothing is read yet."""
    async with opened(source, or_text=True) as (file, name, ours):
        yield await on_disk(reading(name), Spool, file, name, ours)

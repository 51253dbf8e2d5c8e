"""The files of CSV transfers, which unlike other transfers may be open in text mode."""

from __future__ import annotations

import codecs
import io
from typing import IO, Any, TypeAlias

from .disk import is_text, on_stream
from .sources import FileSource
from .targets import FileTarget

CsvSource: TypeAlias = FileSource | IO[str]
CsvTarget: TypeAlias = FileTarget | IO[str]


async def binary_target(target: Any, encoding: str | None) -> tuple[FileTarget, str]:
    """Where the bytes go, and their encoding. A text file keeps its own unless told otherwise."""
    if not is_text(target):
        return target, encoding or "utf-8-sig"
    if not hasattr(target, "buffer"):
        return _BinaryFace(target, encoding or "utf-8"), encoding or "utf-8"
    # Past the text layer, which on Windows would double the CR of each line end.
    await on_stream("write the file", target.flush)
    return target.buffer, encoding or target.encoding


class _BinaryFace(io.BufferedIOBase):
    """A binary face for a file that takes only text."""

    def __init__(self, file: IO[str], encoding: str) -> None:
        self._file, self._decoder = file, codecs.getincrementaldecoder(encoding)()

    def write(self, chunk: Any) -> int:
        self._file.write(self._decoder.decode(chunk))
        return len(chunk)

"""Request and reply bodies that are too large to hold."""

from __future__ import annotations

import secrets
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Protocol

from attrs import field, frozen

# As browsers do it: Japanese stays raw UTF-8, and only what would end the header is escaped.
_HEADER_ESCAPES = {ord('"'): "%22", ord("\\"): "%5C", 127: "%7F"}
_HEADER_ESCAPES |= {code: f"%{code:02X}" for code in range(32)}


@frozen(kw_only=True)
class Upload:
    """A multipart form with one file part, named `file`.

    aiohttp's own writer is not used: it percent-encodes the name, closes the caller's file, and
    sends no Content-Length for a stream.

    Attributes:
        chunks: Gives the file from its start. It is called again for each attempt.
        size: The number of bytes that `chunks` gives.
    """

    fields: Mapping[str, str]
    filename: str
    content_type: str
    size: int
    chunks: Callable[[], AsyncIterator[bytes]]
    boundary: str = field(factory=lambda: secrets.token_hex(16), init=False)

    def frame(self) -> tuple[bytes, bytes]:
        """The bytes before the file and after it."""
        start = f"--{self.boundary}\r\nContent-Disposition: form-data; name="
        head = "".join(f'{start}"{key}"\r\n\r\n{value}\r\n' for key, value in self.fields.items())
        head += f'{start}"file"; filename="{self.filename.translate(_HEADER_ESCAPES)}"\r\n'
        head += f"Content-Type: {self.content_type.translate(_HEADER_ESCAPES)}\r\n\r\n"
        return head.encode(), f"\r\n--{self.boundary}--\r\n".encode()


class Sink(Protocol):
    """Where a download goes. An exception from either method reaches the caller as it is.

    Attributes:
        paced: Whether the caller's code decides how fast it is read. Such a download gives up its
            slot once it has begun, since that code may be slow or may need the slot itself.
    """

    paced: bool

    async def begin(self, size: int | None, headers: Mapping[str, str]) -> None:
        """Start afresh. It is called again when a download that was interrupted is retried."""

    async def write(self, chunk: bytes) -> None:
        """Take the next bytes."""

"""Request and reply bodies that are too large to hold."""

from __future__ import annotations

import secrets
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from typing import Protocol, Self
from urllib.parse import urlencode

from attrs import frozen

# As browsers do it: Japanese stays raw UTF-8, and only what would end the header is escaped.
_HEADER_ESCAPES = {ord('"'): "%22", ord("\\"): "%5C", 127: "%7F"}
_HEADER_ESCAPES |= {code: f"%{code:02X}" for code in range(32)}


@frozen(kw_only=True)
class Upload:
    """A file to send, and the other fields of its form.

    Attributes:
        chunks: Gives the file from its start. It is called again for each attempt.
        size: The number of bytes that `chunks` gives.
    """

    fields: Mapping[str, str]
    filename: str
    content_type: str
    size: int
    chunks: Callable[[], AsyncIterator[bytes]]

    def form(self) -> Form:
        """The form of the API's upload routes, whose one file part is named `file`."""
        return Form.multipart(self.fields.items(), [("file", self)])


@frozen(repr=False)
class Form:
    """The body of a form: bytes, with the files in their places between them.

    aiohttp's own writer is not used: it percent-encodes the name, closes the caller's file, and
    sends no Content-Length for a stream.
    """

    content_type: str
    fields: Mapping[str, str]
    pieces: Sequence[bytes | Upload]

    @classmethod
    def urlencoded(cls, fields: Collection[tuple[str, str]]) -> Self:
        """A form with no file."""
        body = urlencode([*fields]).encode()
        return cls("application/x-www-form-urlencoded", dict(fields), [body])

    @classmethod
    def multipart(
        cls, fields: Collection[tuple[str, str]], files: Iterable[tuple[str, Upload]]
    ) -> Self:
        """A form of text fields and then files, each with the name of its part."""
        boundary = secrets.token_hex(16)
        start = f"--{boundary}\r\nContent-Disposition: form-data; name="
        text = "".join(f'{start}"{_escape(name)}"\r\n\r\n{value}\r\n' for name, value in fields)
        pieces: list[bytes | Upload] = []
        for name, file in files:
            text += f'{start}"{_escape(name)}"; filename="{_escape(file.filename)}"\r\n'
            text += f"Content-Type: {_escape(file.content_type)}\r\n\r\n"
            pieces += [text.encode(), file]
            text = "\r\n"
        pieces.append(f"{text}--{boundary}--\r\n".encode())
        return cls(f"multipart/form-data; boundary={boundary}", dict(fields), pieces)

    @property
    def size(self) -> int:
        """The number of bytes that `chunks` gives."""
        return sum(len(piece) if isinstance(piece, bytes) else piece.size for piece in self.pieces)

    async def chunks(self) -> AsyncIterator[bytes]:
        """The body from its start."""
        for piece in self.pieces:
            if isinstance(piece, bytes):
                yield piece
            else:
                async for chunk in piece.chunks():
                    yield chunk


def _escape(text: str) -> str:
    return text.translate(_HEADER_ESCAPES)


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

"""A download that the caller reads chunk by chunk, at its own pace."""

from __future__ import annotations

import asyncio
import zlib
from collections import deque
from collections.abc import Mapping

from ..core.deadline import in_time, require_time
from ..core.http.pool import Pool
from ..core.tasks import join, require_own_loop
from ..errors import TransportError
from .streaming import SendDownload, require_whole

_CHUNKS_AHEAD = 4
_MIDWAY = "during the download"


class Pipe:
    """Runs a download in the background, and holds it back while a few chunks are unread.

    Attributes:
        headers: Those of the reply, once `opened` has returned.
        size: The length of the reply, if it has one.
    """

    paced = True

    def __init__(self, pool: Pool, send: SendDownload, stated_size: int | None) -> None:
        self.headers: Mapping[str, str] | None = None
        self.size: int | None = None
        self._chunks: deque[bytes] = deque()
        self._changed = asyncio.Event()
        self._passed = self._checksum = 0  # of all that has been passed on
        self._received = self._repeated_checksum = 0  # of this attempt
        self.task = pool.spawn(self._run(send, stated_size))
        self.task.add_done_callback(lambda _: self._changed.set())

    async def opened(self) -> None:
        """Wait until the server has agreed to send the file, or raise its refusal."""
        while self.headers is None and not self.task.done():
            await self._change()
        if self.headers is None:
            await join(self.task)

    async def read(self) -> bytes:
        """The next chunk. It is empty only once the whole file has been read."""
        require_time(_MIDWAY)
        while not self._chunks and not self.task.done():
            await self._change()
        if not self._chunks:
            await join(self.task)
            return b""
        self._changed.set()
        return self._chunks.popleft()

    async def begin(self, size: int | None, headers: Mapping[str, str]) -> None:
        if self.headers is None:
            self.headers, self.size = headers, size
        elif None not in (size, self.size) and size != self.size:
            raise _differs()
        self._received = self._repeated_checksum = 0
        self._changed.set()

    async def write(self, chunk: bytes) -> None:
        # A retry starts from the first byte, so what was passed on is checked and dropped.
        repeated = max(0, self._passed - self._received)
        self._received += len(chunk)
        if repeated:
            self._repeated_checksum = zlib.crc32(chunk[:repeated], self._repeated_checksum)
            if self._received >= self._passed and self._repeated_checksum != self._checksum:
                raise _differs()
        if chunk := chunk[repeated:]:
            self._passed, self._checksum = self._received, zlib.crc32(chunk, self._checksum)
            self._chunks.append(chunk)
            self._changed.set()
        while len(self._chunks) >= _CHUNKS_AHEAD:
            await self._change()

    async def _run(self, send: SendDownload, stated_size: int | None) -> None:
        reply = await send(self)
        if self._received < self._passed:
            raise _differs()
        require_whole(reply, self._passed, stated_size if self.size is None else self.size)

    async def _change(self) -> None:
        require_own_loop(self.task, "stream")
        self._changed.clear()
        await in_time(self._changed.wait(), _MIDWAY)


def _differs() -> TransportError:
    return TransportError(
        "the download broke off, and the server then sent different content. Discard what you "
        "have read, and try again"
    )

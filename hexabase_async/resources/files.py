"""Stored files, by id."""

from __future__ import annotations

from email.message import Message
from email.utils import collapse_rfc2231_value
from pathlib import Path

from ..core.operation import Operation
from ..core.replies import Reply
from ..errors import ValidationError
from ..models.fields import FileRef
from ..transfers.streaming import OnProgress, Send, download
from ..transfers.targets import FileTarget
from .base import Resource, id_of

GET_FILE = Operation("GetFile", "GET", "/api/v0/files/{file_id}", "read")


class AsyncFiles(Resource):
    """Stored files, by id. To reach them by item and field, use a datastore's `attachments`."""

    __slots__ = ()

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

    def _sender(self, file: FileRef | str) -> Send:
        file_id = id_of(file, "file id")
        return lambda sink: self._session.send(GET_FILE, file_id, sink=sink)


async def save(
    send: Send, file: FileRef | str, target: FileTarget, on_progress: OnProgress | None
) -> Path | None:
    """Download a stored file to a target that may be a folder."""

    if target is None:
        raise ValidationError("the target must be a path or an open binary file; or use read()")

    def name(reply: Reply) -> str:
        return getattr(file, "name", None) or _offered_name(reply) or id_of(file)

    return await download(send, target, on_progress=on_progress, name=name, size=size_of(file))


def size_of(file: FileRef | str) -> int | None:
    """The size that the server has stated, if it has."""
    return file.size if isinstance(file, FileRef) else None


def _offered_name(reply: Reply) -> str | None:
    header = Message()
    # The parser would turn a header that holds raw non-UTF-8 bytes into an object.
    header["Content-Type"] = (
        reply.headers.get("Content-Disposition", "").encode(errors="replace").decode()
    )
    names = [value for key, value in header.get_params() or () if key == "filename"]
    return collapse_rfc2231_value(names[-1]) if names else None  # `filename*` is listed last

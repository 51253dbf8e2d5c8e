"""Keeping two runs, of any process, from working on one backup, journal or target at once."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from typing import IO

from ...errors import ConflictError
from ...transfers.disk import on_disk
from ...transfers.targets import safe_name

if sys.platform == "win32":
    import msvcrt

    def _lock(file: IO[bytes]) -> None:
        file.seek(2**31 - 2)  # past the end, since nobody else can read a locked byte
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: IO[bytes]) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def machine_lock(name: str) -> Path:
    """An empty file that all of this user's processes on this machine find by the name."""
    user = "" if sys.platform == "win32" else f"-{os.getuid()}"  # each has a temporary folder there
    return Path(tempfile.gettempdir(), f"hexabase-async{user}", safe_name(f"{name}.lock"))


@asynccontextmanager
async def locked(path: Path, if_taken: str) -> AsyncIterator[IO[bytes]]:
    """A file that is made if need be, open to read and append. Its lock ends with the process."""

    def take(stack: ExitStack) -> IO[bytes]:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(path.open("a+b"))
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            raise ConflictError(if_taken) from None
        return file

    with ExitStack() as stack:
        yield await on_disk(f"write {str(path)!r}", take, stack)

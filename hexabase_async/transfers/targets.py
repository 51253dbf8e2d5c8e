"""Writing to where the caller says: a path, a folder or an open file."""

from __future__ import annotations

import errno
import io
import itertools
import os
import re
import secrets
import stat
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

from ..errors import ValidationError
from .disk import CHUNK, on_disk, on_stream, open_stream, path_of, require_binary

FileTarget: TypeAlias = str | os.PathLike[str] | IO[bytes] | io.BufferedIOBase

_NAME_BYTES = 240  # file systems take 255, and a number may be added
_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"|?*\u202a-\u202e\u2066-\u2069\ud800-\udfff]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


class Output:
    """Bytes on their way to a target.

    Attributes:
        path: Where they land, or None for an open file.
        name: For a folder, the name to land under. It is made safe, and numbered if it is taken.
    """

    def __init__(self, target: FileTarget, staged: bool, folders: bool) -> None:
        self._given = path_of(target)
        if self._given is None:
            require_binary(target, "write", "the target must be a path or an open binary file")
        elif not self._given:
            raise ValidationError("the target is an empty path")
        self.path = Path(self._given) if self._given else None
        self.name = ""
        self._doing = f"write {repr(self._given) if self._given else 'the file'}"
        self._staged, self._folders = staged, folders
        self._stream: Any = None if self._given else target
        self._ours = ExitStack()
        self._draft: Any = None
        self._draft_path: Path | None = None
        self._replaces: Path | None = None
        self._held: list[bytes] = []
        self._held_size = 0

    async def write(self, chunk: bytes) -> None:
        """Add bytes."""
        if self._draft is None:
            await on_stream(self._doing, _write_all, self._stream, chunk)
            return
        # Nobody sees a draft yet, so small chunks can share one trip to a thread.
        self._held.append(chunk)
        self._held_size += len(chunk)
        if self._held_size >= CHUNK:
            await self._flush()

    async def restart(self) -> None:
        """Discard what has been written. An open file must be `staged` for this."""
        self._held, self._held_size = [], 0
        await on_disk(self._doing, lambda: self._draft.truncate(self._draft.seek(0)))

    async def _flush(self) -> None:
        held, self._held, self._held_size = self._held, [], 0
        if held:
            await on_disk(self._doing, self._draft.writelines, held)

    async def _begin(self) -> None:
        await on_disk(self._doing, self._open)
        if self._given and self._draft_path is None:
            self._stream = await open_stream(self._doing, self._given, "w", self._ours)

    def _open(self) -> None:
        if self.path is None:
            self._stream.write(b"")  # so that a closed or read-only file fails before the work
        else:
            self._open_path(self.path)
        if self._staged and self._draft is None:
            self._draft = tempfile.SpooledTemporaryFile(CHUNK)  # noqa: SIM115

    def _open_path(self, path: Path) -> None:
        mode = None
        with suppress(FileNotFoundError):  # `exists()` would hide a name that Windows forbids
            mode = path.stat().st_mode
        if path.is_dir() or str(self._given).endswith(("/", os.sep)):
            if not self._folders:
                raise IsADirectoryError(errno.EISDIR, "it is a folder; give a file's path")
            folder = path
        elif mode is None or stat.S_ISREG(mode):
            self._replaces = Path(os.path.realpath(path))  # a link is written through
            folder = self._replaces.parent
            _require_replaceable(self._replaces)
        else:  # a device or a pipe, which a rename would destroy
            return
        draft_path = folder / f".{secrets.token_hex(8)}.part"
        self._draft, self._draft_path = draft_path.open("xb"), draft_path
        if self._replaces and mode is not None:
            with suppress(OSError):  # some file systems have no permissions
                draft_path.chmod(mode & 0o777)

    async def _land(self) -> None:
        await self._flush()
        if self._draft_path is not None:
            await on_disk(self._doing, self._rename, self._draft_path)
            return
        if self._draft is not None:
            await on_disk(self._doing, self._draft.seek, 0)
            while chunk := await on_disk(self._doing, self._draft.read, CHUNK):
                await on_stream(self._doing, _write_all, self._stream, chunk)
        if hasattr(self._stream, "flush"):
            await on_stream(self._doing, self._stream.flush)

    def _rename(self, draft: Path) -> None:
        self._draft.flush()
        os.fsync(self._draft.fileno())
        self._draft.close()
        if self._replaces is not None:
            draft.replace(self._replaces)
            return
        self.path = _claim(draft.parent / safe_name(self.name))
        try:
            draft.replace(self.path)
        except OSError:
            self.path.unlink()
            raise

    def _tidy(self) -> None:
        for file in (self._draft, self._ours):
            if file is not None:
                with suppress(OSError):  # on a full disk, closing fails as the write did
                    file.close()
        if self._draft_path is not None:
            self._draft_path.unlink(missing_ok=True)


@asynccontextmanager
async def atomic_output(
    target: FileTarget, *, staged: bool = False, folders: bool = False
) -> AsyncIterator[Output]:
    """Write to a path, which changes only if the block succeeds, or to an open file, left open.

    Args:
        staged: An open file, too, gets nothing until the block has succeeded.
        folders: The path may be a folder. Set `Output.name` before the block ends.
    """
    output = Output(target, staged, folders)
    try:
        await output._begin()
        yield output
        await output._land()
    finally:
        await on_disk(output._doing, output._tidy)


def safe_name(name: str) -> str:
    """Someone else's file name as the name of one ordinary, visible file, on any system."""
    name = _UNSAFE.sub("_", re.split(r"[/\\]", name)[-1]).strip(". ") or "file"
    if len(name.encode()) > _NAME_BYTES:
        suffix = Path(name).suffix if len(Path(name).suffix) <= 16 else ""
        stem = name.encode()[: _NAME_BYTES - len(suffix.encode())].decode(errors="ignore")
        name = stem.rstrip(". ") + suffix
    return f"_{name}" if _DEVICE.match(name) else name


def _require_replaceable(path: Path) -> None:
    """Raise now what replacing the file would: Windows refuses one that is open or read-only."""
    try:
        path.rename(path)  # it changes nothing, on any system
    except PermissionError:
        raise
    except OSError:  # there is no file yet, or this file system cannot tell
        return
    if sys.platform == "win32":
        path.open("r+b").close()


def _claim(wanted: Path) -> Path:
    """Create the first free one of `a.pdf`, `a (1).pdf` and so on, which settles any race."""
    path, numbers = wanted, itertools.count(1)
    while True:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            path = wanted.with_name(f"{wanted.stem} ({next(numbers)}){wanted.suffix}")
        else:
            return path


def _write_all(file: Any, chunk: bytes) -> None:
    while chunk:  # an unbuffered file may take only a part
        taken = file.write(chunk)
        if not taken and isinstance(file, io.RawIOBase):
            raise BlockingIOError(errno.EAGAIN, "it takes no more bytes")
        chunk = chunk[taken:] if taken and isinstance(file, io.RawIOBase) else b""

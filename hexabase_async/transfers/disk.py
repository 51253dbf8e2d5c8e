"""Local file I/O: off the loop, never left half done, and failing with our own errors."""

from __future__ import annotations

import asyncio
import codecs
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import anyio
import anyio.lowlevel

from .._messages import option
from ..core.tasks import in_thread, no_thread_error
from ..errors import HexabaseError, ValidationError
from ..models._text import show

T = TypeVar("T")

CHUNK = 1 << 20

_IN_USE = (32, 33)  # Windows' codes for a file that is open, or locked, elsewhere
_BAD_INPUT = (
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
    ValueError,  # a closed file, the wrong mode, or NUL in a path
)


async def on_disk(doing: str, step: Callable[..., T], *args: Any) -> T:
    """Run `step` in a thread. A cancellation waits for it, so that a clean-up cannot race it."""
    try:
        future = asyncio.get_running_loop().run_in_executor(None, step, *args)
    except RuntimeError as error:
        raise no_thread_error(error) from error
    cancellation = None
    with anyio.CancelScope(shield=True):
        while not future.done():
            try:
                await asyncio.wait([future])
            except asyncio.CancelledError as error:
                cancellation = error
    if cancellation:
        future.exception()  # seen, so that asyncio does not log it
        raise cancellation
    with translated(doing):
        result = future.result()
    await anyio.lowlevel.checkpoint_if_cancelled()  # the shield has kept anyio's own kind out
    return result


async def on_stream(doing: str, step: Callable[..., T], *args: Any) -> T:
    """`on_disk` for what may be a pipe: a cancellation or a deadline leaves it blocked."""
    with translated(doing):
        return await in_thread(step, *args)


async def open_stream(doing: str, path: str, mode: str, ours: ExitStack) -> io.FileIO:
    """Open a file that closes with `ours`. A named pipe opens only once its other end does."""
    too_late: list[bool] = []
    ours.callback(too_late.append, True)

    def open_file() -> io.FileIO:
        file = ours.enter_context(io.FileIO(path, mode))
        if too_late:
            file.close()
        return file

    return await on_stream(doing, open_file)


def require_binary(file: object, method: str, wanted: str) -> None:
    """Refuse anything but an open binary file that has `method`."""
    if not callable(getattr(file, method, None)):
        raise ValidationError(f"{wanted}, not {show(file)}")
    if is_text(file):
        raise ValidationError(f"the file is in text mode; open it with '{method[0]}b'")


def is_text(file: object) -> bool:
    """Whether a file is open in text mode."""
    # tempfile's wrappers are not TextIOBase, and only text files have an encoding.
    known = isinstance(file, io.TextIOBase | codecs.StreamReader | codecs.StreamWriter)
    return known or bool(getattr(file, "encoding", None))


def path_of(value: object) -> str | None:
    """The path that `value` is, if it is one."""
    return os.fsdecode(value) if isinstance(value, str | os.PathLike) else None


def require_path(given: object, name: str) -> Path:
    """The path that the argument `name` holds."""
    if not (path := path_of(given)):
        raise ValidationError(option(name) + f" must be a path, not {show(given)}")
    return Path(path)


@contextmanager
def translated(doing: str) -> Iterator[None]:
    """Turn the errors of file I/O into ours."""
    try:
        yield
    except HexabaseError:
        raise
    except (OSError, ValueError) as error:
        kind = ValidationError if isinstance(error, _BAD_INPUT) else HexabaseError
        raise kind(f"cannot {doing}: {_explained(error)}") from error


def _explained(error: Exception) -> str:
    """The system's own words, with what they mean where those do not say."""
    said = str(getattr(error, "strerror", None) or error).rstrip(".")
    if isinstance(error, io.UnsupportedOperation):
        return f"it is not open for that ({said})"
    if getattr(error, "winerror", None) in _IN_USE:
        return f"another program has it open ({said}). Close it there, and try again"
    if isinstance(error, PermissionError) and sys.platform == "win32":  # `open` gives no such code
        return f"{said}. If another program has it open, close it there"
    return said

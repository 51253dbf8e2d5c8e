"""The file in which an export keeps its cursor."""

from __future__ import annotations

import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from ...._messages import Message, message_of, option
from ....errors import ValidationError
from ....filters import Filter
from ....models.items import Item
from ....transfers.disk import on_disk
from ....transfers.targets import atomic_output
from ...base import Scope
from ...items.change_feed import AsyncChanges

_MOST_BYTES = 1 << 20


async def check_cursor_file(path: Path, target: str | None, *, is_ordered: bool) -> None:
    """Refuse what a cursor cannot be used with."""
    name = option("cursor_file")
    if is_ordered:
        others = option("order_by") + " or " + option("limit")
        raise ValidationError(name + " cannot be combined with " + others)
    if target is not None and await on_disk("find the file", _is_same, target, path):
        raise ValidationError(name + " must not be the file that is exported to")


@asynccontextmanager
async def stored_changes(
    scope: Scope, path: Path, where: Filter | None, **options: Any
) -> AsyncIterator[AsyncChanges[Item]]:
    """The changes since the file's cursor, which moves on only if the block succeeds."""
    since = await on_disk(f"read {str(path)!r}", _read, path)
    with _naming(path):
        changes = AsyncChanges[Item](scope, since, where, **options)
        # Opened first, so that a cursor that cannot be stored is refused before the export.
        async with atomic_output(path) as stored:
            yield changes
            await stored.write(f"{changes.cursor}\n".encode())


def _is_same(name: str, path: Path) -> bool:
    return Path(os.path.realpath(name)) == Path(os.path.realpath(path))  # Windows ignores case


def _read(path: Path) -> str | None:
    """The stored cursor, or None if there is none yet."""
    try:
        with path.open("rb") as file:
            text = file.read(_MOST_BYTES).decode("utf-8-sig", "replace").strip()
    except FileNotFoundError:
        return None
    return text or None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Have a refusal of the cursor speak of its file, not of the argument `since`."""
    try:
        yield
    except ValidationError as error:
        message = message_of(error)
        if message.kind == "no cursor":
            raise ValidationError(f"{str(path)!r} holds no cursor. Name another file") from None
        if message.kind == "unusable cursor":
            advice = f"Delete {str(path)!r} or name another file, to export everything again"
            raise ValidationError(Message(message.cause, advice=advice)) from None
        raise

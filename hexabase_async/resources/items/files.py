"""FileTransfers."""

from __future__ import annotations

from .writes import ItemWrites


class FileTransfers(ItemWrites):
    """FileTransfers."""

    __slots__ = ()

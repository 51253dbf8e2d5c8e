"""What a client and everything that it hands out have in common."""

from __future__ import annotations

from typing import Self


class Handle:
    """An object that stands for live connections and a login, and so is not data to copy.

    A deep copy of settings that hold one holds the same one, as does `asdict`. A subclass must
    not be an attrs class or a dataclass, which `asdict` would take apart.
    """

    __slots__ = ("__weakref__",)

    def __deepcopy__(self, memo: object) -> Self:
        return self

"""An unofficial Python SDK for Hexabase, async and blocking."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    from ._lazy import exports

    __getattr__, __dir__ = exports(
        globals(),
        {
            "AsyncHexabase": ".client",
            "Hexabase": ".sync.client",
            **dict.fromkeys(("F", "Filter"), ".filters"),
            **dict.fromkeys(("HexabaseError", "ConflictError", "NotFoundError"), ".errors"),
            "Item": ".models.items",
        },
    )

__version__ = "0.2.0"

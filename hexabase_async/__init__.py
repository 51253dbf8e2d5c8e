"""An unofficial Python SDK for Hexabase, async and blocking."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # Loaded on first use, so that the pytest plugin and the sandbox do not pay for the client.
    def __getattr__(name: str) -> object:
        if name == "__all__" or name[:1].isupper():
            public = import_module("._public", __name__)
            globals().update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), "__version__"})


__version__ = "0.2.0"

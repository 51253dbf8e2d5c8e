"""The values that the client returns and accepts. Import them from here, not from a submodule."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    from .._lazy import exports

    __getattr__, __dir__ = exports(globals(), {})

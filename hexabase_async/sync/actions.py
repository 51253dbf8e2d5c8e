"""The blocking face of `resources.actions`."""

from __future__ import annotations

from ..resources.actions import AsyncActions
from ._facade import Facade


class Actions(Facade[AsyncActions]):
    """Actions."""

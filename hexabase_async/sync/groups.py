"""The blocking face of `resources.groups`."""

from __future__ import annotations

from ..resources.groups import AsyncGroups
from ._facade import Facade


class Groups(Facade[AsyncGroups]):
    """Groups."""

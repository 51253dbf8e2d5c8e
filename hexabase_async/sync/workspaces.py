"""The blocking face of `resources.workspaces`."""

from __future__ import annotations

from ..resources.workspaces import AsyncWorkspaces
from ._facade import Facade


class Workspaces(Facade[AsyncWorkspaces]):
    """Workspaces."""

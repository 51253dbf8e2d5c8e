"""The blocking face of `resources.workspaces`."""

from __future__ import annotations

from ..resources.workspaces import AsyncWorkspaces
from ._facade import Facade, blocking


class Workspaces(Facade[AsyncWorkspaces]):
    """Workspaces."""

    list = blocking(AsyncWorkspaces.list)
    current = blocking(AsyncWorkspaces.current)
    select = blocking(AsyncWorkspaces.select)
    create = blocking(AsyncWorkspaces.create)
    password_policy = blocking(AsyncWorkspaces.password_policy)
    features = blocking(AsyncWorkspaces.features)
    usage = blocking(AsyncWorkspaces.usage)

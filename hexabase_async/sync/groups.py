"""The blocking face of `resources.groups`."""

from __future__ import annotations

from ..resources.groups import AsyncGroups
from ._facade import Facade, blocking, paged


class Groups(Facade[AsyncGroups]):
    """Groups."""

    tree = blocking(AsyncGroups.tree)
    get = blocking(AsyncGroups.get)
    create = blocking(AsyncGroups.create)
    update = blocking(AsyncGroups.update)
    delete = blocking(AsyncGroups.delete)
    members = paged(AsyncGroups.members)
    members_unpaged = blocking(AsyncGroups.members_unpaged)

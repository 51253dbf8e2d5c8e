"""The blocking face of `resources.roles`."""

from __future__ import annotations

from ..resources.roles import AsyncRoles
from ._facade import Facade


class Roles(Facade[AsyncRoles]):
    """Roles."""

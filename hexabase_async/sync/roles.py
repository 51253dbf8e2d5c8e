"""The blocking face of `resources.roles`."""

from __future__ import annotations

from ..resources.roles import AsyncRoles
from ._facade import Facade, blocking


class Roles(Facade[AsyncRoles]):
    """Roles."""

    users = blocking(AsyncRoles.users)
    add_to_user = blocking(AsyncRoles.add_to_user)
    remove_from_user = blocking(AsyncRoles.remove_from_user)
    add_to_group = blocking(AsyncRoles.add_to_group)
    replace_for_group = blocking(AsyncRoles.replace_for_group)

"""The blocking face of `resources.users`."""

from __future__ import annotations

from ..resources.users import AsyncUsers
from ._facade import Facade, blocking


class Users(Facade[AsyncUsers]):
    """Users."""

    list = blocking(AsyncUsers.list)
    add = blocking(AsyncUsers.add)
    remove = blocking(AsyncUsers.remove)
    invite = blocking(AsyncUsers.invite)
    import_csv = blocking(AsyncUsers.import_csv)

"""The blocking face of `resources.users`."""

from __future__ import annotations

from ..resources.users import AsyncUsers
from ._facade import Facade


class Users(Facade[AsyncUsers]):
    """Users."""

"""The blocking face of `resources.account`."""

from __future__ import annotations

from ..resources.account import AsyncAccount
from ._facade import Facade


class Account(Facade[AsyncAccount]):
    """The user's own account."""

"""The blocking face of `resources.auth`."""

from __future__ import annotations

from ..resources.auth import AsyncAuth
from ._facade import Facade, blocking


class Auth(Facade[AsyncAuth]):
    """Logging in and out by hand."""

    login = blocking(AsyncAuth.login)
    logout = blocking(AsyncAuth.logout)

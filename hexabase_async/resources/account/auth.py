"""Logging in and out by hand."""

from __future__ import annotations

from contextlib import suppress

from ...core.auth.credentials import Password, choose
from ...core.auth.login import token_for
from ...core.operation import Operation, require_id
from ...errors import AuthenticationError, ValidationError
from ..base import Resource

LOGOUT = Operation("Logout", "POST", "/api/v0/users/logout", "write", replay=False)


class AsyncAuth(Resource):
    """Logging in and out by hand. A client logs in by itself, so few programs need this."""

    __slots__ = ()

    async def login(
        self,
        *,
        email: str | None = None,
        user_code: str | None = None,
        password: str | None = None,
        exclusive_w_id: str | None = None,
        token: str | None = None,
        workspace: str | None = None,
    ) -> str:
        """Log in now, and return the token.

        With no arguments it uses the stored credentials, even after a logout or a rejection.
        Credentials given here replace them, accepted or not, so that the client never goes on as
        the previous user. `password` alone keeps the stored address or user code.

        Args:
            workspace: The id or name to work in from now on. By default it stays as it is.

        Raises:
            AuthenticationError: The credentials were rejected, or there are none.
            NotFoundError: The user has no such workspace.
        """
        login = self._session.login
        if workspace is not None:
            workspace = require_id(workspace, "workspace")
        async with login.turn():
            stored = login.credentials
            same_user = email is None and user_code is None
            if password is not None and same_user and isinstance(stored, Password):
                email, user_code = stored.email, stored.user_code
                exclusive_w_id = exclusive_w_id or stored.exclusive_w_id
            given = choose(
                email=email,
                user_code=user_code,
                password=password,
                exclusive_w_id=exclusive_w_id,
                token=token,
            )
            login.restart(given or stored, workspace or login.workspace_id or login.workspace)
            self._catalog.clear()
            return (await login.grant_in_turn()).token

    async def token_for(
        self,
        *,
        email: str | None = None,
        user_code: str | None = None,
        password: str,
        exclusive_w_id: str | None = None,
    ) -> str:
        """Log an end user in, as for a login form, and return the token for `with_token`.

        The client's own login is left alone, and it needs none. Every call sends its password,
        even one that was rejected before.

        Raises:
            AuthenticationError: The credentials were rejected.
            ValidationError: One of them is empty or missing.
        """
        given = choose(
            email=email, user_code=user_code, password=password, exclusive_w_id=exclusive_w_id
        )
        if not isinstance(given, Password):
            raise ValidationError("token_for needs email or user_code, and password")
        return await token_for(self._session, given)

    async def logout(self) -> None:
        """End the token. Even if that fails, calls raise `AuthenticationError` until `login`.

        It never logs in first. The vendor does not say whether the user's other tokens end too.
        """
        login = self._session.login
        login.logged_out = True
        async with login.turn():
            login.logged_out = True  # a `login` that was ahead in the queue has undone it
            self._catalog.clear()
            if grant := login.held:
                with suppress(AuthenticationError):  # the token had ended already
                    await self._session.call(LOGOUT, grant=grant)
                login.expire(grant)

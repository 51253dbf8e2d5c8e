"""The account routes that need no login: signing up, and resetting a forgotten password."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

from ..core.credentials import Password, clean_token
from ..core.operation import Operation, compact
from ..core.replies import Reply
from ..errors import OutcomeUnknownError, ValidationError
from ..models._base import dig
from ..models.account import Confirmation, PasswordReset, Registration
from ._admin import AdminResource, require_text

_CONFIRM = "/api/v0/users/registration/confirm"
_FORGOT = "/api/v0/users/password/forgot"

START_REGISTRATION = Operation(
    "UserRegistration", "POST", "/api/v0/users/registration", "write", auth=False
)
CONFIRM_REGISTRATION = Operation(
    "ConfirmRegistration", "GET", _CONFIRM, "write", auth=False, redirect_ok=True, secret=True
)
REGISTER_USER = Operation("RegisterUser", "POST", _CONFIRM, "write", auth=False)
FORGOT_PASSWORD = Operation("ForgotPassword", "POST", _FORGOT, "write", auth=False)
VALIDATE_PASSWORD = Operation(
    "ValidatePassword", "GET", "/api/v0/users/password/validate", "read", auth=False, secret=True
)
SET_NEW_PASSWORD = Operation("SetNewPassword", "PUT", _FORGOT, "write", auth=False, secret=True)


class PublicAccount(AdminResource):
    """The methods of `account` that work on a client with no credentials."""

    __slots__ = ()

    async def start_registration(
        self,
        email: str,
        name: str,
        *,
        domain: str | None = None,
        hostname: str | None = None,
        protocol: Literal["http", "https"] | None = None,
        path: str | None = None,
        template_id: str | None = None,
        sender_address: str | None = None,
        additional_info: Mapping[str, Any] | None = None,
    ) -> Registration:
        """Mail a sign-up link. `confirm_registration` and `finish_registration` follow.

        Args:
            domain: The domain to register under. Give it and `hostname`, or `template_id`.
            hostname: The host name to register under.
            path: The page that the link leads to; `confirm_email` by default.
            template_id: A mail template that the vendor has issued.
            additional_info: Any attributes to store on the user.
        """
        if not (template_id or (domain and hostname)):
            raise ValidationError(
                "give template_id, or both domain and hostname", operation=START_REGISTRATION.name
            )
        body = {
            "email": require_text(email, "email"),
            "username": require_text(name, "name"),
            "registration_domain": domain,
            "hostname": hostname,
            "protocol": protocol,
            "registration_path": path,
            "email_template_id": template_id,
            "sender_address": sender_address,
            "additional_info": additional_info,
        }
        reply = await self._session.send(START_REGISTRATION, json=compact(body))
        status = reply.build(int, reply.object().get("status") or 200)
        if not 200 <= status < 300:
            kind = ValidationError if 400 <= status < 500 else OutcomeUnknownError
            message = f"the reply has the status {status} in its body. Check the address"
            raise kind(message, operation=START_REGISTRATION.name, status=reply.status)
        return reply.load(Registration)

    async def confirm_registration(self, confirmation_id: str) -> Confirmation | None:
        """Open the link of a sign-up or an invitation. None if the server only redirects.

        Raises:
            ValidationError: The link has expired.
        """
        require_text(confirmation_id, "confirmation_id")
        query = {"id": confirmation_id}
        return read_confirmation(await self._session.send(CONFIRM_REGISTRATION, query=query))

    async def finish_registration(
        self,
        confirmation_id: str,
        *,
        email: str,
        password: str,
        name: str | None = None,
        new_workspace: str | None = None,
        additional_info: Mapping[str, Any] | None = None,
        send_completion_mail: bool | None = None,
        send_notification: bool | None = None,
        notification_template_id: str | None = None,
        sender_address: str | None = None,
    ) -> str | None:
        """Set the first password, and return the new user's token if the server gives one.

        This client stays as it was: pass the token to `with_token`, or call `auth.login`.

        Args:
            new_workspace: The name of a workspace to create for the user.
        """
        body = {
            "confirmation_id": require_text(confirmation_id, "confirmation_id"),
            "email": require_text(email, "email"),
            "password": require_text(password, "password"),
            "username": name,
            "workspace": new_workspace,
            "additional_info": additional_info,
            "send_password_to_email": send_completion_mail,
            "confirm_email_ack": send_notification,
            "conf_email_template_id": notification_template_id,
            "sender_address": sender_address,
        }
        reply = await self._session.call(REGISTER_USER, json=compact(body))
        return clean_token(reply.get("token"))

    async def start_password_reset(
        self,
        email: str,
        *,
        host: str | None = None,
        path: str | None = None,
        query: str | None = None,
        template_id: str | None = None,
        sender_address: str | None = None,
        exclusive_w_id: str | None = None,
    ) -> bool:
        """Mail the link `{host}/{path}/{reset id}?{query}`. False means an unknown address.

        Do not show that answer to an anonymous visitor: it tells who has an account.

        Args:
            host: With its scheme. By default the vendor's site, but some servers require it.
            path: `reset_password` by default.
        """
        body = {
            "email": require_text(email, "email"),
            "host": host,
            "root_path": path,
            "query_params": query,
            "email_templates_id": template_id,
            "sender_address": sender_address,
            "exclusive_w_id": exclusive_w_id,
        }
        login = self._session.login
        own = login.credentials.email if isinstance(login.credentials, Password) else None
        login.awaits_reset = email.casefold() == (own or "").casefold()
        reply = await self._session.send(FORGOT_PASSWORD, json=compact(body))
        return reply.load(bool, "valid_email")

    async def check_password_reset(self, reset_id: str) -> PasswordReset:
        """The state of a reset, such as whether it has expired."""
        require_text(reset_id, "reset_id")
        reply = await self._session.send(VALIDATE_PASSWORD, query={"id": reset_id})
        return reply.load(PasswordReset)

    async def finish_password_reset(
        self,
        reset_id: str,
        new_password: str,
        *,
        send_completion_mail: bool | None = None,
        send_mail: bool = True,
        template_id: str | None = None,
        sender_address: str | None = None,
        sender_name: str | None = None,
    ) -> None:
        """Set a new password with the id from the mailed link.

        The id does not tell whose it is. If the last reset that this client started was for its
        own address, it logs in with the new password; otherwise see `auth.login(password=...)`.

        Args:
            send_mail: False suppresses the vendor's confirmation mail.
            template_id: The template of the completion mail.
        """
        body = {
            "id": reset_id,
            "new_password": require_text(new_password, "new_password"),
            "confirm_password": new_password,
            "send_password_to_email": send_completion_mail,
            "no_confirm_email": None if send_mail else True,
            "email_templates_id": template_id,
            "sender_address": sender_address,
            "sender_name": sender_name,
        }
        login = self._session.login
        require_text(reset_id, "reset_id")
        if not login.awaits_reset:
            await self._session.call(SET_NEW_PASSWORD, json=compact(body))
            return
        async with login.turn():
            with self._amending(certain=False, password=new_password):
                await self._session.call(SET_NEW_PASSWORD, json=compact(body))
            login.awaits_reset = False

    @contextmanager
    def _amending(self, *, certain: bool, **changes: str) -> Iterator[None]:
        """Have later logins follow the change that the block sends, whatever its outcome."""
        try:
            yield
        except (OutcomeUnknownError, asyncio.CancelledError):
            self._session.login.amend(certain=False, **changes)
            raise
        self._session.login.amend(certain=certain, **changes)


def read_confirmation(reply: Reply) -> Confirmation | None:
    """The user behind a mailed link, or None for the redirect that is meant for a browser."""
    body = reply.json()
    if reply.status >= 300:
        return None
    if dig(body, "user.isElapsed") is True:
        raise ValidationError(
            "the link has expired; have a new one sent",
            operation=reply.operation.name,
            status=reply.status,
        )
    return reply.load(Confirmation, "user")

"""The user's own account: profile, picture, passwords, address and registration."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ...core.auth.credentials import clean_token
from ...core.operation import Operation, compact
from ...core.replies import Reply
from ...core.streams import Sink
from ...errors import OutcomeUnknownError, ValidationError
from ...models._base import dig
from ...models.account import Confirmation, PasswordReset, Profile, Registration
from ...models.users import User
from ...transfers.sources import FileSource
from ...transfers.streaming import OnProgress, download, open_upload
from ...transfers.targets import FileTarget
from ..admin.base import AdminResource, require_text, user_id_of
from .login_changes import amending, change_login

_PICTURE = "/api/v0/userinfo/profilepic"
_CONFIRMATIONS = "/api/v0/users/confirmations"
_CONFIRM = "/api/v0/users/registration/confirm"
_FORGOT = "/api/v0/users/password/forgot"

UPDATE_USER_INFO = Operation("UpdateUserInfo", "PUT", "/api/v0/userinfo", "write")
# A 401 may mean a wrong old password, and a second try would count towards a lock-out.
SET_PASSWORD = Operation("SetPassword", "PUT", "/api/v0/users/password", "write", replay=False)
START_EMAIL_CHANGE = Operation("UpdateUserEmailRequest", "POST", "/api/v0/users/email", "write")
CONFIRM_EMAIL_CHANGE = Operation(
    "ConfirmUserEmail",
    "GET",
    _CONFIRMATIONS + "/{confirmation_id}",
    "write",
    auth=False,
    redirect_ok=True,
    secret=True,
)
FINISH_EMAIL_CHANGE = Operation("UpdateUserEmail", "POST", _CONFIRMATIONS, "write")
UPLOAD_PICTURE = Operation("UploadUserProfilePicture", "POST", _PICTURE, "write")
DELETE_PICTURE = Operation("DeleteUserProfilePicture", "DELETE", _PICTURE, "write")
GET_PICTURE = Operation(
    "GetUserProfilePicture",
    "GET",
    "/api/v0/public/userinfo/profilepic/{user_id}",
    "read",
    auth=False,
)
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

_MAX_PICTURE_SIZE = 5_242_880


class AsyncAccount(AdminResource):
    """The user's own account. Registration and password reset need no credentials.

    Later logins use a changed password, address or user code. After an `OutcomeUnknownError` the
    next login tries the new value and, if that is rejected, the old one: each of them once.
    """

    __slots__ = ()

    async def get(self) -> Profile:
        """The user's profile, roles and groups."""
        return await self._profile()

    async def update(self, *, name: str | None = None, user_code: str | None = None) -> None:
        """Change the user's name or user code, keeping the rest."""
        given = compact({"name": name, "user_code": user_code})
        if not given:
            raise ValidationError("give name or user_code", operation=UPDATE_USER_INFO.name)
        for key, value in given.items():
            require_text(value, key)
        me = await self._profile()
        body = {
            "user_id": me.id,
            "username": name or me.name,
            "email": me.email,
            "user_code": user_code or me.user_code,
        }
        await change_login(
            self._session, UPDATE_USER_INFO, compact(body), **compact({"user_code": user_code})
        )

    async def change_password(self, old_password: str, new_password: str) -> None:
        """Change the password. A wrong `old_password` is sent once only."""
        body = {
            "old_password": require_text(old_password, "old_password"),
            "new_password": require_text(new_password, "new_password"),
            "confirm_password": new_password,
        }
        await self._profile()  # renews an expired token, which the change itself may not do
        await change_login(self._session, SET_PASSWORD, body, password=new_password)

    async def start_email_change(
        self,
        email: str,
        *,
        path: str | None = None,
        send_mail: bool = True,
        template_id: str | None = None,
        sender_address: str | None = None,
        sender_name: str | None = None,
    ) -> str | None:
        """Mail a link to a new address. `confirm_email_change` and `finish_email_change` follow.

        Args:
            path: The page that the link leads to.
            send_mail: False sends no mail, and returns the confirmation id for you to send.
        """
        body = {
            "email": require_text(email, "email"),
            "registration_path": path,
            "no_confirm_email": None if send_mail else True,
            "email_templates_id": template_id,
            "sender_address": sender_address,
            "sender_name": sender_name,
        }
        reply = await self._session.send(START_EMAIL_CHANGE, json=compact(body))
        reply.object()
        return None if send_mail else reply.load(str, "confirmation_id")

    async def confirm_email_change(self, confirmation_id: str) -> Confirmation | None:
        """Open the mailed link, which needs no login. None if the server only redirects.

        Raises:
            ValidationError: The link has expired.
        """
        require_text(confirmation_id, "confirmation_id")
        reply = await self._session.send(CONFIRM_EMAIL_CHANGE, confirmation_id)
        return _confirmation(reply)

    async def finish_email_change(self, confirmation_id: str, *, email: str) -> None:
        """Make the new address the one to log in with.

        Args:
            email: That address, for this client's later logins: the reply does not hold it.
        """
        body = {"confirmation_id": require_text(confirmation_id, "confirmation_id")}
        await change_login(
            self._session, FINISH_EMAIL_CHANGE, body, email=require_text(email, "email")
        )

    async def upload_picture(
        self,
        source: FileSource,
        *,
        filename: str | None = None,
        content_type: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> None:
        """Set the profile picture from a path, bytes or an open file: an image of up to 5 MiB.

        Args:
            filename: The name to send. Bytes need one.
            content_type: The media type to send. By default it is guessed from the file name.
            on_progress: Gets the bytes sent and the total.
        """
        async with open_upload(
            source, filename=filename, content_type=content_type, on_progress=on_progress
        ) as upload:
            if upload.size > _MAX_PICTURE_SIZE:
                raise ValidationError(
                    f"the picture has {upload.size:,} bytes; the limit is {_MAX_PICTURE_SIZE:,}",
                    operation=UPLOAD_PICTURE.name,
                )
            await self._session.call(UPLOAD_PICTURE, upload=upload)

    async def delete_picture(self) -> None:
        """Remove the profile picture.

        Raises:
            ValidationError: There is none.
        """
        await self._session.call(DELETE_PICTURE, json={})

    async def read_picture(self, user: User | Profile | str | None = None) -> bytes:
        """A user's picture, or the default image. Naming the user needs no login."""
        return await download(partial(self._get_picture, user), None)

    async def download_picture(
        self,
        target: FileTarget,
        user: User | Profile | str | None = None,
        *,
        on_progress: OnProgress | None = None,
    ) -> Path | None:
        """`read_picture` into a path, which is replaced whole and returned, or an open file."""
        return await download(partial(self._get_picture, user), target, on_progress=on_progress)

    # These need no credentials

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
        return _confirmation(await self._session.send(CONFIRM_REGISTRATION, query=query))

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
        body = self._begin_reset(
            email, host, path, query, template_id, sender_address, exclusive_w_id
        )
        reply = await self._session.send(FORGOT_PASSWORD, json=body)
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
            with amending(login, certain=False, password=new_password):
                await self._session.call(SET_NEW_PASSWORD, json=compact(body))
            login.awaits_reset = False

    async def _get_picture(self, user: User | Profile | str | None, sink: Sink) -> Reply:
        user_id = user_id_of(await self._profile() if user is None else user)
        return await self._session.send(GET_PICTURE, user_id, sink=sink)


def _confirmation(reply: Reply) -> Confirmation | None:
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

"""The user's own account: profile, picture, password and address."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from ..core.operation import Operation, compact
from ..core.replies import Reply
from ..core.streams import Sink
from ..errors import AuthenticationError, ValidationError
from ..models.account import Confirmation, Profile
from ..models.users import User
from ._admin import require_text, user_id_of
from ._registration import PublicAccount, read_confirmation
from ._transfer import FileSource, FileTarget, OnProgress, download, open_upload

_PICTURE = "/api/v0/userinfo/profilepic"
_CONFIRMATIONS = "/api/v0/users/confirmations"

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

_MAX_PICTURE_SIZE = 5_242_880


class AsyncAccount(PublicAccount):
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
        await self._change(UPDATE_USER_INFO, compact(body), **compact({"user_code": user_code}))

    async def change_password(self, old_password: str, new_password: str) -> None:
        """Change the password. A wrong `old_password` is sent once only."""
        body = {
            "old_password": require_text(old_password, "old_password"),
            "new_password": require_text(new_password, "new_password"),
            "confirm_password": new_password,
        }
        await self._profile()  # renews an expired token, which the change itself may not do
        await self._change(SET_PASSWORD, body, password=new_password)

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
        return read_confirmation(reply)

    async def finish_email_change(self, confirmation_id: str, *, email: str) -> None:
        """Make the new address the one to log in with.

        Args:
            email: That address, for this client's later logins: the reply does not hold it.
        """
        body = {"confirmation_id": require_text(confirmation_id, "confirmation_id")}
        await self._change(FINISH_EMAIL_CHANGE, body, email=require_text(email, "email"))

    async def upload_picture(
        self,
        source: FileSource,
        *,
        filename: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> None:
        """Set the profile picture from a path, bytes or an open file: an image of up to 5 MiB.

        Args:
            filename: Its suffix gives the image's type. Bytes need one.
            on_progress: Gets the bytes sent and the total.
        """
        async with open_upload(source, filename=filename, on_progress=on_progress) as upload:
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

    async def _get_picture(self, user: User | Profile | str | None, sink: Sink) -> Reply:
        user_id = user_id_of(await self._profile() if user is None else user)
        return await self._session.send(GET_PICTURE, user_id, sink=sink)

    async def _change(self, operation: Operation, body: dict[str, Any], **changes: str) -> None:
        """Send a change of credentials while no login can run, as it may end every token."""
        login = self._session.login
        async with login.turn():
            for may_replay in (operation.replay and login.renewable, False):
                grant = await login.grant_in_turn()
                try:
                    with self._amending(certain=True, **changes):
                        await self._session.call(operation, json=body, grant=grant)
                    return
                except AuthenticationError:
                    if not may_replay:
                        raise
                    login.expire(grant)

"""Users: listing, adding, inviting, removing and importing them."""

from __future__ import annotations

import builtins
from collections import Counter
from collections.abc import Iterable

from attrs import asdict, evolve

from ...core.callbacks import collect
from ...core.operation import Operation, compact
from ...core.replies import Reply
from ...core.tasks import in_thread
from ...errors import NotFoundError, PartialFailureError, Problem, ValidationError
from ...models.account import Profile
from ...models.users import AddedUser, Group, Invitation, Invitee, User
from ...models.workspaces import Workspace
from ...transfers.sources import FileSource, read_source
from ...transfers.streaming import OnProgress, open_upload
from ..base import require_many
from . import user_csv
from .base import AdminResource, require_text, user_id_of

GET_USERS = Operation(
    "GetUsersInWorkspace", "GET", "/api/v0/workspaces/{workspace_id}/users", "read"
)
ADD_USER = Operation("AddUser", "POST", "/api/v0/users", "write")
REMOVE_USER = Operation("RemoveUser", "DELETE", "/api/v0/users", "write")
INVITE_USERS = Operation("UserInvite", "POST", "/api/v0/userinvite", "write")
RESET_PASSWORD = Operation("ResetUserPassword", "POST", "/api/v0/users/password/reset", "write")
IMPORT_USERS = Operation("UserImport", "POST", "/api/v0/userimport", "write")


class AsyncUsers(AdminResource):
    """The users of a workspace. Name one by its id, or give the `User` itself."""

    __slots__ = ()

    async def list(
        self, workspace: Workspace | str | None = None, *, admin_only: bool = False
    ) -> builtins.list[User]:
        """A workspace's users, each once. They have no addresses: see `groups.members`."""
        reply = await self._session.send(
            GET_USERS, await self._workspace_id(workspace), query={"admin_only": admin_only or None}
        )
        buckets = (reply.build(list[User], bucket) for bucket in reply.object().values())
        return list({user.id: user for bucket in buckets for user in bucket}.values())

    async def find(self, *, email: str) -> User | None:
        """The user of this workspace who has exactly this address, or None.

        The whole address must match: `sato@example.com` does not find `asato@example.com`. Upper
        and lower case count as the same, unless they tell two users apart.

        Raises:
            ValidationError: Several users share the address. The message lists their ids.
        """
        return await self._catalog.directory.find(require_text(email, "email").strip())

    async def add(
        self,
        email: str,
        group: Group | str,
        *,
        name: str | None = None,
        user_code: str | None = None,
        exclusive_w_id: str | None = None,
        password: str | None = None,
        inviter: User | Profile | str | None = None,
        send_mail: bool = True,
        send_completion_mail: bool | None = None,
        send_notification: bool | None = None,
        notification_template_id: str | None = None,
        sender_address: str | None = None,
        sender_name: str | None = None,
    ) -> AddedUser:
        """Put a new or existing user into a group. A new one needs `invite` next, or `password`.

        Args:
            user_code: Tells apart users who share one address.
            exclusive_w_id: Confines the user to the workspace with this id.
            password: The first password. It implies `send_mail=False`.
            inviter: The user whose workspace supplies the password policy.
            send_mail: False skips the confirmation mail.
        """
        body = {
            "email": require_text(email, "email"),
            "username": name,
            "user_code": user_code,
            "exclusive_w_id": exclusive_w_id,
            "tmp_password": None if password is None else require_text(password, "password"),
            "no_confirm_email": None if send_mail and password is None else True,
            "invitor_id": None if inviter is None else user_id_of(inviter),
            "send_password_to_email": send_completion_mail,
            "confirm_email_ack": send_notification,
            "conf_email_template_id": notification_template_id,
            "sender_address": sender_address,
            "sender_name": sender_name,
        }
        body |= await self._membership(group)
        return (await self._session.send(ADD_USER, json=compact(body))).load(AddedUser)

    async def remove(self, user: User | Profile | str, group: Group | str) -> None:
        """Take a user out of a group. The account stays, but its application roles go too."""
        body = {"u_id": user_id_of(user), **await self._membership(group)}
        await self._session.call(REMOVE_USER, json=body)

    async def invite(
        self,
        users: Iterable[str | Invitee | User],
        *,
        domain: str | None = None,
        path: str | None = None,
        send_mail: bool = True,
        template_id: str | None = None,
        sender_address: str | None = None,
    ) -> builtins.list[Invitation]:
        """Invite users whom `add` has added.

        Args:
            users: Addresses, or an `Invitee` to repeat a `user_code` or an `exclusive_w_id`.
            domain: The host name in the link, without a scheme.
            path: The page that the link leads to; `confirm_email` by default.
            send_mail: False sends no mail, so that you can send each `confirmation_id` yourself.

        Raises:
            PartialFailureError: Some or all were not invited. `problems` has their addresses as
                `reference_id`, and `result` lists the invitations that were made.
        """
        invitees = [_invitee(user) for user in await collect(require_many(users, "users"))]
        if not invitees:
            return []
        invitees = list(dict.fromkeys(invitees))
        body = {
            "users": [compact(asdict(invitee)) for invitee in invitees],
            "domain": domain,
            "invitation_path": path,
            "no_confirm_email": None if send_mail else True,
            "email_templates_id": template_id,
            "sender_address": sender_address,
        }
        await self._session.enter_workspace()
        return _invitations(await self._session.send(INVITE_USERS, json=compact(body)), invitees)

    async def reset_password(
        self,
        email: str,
        *,
        host: str | None = None,
        path: str | None = None,
        query: str | None = None,
        template_id: str | None = None,
        sender_address: str | None = None,
        exclusive_w_id: str | None = None,
    ) -> None:
        """As a workspace administrator, mail a user a link with which to set a new password.

        The options are those of `account.start_password_reset`. `template_id` needs `host`.

        Raises:
            NotFoundError: The server says that it does not know the address.
        """
        if template_id is not None and host is None:
            raise ValidationError("template_id needs host, such as 'https://app.example.com'")
        body = self._begin_reset(
            email, host, path, query, template_id, sender_address, exclusive_w_id
        )
        await self._session.enter_workspace()
        answer = (await self._session.send(RESET_PASSWORD, json=body)).json()
        # The reply is not published. If it is that of ForgotPassword, this is its refusal.
        if isinstance(answer, dict) and answer.get("valid_email") is False:
            raise NotFoundError("no user has this address", operation=RESET_PASSWORD.name)

    async def import_csv(
        self,
        source: FileSource,
        *,
        encoding: str | None = None,
        send_encoding: str | None = "utf-8",
        filename: str = "users.csv",
        content_type: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> None:
        """Load users from a CSV file. The server reports no result per row: check the members.

        The columns are Email, UserName, Password, GroupDisplayIDs, RoleDisplayIDs and IsDelete.
        Any but Email may be left out, and is then sent empty.

        Args:
            source: A path, bytes or an open file.
            encoding: The file's encoding. By default it is detected.
            send_encoding: The encoding to send. None sends the bytes as they are, unchecked.
            content_type: The media type to send. By default it is guessed from `filename`.
            on_progress: Gets the bytes sent and the total.

        Raises:
            ValidationError: The file is faulty, and was not sent. No password is shown.
        """
        if send_encoding is not None:
            data, _ = await read_source(source)
            source = await in_thread(user_csv.prepare, data, encoding, send_encoding)
        elif encoding is not None:
            raise ValidationError("encoding has no effect when send_encoding is None; leave it out")
        workspace_id = await self._session.workspace_id()
        async with open_upload(
            source,
            filename=filename,
            content_type=content_type,
            fields=lambda name: {"current_workspace_id": workspace_id, "filename": name},
            on_progress=on_progress,
        ) as upload:
            await self._session.enter_workspace()  # the file names groups and roles by display id
            await self._session.call(IMPORT_USERS, upload=upload)

    async def _membership(self, group: Group | str) -> dict[str, str]:
        group_id = await self._group_id(group)
        await self._session.enter_workspace()
        return compact({"g_id": group_id, "w_id": self._session.login.workspace_id})


def _invitee(user: str | Invitee | User) -> Invitee:
    if isinstance(user, User):
        if not user.email:
            raise ValidationError(
                f"user {user.id} has no address, as users.list() gives none. Give the address, or "
                "a user from groups.members()"
            )
        user = Invitee(user.email, user_code=user.user_code)
    invitee = user if isinstance(user, Invitee) else Invitee(user)
    return evolve(invitee, email=require_text(invitee.email, "each address"))


def _invitations(reply: Reply, invitees: list[Invitee]) -> list[Invitation]:
    """The invitations, if the reply accounts for every address with a success."""
    made, failed = [], []
    unanswered = Counter(invitee.email.casefold() for invitee in invitees)
    for entry in reply.load(list[Invitation]):
        unanswered[entry.email.casefold()] -= 1
        status = entry.raw.get("stats")
        if status == 200 or (status is None and entry.confirmation_id):
            made.append(entry)
        else:
            failed.append((entry.email, "no such user" if status == 400 else f"status {status}"))
    failed += [
        (invitee.email, "no answer, so the mail may have gone out")
        for invitee in invitees
        if unanswered[invitee.email.casefold()] > 0
    ]
    if not failed:
        return made
    problems = [Problem(message=f"{email}: {why}", reference_id=email) for email, why in failed]
    error = PartialFailureError(
        f"{len(made)} of {len(invitees)} were invited "
        f"({'; '.join(problem.message for problem in problems[:3])}). Add each user first, "
        "repeat any user_code or exclusive_w_id, and invite only those in `problems` again",
        operation=INVITE_USERS.name,
        status=reply.status,
        problems=problems,
    )
    error.result = made
    raise error

"""The roles of users and groups."""

from __future__ import annotations

from collections.abc import Iterable

from ...core.callbacks import collect
from ...core.operation import Operation, require_id
from ...errors import ValidationError
from ...models._codecs import is_internal_id
from ...models._text import show
from ...models.account import Profile
from ...models.users import Group, User
from ...models.workspaces import Application
from ..base import id_of, require_many
from .base import AdminResource, user_id_of

_APP = "/api/v0/applications/{app_id}"
_GROUP_ROLES = "/api/v0/grouproles/{group_id}"

ADD_ROLE_TO_USER = Operation("AddRoleToUser", "POST", _APP + "/userroles", "write")
REMOVE_ROLE_FROM_USER = Operation("RemoveRoleFromUser", "DELETE", _APP + "/userroles", "write")
GET_ROLE_USERS = Operation("GetRoleUsers", "GET", _APP + "/roleusers/{role_id}", "read")
# PUT adds and POST replaces, the reverse of the custom.
ADD_GROUP_ROLES = Operation("AddGroupRoles", "PUT", _GROUP_ROLES, "write")
REPLACE_GROUP_ROLES = Operation("UpdateGroupRoles", "POST", _GROUP_ROLES, "write")


class AsyncRoles(AdminResource):
    """The roles of users and groups. A role is named by its application and its display id."""

    __slots__ = ()

    async def users(self, app: Application | str, role: str) -> list[User]:
        """The users who hold a role. Those who hold it through a group may not be listed."""
        ids = await self._name(app, role)
        reply = await self._read_in_workspace(lambda: self._session.send(GET_ROLE_USERS, *ids))
        return reply.load(list[User], "role_users")

    async def add_to_user(
        self, user: User | Profile | str, app: Application | str, role: str
    ) -> None:
        """Give a user a role."""
        await self._change_user(ADD_ROLE_TO_USER, user_id_of(user), app, role)

    async def remove_from_user(
        self, user: User | Profile | str, app: Application | str, role: str
    ) -> None:
        """Take a role from a user."""
        await self._change_user(REMOVE_ROLE_FROM_USER, user_id_of(user), app, role)

    async def add_to_group(
        self, group: Group | str, roles: Iterable[tuple[Application | str, str]]
    ) -> None:
        """Give a group more roles, as pairs of application and role. It keeps those it has."""
        if entries := await self._entries(roles):
            await self._change_group(ADD_GROUP_ROLES, group, entries)

    async def replace_for_group(
        self,
        group: Group | str,
        roles: Iterable[tuple[Application | str, str]],
        *,
        allow_empty: bool = False,
    ) -> None:
        """Make these the group's only roles. It loses all others, in every application.

        Args:
            roles: Pairs of application and role.
            allow_empty: Accept an empty `roles`, which takes every role away.
        """
        entries = await self._entries(roles)
        if not entries and not allow_empty:
            raise ValidationError(
                "roles is empty, which would take every role from the group; if you mean that, "
                "pass allow_empty=True",
                operation=REPLACE_GROUP_ROLES.name,
            )
        await self._change_group(REPLACE_GROUP_ROLES, group, entries)

    async def _name(self, app: Application | str, role: str) -> tuple[str, str]:
        """The two display ids: these routes are not known to take internal ones."""
        name, role = id_of(app, "app"), require_id(role, "role")
        if self._session.pinned or is_internal_id(name):
            found = await self._catalog.locator.application(name)
            name = found.display_id or found.id
        return name, role

    async def _entries(
        self, roles: Iterable[tuple[Application | str, str]]
    ) -> list[dict[str, str]]:
        entries = []
        for pair in await collect(require_many(roles, "roles")):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValidationError(f"roles takes pairs like ('Shop', 'ADMIN'), not {show(pair)}")
            app_id, role_id = await self._name(*pair)
            entries.append({"app_id": app_id, "role_id": role_id})
        return entries

    async def _change_user(
        self, operation: Operation, user_id: str, app: Application | str, role: str
    ) -> None:
        app_id, role_id = await self._name(app, role)
        await self._session.enter_workspace()
        await self._session.call(operation, app_id, json={"user_id": user_id, "role_id": role_id})

    async def _change_group(
        self, operation: Operation, group: Group | str, entries: list[dict[str, str]]
    ) -> None:
        group_id = await self._group_id(group)
        await self._session.enter_workspace()
        await self._session.call(operation, group_id, json={"group_roles": entries})

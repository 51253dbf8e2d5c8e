"""What the administration resources share: the current workspace, and groups by display id."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar

from ...core.auth.credentials import Password
from ...core.auth.login import GET_WORKSPACES, find_workspace
from ...core.operation import compact
from ...core.workspace import GET_USER_INFO
from ...errors import NotFoundError, ValidationError
from ...models._choices import UnknownName
from ...models._codecs import is_internal_id
from ...models._plain import plain
from ...models._text import show, suggest
from ...models.account import Profile
from ...models.users import Group, User
from ...models.workspaces import Application, Workspace
from ..base import Resource, id_of
from ..directory import GET_GROUP_TREE, group_tree

T = TypeVar("T")


class AdminResource(Resource):
    """A resource with routes that act on whichever workspace the user has selected."""

    __slots__ = ()

    async def _profile(self) -> Profile:
        return (await self._session.send(GET_USER_INFO)).load(Profile)

    async def _workspaces(self) -> list[Workspace]:
        return (await self._session.send(GET_WORKSPACES)).load(list[Workspace], "workspaces")

    async def _workspace_id(self, workspace: Workspace | str | None) -> str:
        if workspace is None:
            return await self._session.workspace_id()
        name = id_of(workspace, "workspace")
        return name if is_internal_id(name) else find_workspace(await self._workspaces(), name).id

    def _read_in_workspace(self, read: Callable[[], Awaitable[T]]) -> Awaitable[T]:
        return self._session.read_in_workspace(read, select=True)

    async def _group_id(self, group: Group | str) -> str:
        name = id_of(group, "group")
        if isinstance(group, Group) or (is_internal_id(name) and not self._session.pinned):
            return name

        def find(tree: Group) -> str:
            if found := tree.find(name):
                return found.id
            known = {g.name: g.display_id or g.id for g in tree.walk()}
            hint = suggest(known.get(name, name), (g.display_id or g.id for g in tree.walk()))
            raise UnknownName(
                f"the workspace has no group {show(name)}. {hint}",
                partial(NotFoundError, operation=GET_GROUP_TREE.name),
            )

        return await self._catalog.using("groups", partial(group_tree, self._session), find)

    def _begin_reset(
        self,
        email: str,
        host: str | None,
        path: str | None,
        query: str | None,
        template_id: str | None,
        sender_address: str | None,
        exclusive_w_id: str | None,
    ) -> dict[str, Any]:
        """The body that asks for a reset mail. It notes whether the password is the client's."""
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
        return compact(body)

    async def _app_address(self, app: Application | str) -> str:
        return await self._catalog.locator.app_address(id_of(app, "app"))


def require_text(value: object, name: str) -> str:
    """Refuse anything but text. The value stays out of the message, as it may be a secret."""
    value = plain(value)
    if isinstance(value, str) and value.strip():
        return value
    raise ValidationError(f"{name} must be a non-empty str")


def user_id_of(user: User | Profile | str) -> str:
    """A user's id, which an address cannot stand in for."""
    user_id = id_of(user, "user")
    if "@" in user_id:
        raise ValidationError(
            "user must be a User or its id, not an address; find it with users.find(email=...)"
        )
    return user_id

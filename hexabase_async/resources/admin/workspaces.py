"""Workspaces."""

from __future__ import annotations

import builtins

from attrs import evolve

from ...core.auth.login import find_workspace
from ...core.operation import Operation
from ...errors import NotFoundError, ValidationError
from ...models.workspaces import PasswordPolicy, Workspace, WorkspaceFeatures, WorkspaceUsage
from ..base import id_of
from .base import AdminResource, require_text

_WORKSPACE = "/api/v0/workspaces/{workspace_id}"

CREATE_WORKSPACE = Operation("CreateNewWorkspace", "POST", "/api/v0/workspaces", "write")
GET_PASSWORD_POLICY = Operation("GetPasswordPolicy", "GET", _WORKSPACE + "/password-policy", "read")
GET_FEATURES = Operation("GetWorkspaceFunctionality", "GET", _WORKSPACE + "/functionality", "read")
GET_USAGE = Operation("GetWorkspaceUsage", "GET", _WORKSPACE + "/usages", "read")


class AsyncWorkspaces(AdminResource):
    """Workspaces. An optional `workspace` is an id or a name, and by default the client's own."""

    __slots__ = ()

    async def list(self) -> builtins.list[Workspace]:
        """The workspaces that the user can use."""
        return await self._workspaces()

    async def current(self) -> Workspace:
        """The workspace that the client was given or has selected, or else the user's current one.

        `account.get()` tells which one the server has selected at this moment.

        Raises:
            NotFoundError: The user has none.
        """
        if self._session.pinned:
            current: str | None = await self._session.workspace_id()
        else:
            current = (await self._profile()).workspace_id
        if current is None:
            raise NotFoundError("the user has no current workspace; call workspaces.select()")
        return find_workspace(await self._workspaces(), current)

    async def select(self, workspace: Workspace | str) -> None:
        """Work in another workspace from now on, after later logins too.

        Existing handles follow, but a scan or bulk write that is running stops. The choice is
        probably stored for the user, so it also moves that user's other programs.

        Raises:
            NotFoundError: The user has no such workspace. The client stays where it was.
            ValidationError: Several have this name, or the client was made by `with_token`.
        """
        if self._session.guest:
            raise ValidationError(
                "a client made by with_token does not select a workspace, which would move the "
                "end user's other sessions. Once the user has selected it, work there with "
                "with_token(token, workspace=...)"
            )
        wanted, login = id_of(workspace, "workspace"), self._session.login
        async with login.turn():
            await login.select(wanted)
            self._catalog.clear()

    async def create(self, name: str) -> Workspace:
        """Create a workspace. Call `select` to work in it.

        Raises:
            PermissionDeniedError: `features().create_workspace` does not allow this user to.
        """
        body = {"name": require_text(name, "name")}
        try:
            reply = await self._session.send(CREATE_WORKSPACE, json=body)
        finally:
            self._session.login.select_again()  # the server may have made the new one current
        return evolve(reply.load(Workspace), name=name)

    async def password_policy(self, workspace: Workspace | str | None = None) -> PasswordPolicy:
        """The rules for passwords and lock-outs."""
        reply = await self._session.send(GET_PASSWORD_POLICY, await self._workspace_id(workspace))
        body = reply.object()
        if not any(key.startswith("use_") for key in body):
            raise reply.unreadable("the reply holds no rules")
        in_force = {k: v for k, v in body.items() if body.get("use_" + k.removesuffix("_type"))}
        return evolve(reply.build(PasswordPolicy, in_force), raw=body)

    async def features(self, workspace: Workspace | str | None = None) -> WorkspaceFeatures:
        """The features that are switched on."""
        reply = await self._session.send(GET_FEATURES, await self._workspace_id(workspace))
        return reply.load(WorkspaceFeatures)

    async def usage(self, workspace: Workspace | str | None = None) -> WorkspaceUsage:
        """What is used, against the plan's quotas."""
        reply = await self._session.send(GET_USAGE, await self._workspace_id(workspace))
        return reply.load(WorkspaceUsage, "usage")

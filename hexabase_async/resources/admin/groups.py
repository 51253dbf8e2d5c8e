"""Groups, their tree and their members."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from attrs import evolve, frozen

from ...core.operation import Operation, compact, require_count
from ...core.replies import Reply
from ...errors import NotFoundError, ValidationError
from ...models.pages import Page
from ...models.users import Group, User
from ...paging.pager import AsyncPager
from ...paging.sources import ServedPage
from ..base import id_of
from ..directory import GET_MEMBERS, MAX_PAGE_SIZE, group_tree
from .base import AdminResource, require_text

_GROUP = "/api/v0/groups/{group_id}"
_IN_WORKSPACE = "/api/v0/workspaces/{workspace_id}/groups"

GET_GROUP = Operation("GetGroup", "GET", _GROUP, "read")
CREATE_GROUP = Operation("CreateGroup", "POST", "/api/v0/groups/{parent_group_id}", "write")
CREATE_TOP_GROUP = Operation("CreateTopGroup", "POST", _IN_WORKSPACE, "write")
UPDATE_GROUP = Operation("UpdateGroup", "PUT", _GROUP, "write")
DELETE_GROUP = Operation("DeleteGroup", "DELETE", _GROUP, "write")
GET_ALL_MEMBERS = Operation(
    "GetAllUsersInWorkspace", "GET", "/api/v0/users/all/g/{group_id}", "read"
)


class AsyncGroups(AdminResource):
    """Groups. Name one by its display id or its internal id, or give the `Group` itself.

    Raises:
        NotFoundError: The workspace has no such group.
    """

    __slots__ = ()

    async def tree(self) -> Group:
        """The top group, with every other below it. `walk()` visits them all."""
        return await group_tree(self._session)

    async def get(self, group: Group | str) -> Group:
        """A group, with the groups directly below it."""
        reply = await self._session.send(GET_GROUP, await self._group_id(group))
        children = reply.build(list[Group], reply.object().get("children"))
        return evolve(reply.load(Group, "group"), children=tuple(children))

    async def create(
        self, name: str, *, display_id: str, parent: Group | str | None = None
    ) -> Group:
        """Create a group below `parent`, by default directly below the top group."""
        body = {"name": require_text(name, "name"), "display_id": id_of(display_id, "display_id")}
        if parent is None:
            operation, owner = CREATE_TOP_GROUP, await self._session.workspace_id()
        else:
            operation, owner = CREATE_GROUP, await self._group_id(parent)
            await self._session.enter_workspace()
        return (await self._session.send(operation, owner, json=body)).load(Group, "group")

    async def update(
        self, group: Group | str, *, name: str | None = None, display_id: str | None = None
    ) -> Group:
        """Change a group's name or display id, keeping the other, and return the group."""
        given: dict[str, Any] = compact({"name": name, "display_id": display_id})
        if not given:
            raise ValidationError("give name or display_id", operation=UPDATE_GROUP.name)
        given = {key: require_text(value, key) for key, value in given.items()}
        changed = evolve(await self.get(group), **given)
        body = compact({"name": changed.name, "display_id": changed.display_id})
        try:
            await self._session.call(UPDATE_GROUP, changed.id, json=body)
        except NotFoundError:  # the group exists, so this server has the other published route
            other = evolve(UPDATE_GROUP, path=_IN_WORKSPACE + "/{group_id}")
            workspace_id = await self._session.workspace_id()
            await self._session.call(other, workspace_id, changed.id, json=body)
        finally:
            if display_id is not None:
                self._catalog.forget("groups")
        return changed

    async def delete(self, group: Group | str) -> None:
        """Delete a group. The vendor does not say what becomes of its members and subgroups."""
        group_id = await self._group_id(group)
        try:
            await self._session.call(DELETE_GROUP, group_id)
        finally:
            self._catalog.forget("groups")

    def members(
        self,
        group: Group | str,
        *,
        recursive: bool = False,
        name: str | None = None,
        email: str | None = None,
        user_code: str | None = None,
        include_roles: bool = True,
        limit: int | None = None,
        page_size: int = MAX_PAGE_SIZE,
    ) -> AsyncPager[User]:
        """A group's members, as a pager. Nothing is sent until you use it.

        The server applies the filters `name`, `email` and `user_code`. It may match part of a
        value, and an older one ignores them: for an exact address, use `users.find`.

        If the number of members changes between two pages, the pager reads the list again and gives
        those that it skipped. It raises `ConflictError` if the list keeps changing. It cannot
        notice one member leaving while another joins.

        Args:
            recursive: Include the members of every group below.
            include_roles: False leaves `User.roles` out, which is faster.
            limit: The most members to give.
            page_size: Members per request, 100 at most.
        """
        id_of(group, "group")
        if (page_size := require_count(page_size, "page_size")) > MAX_PAGE_SIZE:
            raise ValidationError(f"page_size must be at most {MAX_PAGE_SIZE}, not {page_size}")
        filters = compact({"username": name, "email": email, "user_code": user_code})
        for key, value in filters.items():
            require_text(value, key.replace("username", "name"))
        query = {**filters, "recursive": recursive, "role": include_roles, "total": True}

        async def fetch(page: int, size: int) -> Reply:
            paging = {"page": page, "limit": size}
            return await self._session.send(
                GET_MEMBERS, await self._group_id(group), query=query | paging
            )

        return AsyncPager(self._session, _MemberSource(fetch), page_size=page_size, limit=limit)

    async def members_unpaged(self, group: Group | str, *, recursive: bool = False) -> Page[User]:
        """A group's members from the route that the vendor has deprecated. Prefer `members`.

        It cannot page: compare the list's length with its `total`.
        """
        reply = await self._session.send(
            GET_ALL_MEMBERS, await self._group_id(group), query={"recursive": recursive}
        )
        total = _total(reply, "totalMembers")
        return Page(reply.load(list[User], "members"), number=1, total=total)


@frozen
class _MemberSource:
    _fetch: Callable[[int, int], Awaitable[Reply]]

    async def fetch(self, page: int, size: int) -> Reply:
        return await self._fetch(page, size)

    def parse(self, reply: Reply) -> ServedPage:
        users = reply.load(list[User], "members")
        total, distinct = _total(reply, "total_members"), {user.id: user for user in users}
        if len(distinct) == total:  # everyone, though some may be listed once for each group
            users = list(distinct.values())
        return ServedPage(users, total, [user.id for user in users])

    async def build(self, rows: Sequence[Any]) -> Sequence[User]:
        return rows


def _total(reply: Reply, key: str) -> int | None:
    total = reply.object().get(key)
    return None if total is None else reply.build(int, total)

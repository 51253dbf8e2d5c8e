"""The groups and members of a workspace, and finding a user by e-mail address."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from attrs import frozen

from ..core.operation import Operation
from ..core.replies import Reply
from ..core.session import Session
from ..core.workspace import WorkspaceSession
from ..errors import PermissionDeniedError, ValidationError
from ..models._text import show
from ..models.groups import Group
from ..models.users import User
from ..paging.offsets import Rows
from ..paging.pager import AsyncPager
from .cache import FRESH_SECONDS, Cache

GET_GROUP_TREE = Operation("GetGroupTree", "GET", "/api/v0/grouptree", "read")
GET_MEMBERS = Operation("GetUsersInGroup", "GET", "/api/v0/groups/{group_id}/users", "read")

MAX_PAGE_SIZE = 100

_SINGLE_LOOKUPS = 3  # in a minute. For more addresses, one listing of everyone is cheaper.


async def group_tree(session: WorkspaceSession, *, select: bool = True) -> Group:
    """The top group of the client's workspace."""
    reply = await session.read_in_workspace(partial(session.send, GET_GROUP_TREE), select=select)
    roots = reply.load(list[Group], "result")
    if len(roots) != 1:
        raise reply.unreadable(f"the reply holds {len(roots)} trees of groups, not one")
    return roots[0]


def members(
    session: Session,
    group_id: Callable[[], Awaitable[str]],
    query: Mapping[str, Any],
    page_size: int = MAX_PAGE_SIZE,
    limit: int | None = None,
) -> AsyncPager[User]:
    """A pager over GetUsersInGroup."""

    async def fetch(page: int, size: int) -> Reply:
        paging = {"total": True, "page": page, "limit": size}
        return await session.send(GET_MEMBERS, await group_id(), query={**query, **paging})

    return AsyncPager(session, _Members(fetch), page_size=page_size, limit=limit)


def member_total(reply: Reply, key: str) -> int | None:
    """The size of a group, if the reply gives it."""
    total = reply.object().get(key)
    return None if total is None else reply.build(int, total)


@frozen
class Directory:
    """Finds the users of the client's workspace by their addresses."""

    _session: WorkspaceSession
    _cache: Cache

    async def find(self, email: str, *, roles: bool = True) -> User | None:
        """The user who has exactly this address now."""
        found = _only(email, await self._list(email, roles))
        # The server's filter may heed case, or read the + in an address as part of a pattern.
        return found or _only(email, await self._list(None, roles))

    async def user_id(self, email: str) -> str | None:
        """The id for an address in a write or a filter, from the cache if it is there."""
        store, key = self._cache.store, ("user", email)
        if known := store.get(key, FRESH_SECONDS):
            return str(known)
        try:
            user = await self._look_up(email)
        except PermissionDeniedError as error:
            raise PermissionDeniedError(
                f"this user may not list the workspace's members, so the address {show(email)} "
                "cannot be looked up. Give the user's id instead",
                operation=error.operation,
                status=error.status,
            ) from error
        if user:
            store.put(key, user.id)
        return user.id if user else None

    async def _look_up(self, email: str) -> User | None:
        async def among_everyone() -> User | None:
            everyone = await self._cache.get("users", self._everyone)
            return _only(email, everyone.get(email.lower(), ()))

        asked = self._cache.store.get("asked", FRESH_SECONDS)
        if asked is None:
            self._cache.store.put("asked", asked := set())
        asked.add(email)
        if len(asked) > _SINGLE_LOOKUPS and (user := await among_everyone()):
            return user
        alike = await self._cache.get(("like", email), partial(self._list, email, False), 0)
        return _only(email, alike) or await among_everyone()

    async def _everyone(self) -> dict[str, list[User]]:
        by_address: dict[str, list[User]] = {}
        for user in await self._list(None, False):
            by_address.setdefault((user.email or "").lower(), []).append(user)
        return by_address

    async def _list(self, email: str | None, roles: bool) -> list[User]:
        async def top_group() -> str:
            tree = partial(group_tree, self._session, select=False)
            return (await self._cache.get("groups", tree)).id

        query = {"email": email, "recursive": True, "role": roles}
        return await members(self._session, top_group, query).all()


def _only(email: str, users: Iterable[User]) -> User | None:
    """The one user with this whole address. Case matters only where it tells two apart."""
    alike = {user.id: user for user in users if (user.email or "").lower() == email.lower()}
    found = [user for user in alike.values() if user.email == email] or list(alike.values())
    if len(found) > 1:
        ids = " or ".join(f"{user.id!r} ({user.user_code or user.name})" for user in found)
        raise ValidationError(f"several users have the address {show(email)}; use the id, {ids}")
    return found[0] if found else None


@frozen
class _Members:
    _fetch: Callable[[int, int], Awaitable[Reply]]

    async def fetch(self, page: int, size: int) -> Reply:
        return await self._fetch(page, size)

    def parse(self, reply: Reply) -> Rows:
        users = reply.load(list[User], "members")
        return Rows(users, member_total(reply, "total_members"), [user.id for user in users])

    async def build(self, rows: Sequence[Any]) -> Sequence[User]:
        return rows

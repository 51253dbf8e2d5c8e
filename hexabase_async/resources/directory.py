"""The groups and members of a workspace, and finding a user by e-mail address."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import count

from attrs import frozen

from ..core.operation import Operation
from ..core.replies import reworded
from ..core.workspace import WorkspaceSession
from ..errors import PermissionDeniedError, ValidationError
from ..models._text import show
from ..models.users import Group, User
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

    async def members(self) -> list[User]:
        """Everyone in the workspace now, some perhaps more than once."""
        return await self._list(None, False)

    async def user_id(self, email: str) -> str | None:
        """The id for an address in a write or a filter, from the cache if it is there."""
        store, key = self._cache.store, ("user", email)
        if known := store.get(key, FRESH_SECONDS):
            return str(known)
        try:
            user = await self._look_up(email)
        except PermissionDeniedError as error:
            raise reworded(
                error,
                f"this user may not list the workspace's members, so the address {show(email)} "
                "cannot be looked up. Give the user's id instead",
            ) from error
        if user:
            store.put(key, user.id)
        return user.id if user else None

    async def unique_names(self) -> dict[str, str]:
        """By user id, the names that stand for one user only in a row."""
        names = {user.id: user.name for user in await self._list(None, False)}
        # A row joins names by commas, so a name that holds one reads as the names of others.
        uses = Counter(part.strip() for name in names.values() for part in name.split(","))
        return {id: name for id, name in names.items() if name and uses[name] == 1}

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
        """The members of all groups. No total is used: one may count a user in each group."""
        top = await self._cache.get("groups", partial(group_tree, self._session, select=False))
        query = {"email": email, "recursive": True, "role": roles, "limit": MAX_PAGE_SIZE}
        found: list[User] = []
        previous: list[User] = []
        for page in count(1):
            reply = await self._session.send(GET_MEMBERS, top.id, query={**query, "page": page})
            users = reply.load(list[User], "members")
            found += users
            # A server that is older than paging repeats its whole list.
            if len(users) != MAX_PAGE_SIZE or users == previous:
                break
            previous = users
        return found


def _only(email: str, users: Iterable[User]) -> User | None:
    """The one user with this whole address. Case matters only where it tells two apart."""
    alike = {user.id: user for user in users if (user.email or "").lower() == email.lower()}
    found = [user for user in alike.values() if user.email == email] or list(alike.values())
    if len(found) > 1:
        ids = " or ".join(f"{user.id!r} ({user.user_code or user.name})" for user in found)
        raise ValidationError(f"several users have the address {show(email)}; use the id, {ids}")
    return found[0] if found else None

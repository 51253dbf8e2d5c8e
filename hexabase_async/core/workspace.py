"""Staying in one workspace, although the selection lives on the server and others can change it."""

from __future__ import annotations

import base64
import copy
import re
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

import orjson
from attrs import Factory, define

from ..errors import (
    HexabaseError,
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    ValidationError,
    WorkspaceError,
)
from ..models._base import dig
from .auth.credentials import Credentials, FixedToken, Password
from .auth.login import GET_WORKSPACES, SELECT_WORKSPACE
from .http.transport import Transport
from .operation import Operation
from .polling import Polling
from .replies import Reply
from .session import Session
from .tasks import Memo

T = TypeVar("T")

GET_USER_INFO = Operation("GetUserInfo", "GET", "/api/v0/userinfo", "read")

_IN_A_WORKSPACE = re.compile("/(applications|datastores|items|files|groups)/")
_MAX_READS = 3
_DRAIN_SECONDS = 5.0


@define(repr=False)
class Hold:
    """Where a run began.

    Attributes:
        by_name: Its requests carry only display ids, so a switch would redirect them.
        settled: The server has confirmed the workspace, or has answered one of its requests.
        addresses: The ids that it uses, by the caller's names for application and datastore.
    """

    client: WorkspaceSession
    credentials: Credentials | None
    workspace_id: str | None
    by_name: bool
    settled: bool = False
    addresses: dict[tuple[str, str], tuple[str, str]] = Factory(dict)


@define
class _Tally:
    """What a session shares with its held copies."""

    seen: str | None = None  # the last known selection, for a client without a workspace
    returns: int = 0  # how often another program's switch has been undone
    by_name: set[object] = Factory(set)  # requests in flight that a switch would redirect


class WorkspaceSession(Session):
    """A session that tells a refusal caused by the selected workspace from any other.

    Attributes:
        on_workspace: Called with the id of the workspace that the client is found to work in.
        hold: Set on a copy made by `held`.
    """

    def __init__(
        self,
        transport: Transport,
        credentials: Credentials | None,
        workspace: str | None,
        *,
        guest: bool = False,
        reselect: bool = False,
    ) -> None:
        super().__init__(transport, credentials, workspace, guest=guest)
        self.on_workspace: Callable[[str], None] = lambda _: None
        self._reselect = reselect
        self.hold: Hold | None = None
        self._tally = _Tally()
        self._selections: Memo[str | None] = Memo(self.pools, keep=False)

    @property
    def pinned(self) -> bool:
        """Whether the client is tied to one workspace."""
        return self.login.workspace is not None

    @property
    def is_closed(self) -> bool:
        return self.pools.closed or (self.hold.client if self.hold else self)._closed

    @property
    def known_workspace_id(self) -> str | None:
        """`workspace_id`, if it is known without a request."""
        return self.login.workspace_id if self.pinned else self._tally.seen

    def resume(self, workspace_id: str | None) -> None:
        """Take over the workspace id that is known from another client."""
        if not self.pinned:
            self._tally.seen = workspace_id
        elif workspace_id:
            self.login.workspace_id = workspace_id

    async def workspace_id(self, *, fresh: bool = False) -> str:
        """The workspace that the client was given, or else the user's current one."""
        if self.pinned:
            await self.login.grant()
        if found := self.login.workspace_id:
            self.on_workspace(found)
            return found
        if found := (not fresh and self._tally.seen) or await self.selected():
            return found
        raise NotFoundError("the user has no current workspace; give workspace=")

    async def selected(self) -> str | None:
        """The workspace that the server has selected now. Concurrent callers share a request."""
        asked = time.monotonic()
        while True:
            attempt = self._selections.start(self._read_selection)
            if await attempt.succeeds() and attempt.began >= asked:
                return attempt.value

    def forget_selection(self) -> None:
        """Forget which workspace the user was last seen in."""
        self._tally.seen = None

    def held(self, *, by_name: bool) -> WorkspaceSession:
        """A copy that raises `WorkspaceError` once the client changes its workspace or user."""
        twin = copy.copy(self)
        twin.hold = Hold(self, self.login.credentials, self.known_workspace_id, by_name)
        return twin

    def admit(self) -> None:
        """Refuse to go on if this is a held copy, and the client has moved."""
        if not (hold := self.hold):
            return
        credentials = self.login.credentials
        if credentials is not hold.credentials and _user(credentials) != _user(hold.credentials):
            raise _moved("auth.login() changed the client's user")
        if self.login.workspace_id not in (None, hold.workspace_id):
            raise _moved("the client selected another workspace")

    async def stay(self) -> None:
        """`admit`, after waiting for a change of workspace or user that is under way."""
        if self.hold:
            self.admit()
            await self.login.grant()
            self.admit()

    def follow_user(self) -> bool:
        """After a `WorkspaceError`, go to the user's new workspace if this call may do so.

        Only a `with_token` client without a workspace may: the old one was merely remembered.
        """
        if not self.guest or self.pinned or (self.hold and self.hold.settled):
            return False
        if self.hold:
            self.hold.workspace_id = self._tally.seen
            self.hold.addresses.clear()
        return True

    async def enter_workspace(self) -> None:
        """Undo another program's switch, before a request that cannot name its workspace."""
        if await self._is_in_workspace():
            return
        if self.guest:
            raise WorkspaceError(
                "the user has another workspace selected, and a client made by with_token does "
                "not select one. Nothing was sent"
            )
        await self._return(self._tally.returns)

    async def read_in_workspace(self, read: Callable[[], Awaitable[T]], *, select: bool) -> T:
        """`read()`, with the client's workspace current both before it and after it.

        Args:
            select: Undo another program's switch even without `reselect_workspace`.
        """
        for _ in range(_MAX_READS):
            if select or self._reselect:
                await self.enter_workspace()
            elif not await self._is_in_workspace():
                raise self._switched(await self.workspace_id(), await self.selected())
            result = await read()
            if await self._is_in_workspace():
                return result
        raise WorkspaceError(
            "another program keeps switching this user's workspace. Give each its own account"
        )

    async def send_plainly(self, operation: Operation, *ids: str) -> Reply:
        """`send` without asking why it is refused, for a route that there is a way around."""
        return await super().send(operation, *ids)

    async def send(self, operation: Operation, *ids: str, **request: Any) -> Reply:
        if operation is SELECT_WORKSPACE:
            await self._drain()
        hold = self.hold
        for may_replay in (self._reselect and self.pinned, False):
            if hold:
                await self.stay()
            returns, began_in = self._tally.returns, self.known_workspace_id
            send = self._send_counted if hold and hold.by_name else super().send
            try:
                reply = await send(operation, *ids, **request)
                if operation.effect == "write" and b"no available actions" in reply.content:
                    reply.json()
                if hold:
                    hold.settled = True
                return reply
            except HexabaseError as error:
                if not _may_be_the_workspace(operation, error):
                    raise
                await self.stay()
                conflict = await self._explain(error, returns, began_in)
                if conflict is None:
                    raise
                if not may_replay:
                    raise conflict from error
            await self._return(returns)
        raise AssertionError("the second try returns or raises")

    async def _send_counted(self, operation: Operation, *ids: str, **request: Any) -> Reply:
        self._tally.by_name.add(ticket := object())
        try:
            return await super().send(operation, *ids, **request)
        finally:
            self._tally.by_name.discard(ticket)

    async def _drain(self) -> None:
        """Let a run's requests arrive before their display ids come to mean something else."""
        async for _ in Polling(_DRAIN_SECONDS, longest=0.01):  # they may be on any loop
            if not self._tally.by_name:
                break

    async def _explain(
        self, refusal: HexabaseError, returns: int, began_in: str | None
    ) -> WorkspaceError | None:
        """The error to raise instead of `refusal`, if a switch of workspace caused it."""
        wanted = self.hold.workspace_id if self.hold else began_in or self.login.workspace_id
        if wanted is None:
            return None
        try:
            selected = await self.selected()
        except HexabaseError:
            return None
        await self.login.grant()  # this client may be just selecting a workspace
        if self.login.workspace_id not in (None, wanted):
            raise _moved("the client selected another workspace") from refusal
        if selected in (None, wanted) and returns == self._tally.returns:
            return None
        conflict = self._switched(wanted, None if selected == wanted else selected)
        conflict.operation = refusal.operation
        return conflict

    def _switched(self, wanted: str, selected: str | None) -> WorkspaceError:
        name = self.login.workspace or wanted
        if not self.pinned:
            advice = "Try again to work there, or give the client workspace= to stay in one"
        elif self.guest:
            advice = f"A with_token client never selects: ask the user to select {name!r} again"
        elif self._reselect:
            advice = "It did so again after this client had undone it. Give each its own account"
        else:
            advice = (
                f"Call workspaces.select({name!r}), build the client with "
                "reselect_workspace=True, or give each program its own account"
            )
        return WorkspaceError(
            f"another program or a browser switched this user from workspace {name!r} to "
            f"{f'workspace {selected!r}' if selected else 'another'}, so the server refused "
            f"this request. {advice}"
        )

    async def _return(self, returns: int) -> None:
        """Select the client's workspace again, unless another call has done so meanwhile."""
        login = self.login
        async with login.turn():
            workspace = login.workspace_id or login.workspace
            if workspace and returns == self._tally.returns:
                await login.select(workspace)
                self._tally.returns += 1

    async def _is_in_workspace(self) -> bool:
        return not self.pinned or await self.workspace_id() == await self.selected()

    async def _read_selection(self) -> str | None:
        client = self.hold.client if self.hold else self
        try:
            reply = await client.send(GET_USER_INFO)
        except PermissionDeniedError:
            with suppress(HexabaseError):
                reply = await client.send(GET_WORKSPACES)
                if found := reply.object().get("current_workspace_id"):
                    return self._note(reply.build(str, found))
            raise
        found = reply.object().get("current_workspace_id")
        return self._note(reply.build(str, found)) if found else None

    def _note(self, selected: str) -> str:
        if not self.pinned:
            self._tally.seen = selected
            self.on_workspace(selected)
        return selected


def _moved(change: str) -> WorkspaceError:
    return WorkspaceError(
        f"{change} while this call was running, so the rest of it was not carried out. "
        "Let scans and bulk writes finish before you change the workspace or the user"
    )


def _user(credentials: Credentials | None) -> object:
    """What tells one user from another. A new password or a renewed token leaves it the same."""
    if isinstance(credentials, Password):
        return credentials.email, credentials.user_code, credentials.exclusive_w_id
    if isinstance(credentials, FixedToken):
        with suppress(ValueError, LookupError, TypeError):  # nothing promises a JWT
            claims = base64.urlsafe_b64decode(credentials.token.split(".")[1] + "==")
            return orjson.loads(claims)["sub"] or credentials
    return credentials


def _may_be_the_workspace(operation: Operation, error: HexabaseError) -> bool:
    """Whether the server refused the request whole, in a way that a switch would explain."""
    # A write gets "no available actions ... current workspace", under an unpublished status.
    says_so = isinstance(error, ValidationError) and any(
        "workspace" in problem.message for problem in error.problems
    )
    # Status and code need not agree, so either will do.
    is_denied = error.status in (403, 404) or error.code in ("NOT_FOUND", "NO_PRIVILEGES")
    return (
        error.operation == operation.name  # rather than the login before it
        and (is_denied or says_so)
        and not isinstance(error, OutcomeUnknownError | PartialFailureError)
        and bool(_IN_A_WORKSPACE.search(operation.path))
        and not dig(error.body, "result.processed")
    )

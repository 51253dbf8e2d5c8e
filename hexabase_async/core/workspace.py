"""Staying in one workspace, although the selection lives on the server and others can change it.

The policy, in the order of `WorkspaceSession.send`:

1. A run that has begun stops once this client has changed its own workspace or user.
2. A refusal that a switch would explain is checked: the server is asked what is selected.
3. Another program's switch is undone if the caller allowed that, and the request goes once more.
4. Otherwise the refusal becomes a `WorkspaceError`.
"""

from __future__ import annotations

import base64
import copy
import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from itertools import count
from typing import Any, TypeVar

import orjson
from attrs import Factory, define, frozen

from .._messages import for_programs, option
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
class _KnownSelection:
    """What a session and its held copies know of the selection on the server."""

    seen: str | None = None  # the last known one, for a client without a workspace
    undone: int = 0  # how often another program's switch has been undone
    by_name: set[object] = Factory(set)  # requests in flight that a switch would redirect
    order: Iterator[int] = Factory(count)  # tells which came first, as a coarse clock cannot


@frozen
class _Switch:
    """Another program's switch, which has caused a refusal.

    Attributes:
        selected: Where the user is now. None if the switch has already been undone.
        undone: `_KnownSelection.undone` when the request went out.
    """

    refusal: HexabaseError
    wanted: str
    selected: str | None
    undone: int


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
        self._selection = _KnownSelection()
        self._readings: Memo[tuple[int, str | None]] = Memo(self.pools, keep=False)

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
        return self.login.workspace_id if self.pinned else self._selection.seen

    def resume(self, workspace_id: str | None) -> None:
        """Take over the workspace id that is known from another client."""
        if not self.pinned:
            self._selection.seen = workspace_id
        elif workspace_id:
            self.login.workspace_id = workspace_id

    async def workspace_id(self, *, fresh: bool = False) -> str:
        """The workspace that the client was given, or else the user's current one."""
        if self.pinned:
            await self.login.grant()
        if found := self.login.workspace_id:
            self.on_workspace(found)
            return found
        if found := (not fresh and self._selection.seen) or await self.selected():
            return found
        raise NotFoundError("the user has no current workspace; give " + option("workspace"))

    async def selected(self) -> str | None:
        """The workspace that the server has selected now. Concurrent callers share a request."""
        asked = next(self._selection.order)
        while True:
            began, selected = await self._readings.get(self._read_selection)
            if began > asked:  # an earlier request may have been answered before a switch
                return selected

    def forget_selection(self) -> None:
        """Forget which workspace the user was last seen in."""
        self._selection.seen = None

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
            self.hold.workspace_id = self._selection.seen
            self.hold.addresses.clear()
        return True

    async def enter_workspace(self, *, select: bool = True) -> None:
        """Undo another program's switch, before a request that cannot name its workspace.

        Args:
            select: False undoes it only with `reselect_workspace`, and else raises.
        """
        if await self._is_in_workspace():
            return
        if not (select or self._reselect):
            raise self._switched(await self.workspace_id(), await self.selected())
        if self.guest:
            raise WorkspaceError(
                "the user has another workspace selected, and a client made by with_token does "
                "not select one. Nothing was sent"
            )
        await self._undo_switch(self._selection.undone)

    async def read_in_workspace(self, read: Callable[[], Awaitable[T]], *, select: bool) -> T:
        """`read()`, with the client's workspace current both before it and after it.

        Args:
            select: As for `enter_workspace`.
        """
        for _ in range(_MAX_READS):
            await self.enter_workspace(select=select)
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
        may_undo = self._reselect and self.pinned
        outcome = await self._try(operation, ids, request)
        if may_undo and isinstance(outcome, _Switch):
            await self._undo_switch(outcome.undone)
            outcome = await self._try(operation, ids, request)
        if isinstance(outcome, _Switch):
            error = self._switched(outcome.wanted, outcome.selected)
            error.operation = outcome.refusal.operation
            raise error from outcome.refusal
        return outcome

    async def _try(
        self, operation: Operation, ids: tuple[str, ...], request: dict[str, Any]
    ) -> Reply | _Switch:
        """The reply, or the switch that it was refused for. Any other refusal is raised."""
        await self.stay()
        undone, began_in = self._selection.undone, self.known_workspace_id
        try:
            reply = await self._send_counted(operation, ids, request)
            _raise_refusal_under_200(reply)
        except HexabaseError as refusal:
            if _may_be_the_workspace(operation, refusal) and (
                switch := await self._switch_behind(refusal, began_in, undone)
            ):
                return switch
            raise
        if self.hold:
            self.hold.settled = True
        return reply

    async def _send_counted(
        self, operation: Operation, ids: tuple[str, ...], request: dict[str, Any]
    ) -> Reply:
        """Send, and let `_drain` know meanwhile if a switch would redirect this request."""
        ticket = object()
        if self.hold and self.hold.by_name:
            self._selection.by_name.add(ticket)
        try:
            return await super().send(operation, *ids, **request)
        finally:
            self._selection.by_name.discard(ticket)

    async def _drain(self) -> None:
        """Let a run's requests arrive before their display ids come to mean something else."""
        async for _ in Polling(_DRAIN_SECONDS, longest=0.01):  # they may be on any loop
            if not self._selection.by_name:
                break

    async def _switch_behind(
        self, refusal: HexabaseError, began_in: str | None, undone: int
    ) -> _Switch | None:
        """Another program's switch, if one caused `refusal`. This client's own is raised."""
        await self.stay()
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
        is_elsewhere = selected not in (None, wanted)
        if is_elsewhere or undone != self._selection.undone:
            return _Switch(refusal, wanted, selected if is_elsewhere else None, undone)
        return None

    def _switched(self, wanted: str, selected: str | None) -> WorkspaceError:
        name = self.login.workspace or wanted
        advice: str
        if not self.pinned:
            advice = (
                "Try again to work there, or give the client "
                + option("workspace")
                + " to stay in one"
            )
        elif self.guest:
            advice = f"A with_token client never selects: ask the user to select {name!r} again"
        elif self._reselect:
            advice = "It did so again after this client had undone it. Give each its own account"
        else:
            ways = (
                f"Call workspaces.select({name!r}), build the client with reselect_workspace=True"
            )
            advice = (
                for_programs(ways, "Run the command again")
                + ", or give each program its own account"
            )
        return WorkspaceError(
            f"another program or a browser switched this user from workspace {name!r} to "
            f"{f'workspace {selected!r}' if selected else 'another'}, so the server refused "
            "this request. " + advice
        )

    async def _undo_switch(self, undone: int) -> None:
        """Select the client's workspace again, unless another call has done so meanwhile."""
        login = self.login
        async with login.turn():
            workspace = login.workspace_id or login.workspace
            if workspace and undone == self._selection.undone:
                await login.select(workspace)
                self._selection.undone += 1

    async def _is_in_workspace(self) -> bool:
        return not self.pinned or await self.workspace_id() == await self.selected()

    async def _read_selection(self) -> tuple[int, str | None]:
        """The request's place in `_KnownSelection.order`, and the workspace that is selected."""
        began, reply = next(self._selection.order), await self._ask_selection()
        found = reply.object().get("current_workspace_id")
        selected = reply.build(str, found) if found else None
        if selected and not self.pinned:
            self._selection.seen = selected
            self.on_workspace(selected)
        return began, selected

    async def _ask_selection(self) -> Reply:
        """GetUserInfo, or GetWorkspaces for a user who is denied that."""
        client = self.hold.client if self.hold else self
        try:
            return await client.send(GET_USER_INFO)
        except PermissionDeniedError:
            with suppress(HexabaseError):
                reply = await client.send(GET_WORKSPACES)
                if reply.object().get("current_workspace_id"):
                    return reply
            raise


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


def _raise_refusal_under_200(reply: Reply) -> None:
    """A write in another workspace may be refused in the body of a 200."""
    if reply.operation.effect == "write" and b"no available actions" in reply.content:
        reply.json()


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

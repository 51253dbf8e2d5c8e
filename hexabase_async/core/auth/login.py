"""Logging in and selecting the workspace: once, however many calls are waiting."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Protocol, cast

from attrs import asdict, evolve, frozen

from ..._messages import BASE_URL, for_programs, option
from ...errors import (
    AuthenticationError,
    HexabaseError,
    NotFoundError,
    PermissionDeniedError,
    ValidationError,
)
from ...models._system_keys import is_internal_id
from ...models._text import show, suggest
from ...models.workspaces import Workspace
from ..callbacks import settle
from ..http.pool import Pools
from ..operation import Operation, compact
from ..process import guard
from ..replies import Reply, reworded
from ..settings import Settings
from ..tasks import Fetch, Lock, Memo
from .credentials import Credentials, FixedToken, Password, TokenProvider, clean_token

# The first two change state on the server, but repeating them does no harm.
LOGIN = Operation("Login", "POST", "/api/v0/login", "read", auth=False)
SELECT_WORKSPACE = Operation(
    "SelectWorkspace", "POST", "/api/v0/workspaces/{workspace_id}/select", "read"
)
GET_WORKSPACES = Operation("GetWorkspaces", "GET", "/api/v0/workspaces", "read")


@frozen(repr=False, eq=False)
class Grant:
    """The outcome of one login. Two logins are two grants, even if the token is the same."""

    token: str


class Sender(Protocol):
    """What a login needs of the session that owns it."""

    pools: Pools
    guest: bool

    @property
    def settings(self) -> Settings:
        """Those of the client."""

    async def send(
        self, operation: Operation, *ids: str, json: Any = None, grant: Grant | None = None
    ) -> Reply:
        """Send a request. Given a `grant`, it does not log in."""


class Login:
    """One set of credentials and the token that they have earned.

    Attributes:
        credentials: What the next login sends.
        workspace: The id or name to select after each login, if any.
        workspace_id: Its id, once a login has found it.
        logged_out: Whether the caller has logged out, so that nothing may log in.
        awaits_reset: Whether the last password reset asked for was for these credentials.
    """

    def __init__(
        self,
        session: Sender,
        credentials: Credentials | None,
        workspace: str | None,
    ) -> None:
        self.credentials = credentials
        self.workspace = workspace
        self.workspace_id: str | None = None
        self.logged_out = self.awaits_reset = False
        self._session = session
        self._rejected: dict[Password, HexabaseError] = {}
        self._earlier: list[Password] = []  # still right if a change did not take effect
        self._preparing: Fetch[Grant] | None = None
        self._turns = Lock()
        self._tokens: Memo[Grant] = Memo(session.pools)
        self._ready: Memo[Grant] = Memo(session.pools)

    @property
    def current(self) -> Grant | None:
        """The grant to send, if one is ready."""
        return None if self.logged_out else self._ready.peek()

    @property
    def renewable(self) -> bool:
        """Whether a new token can be had."""
        return not isinstance(self.credentials, FixedToken)

    def may_pass(self, error: HexabaseError) -> bool:
        """Whether a failure to get a token is the provider's, which the next call asks again."""
        no_token = isinstance(error, AuthenticationError) and error.status is None
        return no_token and callable(self.credentials) and not self.logged_out

    async def grant(self) -> Grant:
        """A token with the workspace selected, logging in if need be."""
        while True:
            with guard():  # or a turn could begin on another loop, and not see this login
                step = self._turns.last or self._begin()
            if not isinstance(step, Fetch):
                await step.wait()
            elif await step.succeeds():
                return cast(Grant, step.value)

    async def grant_in_turn(self) -> Grant:
        """`grant`, for the caller that holds `turn`."""
        while not await (login := self._begin()).succeeds():
            pass
        return login.value

    def expire(self, grant: Grant) -> None:
        """Note a 401. One that arrives late does not discard the token that followed."""
        self._tokens.discard(grant)
        self._ready.discard(grant)

    @property
    def held(self) -> Grant | None:
        """The token that can be had without a login, whatever its workspace."""
        if isinstance(self.credentials, FixedToken):
            return Grant(self.credentials.token)
        return self._tokens.peek()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait for a login that is under way, and keep further ones waiting.

        The user, the password and the workspace change only in a turn, so that no login can
        straddle the change. Calls that have a live token go on meanwhile.
        """
        async with self._turns.held():
            if self._preparing:
                await self._preparing.wait()
            yield

    def restart(self, credentials: Credentials | None, workspace: str | None) -> None:
        """Forget the token and what was rejected. Call it in a turn."""
        if credentials is not self.credentials:
            self._earlier, self.awaits_reset = [], False
        self.credentials, self.workspace, self.workspace_id = credentials, workspace, None
        self.logged_out, self._rejected = False, {}
        self._tokens.clear()
        self._ready.clear()

    def amend(self, *, certain: bool, **changes: str) -> None:
        """Note a new password, address or user code. Call it in a turn.

        Args:
            certain: False keeps the old credentials, to try if the new ones are rejected.
        """
        if isinstance(self.credentials, Password):
            old = [self.credentials, *self._earlier]
            used = {k: v for k, v in changes.items() if getattr(self.credentials, k) is not None}
            new = [evolve(password, **used) for password in old]
            self.credentials, *self._earlier = dict.fromkeys(new if certain else new + old)
            if used:
                self._rejected.pop(new[0], None)

    async def select(self, workspace: str) -> None:
        """Select a workspace now and after each later login. Call it in a turn."""
        self._refuse_if_logged_out()
        try:
            await self._prepare(workspace)
        except BaseException:
            self.select_again()  # the switch may have happened
            raise

    def select_again(self) -> None:
        """Have the next call select the workspace first, with the token that it has."""
        if grant := self._ready.peek():
            self._ready.discard(grant)

    def _begin(self) -> Fetch[Grant]:
        self._refuse_if_logged_out()
        self._preparing = self._ready.start(self._prepare)
        return self._preparing

    def _refuse_if_logged_out(self) -> None:
        if self.logged_out:
            raise AuthenticationError("this client has logged out; call auth.login() to go on")

    async def _prepare(self, switch_to: str | None = None, replayed: bool = False) -> Grant:
        # Two steps, so that a failure to select does not cost another login.
        grant = await self._tokens.get(self._obtain)
        wanted = switch_to or self.workspace
        if wanted is None:
            return grant
        try:
            found = self.workspace_id
            if found is None or switch_to not in (None, found):
                found = await self._workspace_id(wanted, grant)
            if switch_to is None:
                self.workspace_id = found
            if not self._session.guest:
                (await self._session.send(SELECT_WORKSPACE, found, json={}, grant=grant)).object()
        except AuthenticationError:
            self.expire(grant)
            if replayed or not self.renewable:
                raise
        else:
            self.workspace, self.workspace_id = wanted, found
            return grant
        return await self._prepare(switch_to, replayed=True)

    async def _workspace_id(self, wanted: str, grant: Grant) -> str:
        try:
            reply = await self._session.send(GET_WORKSPACES, grant=grant)
            return find_workspace(reply.load(list[Workspace], "workspaces"), wanted).id
        except PermissionDeniedError as error:
            if is_internal_id(wanted):
                return wanted
            raise reworded(
                error,
                f"HTTP {error.status}: this user may not list workspaces, so {show(wanted)} cannot "
                "be found by its name. Give " + option("workspace") + " as the workspace's id",
            ) from None

    async def _obtain(self) -> Grant:
        self._refuse_if_logged_out()
        credentials = self.credentials
        if credentials is None:
            raise AuthenticationError(
                "this client has no credentials; give email and password, or token"
            )
        if isinstance(credentials, FixedToken):
            return Grant(credentials.token)
        if isinstance(credentials, Password):
            return await self._try_each([credentials, *self._earlier])
        return await _provided(credentials, self._session.settings.timeout)

    async def _try_each(self, passwords: list[Password]) -> Grant:
        for password in passwords:
            if password not in self._rejected and (grant := await self._log_in(password)):
                return grant
        raise _rejection(passwords[-1], self._rejected[passwords[-1]], remembered=True)

    async def _log_in(self, password: Password) -> Grant | None:
        """None means that the API has rejected the password, which is then remembered."""
        self._refuse_if_logged_out()
        answer = await _send_password(self._session, password)
        if isinstance(answer, HexabaseError):
            self._rejected[password] = answer
            return None
        if password in (self.credentials, *self._earlier):  # the doubt is settled
            self.credentials, self._earlier = password, []
        return answer


async def token_for(session: Sender, password: Password) -> str:
    """Log somebody in, and keep nothing of it: neither the token nor a rejection."""
    answer = await _send_password(session, password)
    if isinstance(answer, HexabaseError):
        raise _rejection(password, answer, remembered=False)
    return answer.token


async def _provided(provider: TokenProvider, seconds: float) -> Grant:
    try:
        async with asyncio.timeout(seconds) as timer:
            token = clean_token(await settle(provider()))
    except Exception as error:
        if timer.expired():
            raise AuthenticationError(
                f"token_provider gave no token within {seconds:g} s. The next call asks it again"
            ) from None
        raise AuthenticationError(f"token_provider raised {type(error).__name__}") from error
    if token is None:
        raise AuthenticationError("token_provider must return ASCII text without spaces")
    return Grant(token)


async def _send_password(session: Sender, password: Password) -> Grant | HexabaseError:
    """The token, or the API's rejection of the password. Any other failure is raised."""
    try:
        reply = await session.send(LOGIN, json=compact(asdict(password)))
        token = clean_token(reply.object().get("token"))
    except HexabaseError as error:
        status = error.status or 0
        if status in (407, 408, 429) or not (400 <= status < 500 or status == 200):
            raise
        if from_front_end(error):
            raise AuthenticationError(
                f"HTTP {status}, but not in the API's own form: a proxy or a firewall may have "
                "answered. Check " + BASE_URL + ". The next call tries to log in again",
                operation=LOGIN.name,
                status=status,
            ) from None
        if status == 200 and not error.problems:
            raise
        return error
    if not token:
        raise reply.unreadable("the reply holds no token")
    return Grant(token)


def from_front_end(error: HexabaseError) -> bool:
    """Whether a refusal is not the API's own, such as a proxy's HTML page, and so may pass.

    Nothing is known of the body of the API's 401, so any 401 counts as its own.
    """
    return error.status in range(400, 500) and error.status != 401 and not error.problems


def _rejection(
    password: Password, cause: HexabaseError, *, remembered: bool
) -> AuthenticationError:
    said = "; ".join(problem.message for problem in cause.problems)
    advice = "Check " + (BASE_URL if cause.status in (404, 405) else "the credentials")
    if password.password != password.password.strip("\r\n"):
        advice = "The password has a line end, as text read from a file often does: remove it"
    advice += ". Repeated failures can lock the account"
    if remembered:
        advice += for_programs(", so this password is not sent again until you call auth.login()")
    return AuthenticationError(
        f"HTTP {cause.status}{f' ({said})' if said else ''}. " + advice,
        operation=LOGIN.name,
        status=cause.status,
        code=cause.code,
        problems=cause.problems,
        body=cause.body,
    )


def find_workspace(workspaces: list[Workspace], wanted: str) -> Workspace:
    """The workspace with this id, or else the only one with this name."""
    found = [w for w in workspaces if w.id == wanted] or [w for w in workspaces if w.name == wanted]
    if len(found) > 1:
        ids = ", ".join(workspace.id for workspace in found)
        raise ValidationError(f"several workspaces are named {wanted!r}; give one id of {ids}")
    if not found:
        hint = suggest(wanted, (workspace.name for workspace in workspaces))
        raise NotFoundError(
            f"this user has no workspace {show(wanted)}. {hint}", operation=GET_WORKSPACES.name
        )
    return found[0]

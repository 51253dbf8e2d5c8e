"""Logging in and selecting the workspace: once, however many calls are waiting."""

from __future__ import annotations

from typing import TYPE_CHECKING

from attrs import asdict, frozen

from ..errors import AuthenticationError, HexabaseError, NotFoundError, ValidationError
from ..models._text import show, suggest
from ..models.workspaces import Workspace
from .callbacks import settle
from .credentials import Credentials, FixedToken, Password, clean_token
from .operation import Operation, compact
from .tasks import Memo

if TYPE_CHECKING:
    from .session import Session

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


class Login:
    """One set of credentials and the token that they have earned.

    Attributes:
        credentials: Replace them when the user changes the password or the address.
        workspace: The id or name to select after each login, if any.
        workspace_id: Its id, once a login has found it.
    """

    def __init__(
        self,
        session: Session,
        credentials: Credentials | None,
        workspace: str | None,
        *,
        why_none: str = "this client has no credentials; give email and password, or token",
    ) -> None:
        self.credentials = credentials
        self.workspace = workspace
        self.workspace_id: str | None = None
        self._session = session
        self._why_none = why_none
        self._rejected: tuple[Password, HexabaseError] | None = None
        self._tokens: Memo[Grant] = Memo(session.pools)
        self._ready: Memo[Grant] = Memo(session.pools)

    @property
    def current(self) -> Grant | None:
        """The grant to send, if one is ready."""
        return self._ready.peek()

    @property
    def renewable(self) -> bool:
        """Whether a new token can be had."""
        return not isinstance(self.credentials, FixedToken)

    async def grant(self) -> Grant:
        """A token with the workspace selected, logging in if need be."""
        return await self._ready.get(self._prepare)

    def expire(self, grant: Grant) -> None:
        """Note a 401. One that arrives late does not discard the token that followed."""
        self._tokens.discard(grant)
        self._ready.discard(grant)

    async def _prepare(self, replayed: bool = False) -> Grant:
        # Two steps, so that a failure to select does not cost another login.
        grant = await self._tokens.get(self._obtain)
        if self.workspace is None:
            return grant
        try:
            if self.workspace_id is None:
                reply = await self._session.send(GET_WORKSPACES, grant=grant)
                workspaces = reply.load(list[Workspace], "workspaces")
                self.workspace_id = find_workspace(workspaces, self.workspace).id
            if not self._session.guest:
                await self._session.call(SELECT_WORKSPACE, self.workspace_id, json={}, grant=grant)
        except AuthenticationError:
            self.expire(grant)
            if replayed or not self.renewable:
                raise
        else:
            return grant
        return await self._prepare(replayed=True)

    async def _obtain(self) -> Grant:
        credentials = self.credentials
        if credentials is None:
            raise AuthenticationError(self._why_none)
        if isinstance(credentials, FixedToken):
            return Grant(credentials.token)
        if isinstance(credentials, Password):
            return await self._log_in(credentials)
        try:
            token = clean_token(await settle(credentials()))
        except Exception as error:
            raise AuthenticationError(f"token_provider raised {type(error).__name__}") from error
        if token is None:
            raise AuthenticationError("token_provider must return ASCII text without spaces")
        return Grant(token)

    async def _log_in(self, password: Password) -> Grant:
        if self._rejected is None or self._rejected[0] is not password:
            try:
                reply = await self._session.send(LOGIN, json=compact(asdict(password)))
                if token := clean_token(reply.object().get("token")):
                    return Grant(token)
                raise reply.unreadable("the reply holds no token")
            except HexabaseError as error:
                status = error.status or 0
                refused = 400 <= status < 500 or (status == 200 and error.problems)
                if not refused or status in (408, 429):
                    raise
                self._rejected = password, error
        cause = self._rejected[1]
        said = "; ".join(problem.message for problem in cause.problems)
        raise AuthenticationError(
            f"HTTP {cause.status}{f' ({said})' if said else ''}. Check "
            f"{'base_url' if cause.status in (404, 405) else 'the credentials'}. Accounts lock, "
            "so this password is not sent again until you call auth.login()",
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

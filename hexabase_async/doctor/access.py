"""Checks of the connection, the login, the workspace and the helper routes."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

from attrs import define, field

from .._messages import message_of
from ..client import AsyncHexabase
from ..core.auth.login import find_workspace
from ..errors import AuthenticationError, HexabaseError, TransportError
from ..models._codecs import codec_of
from .check import REPORT_IT, Checks, Failed, NotTestable, expect
from .sample import Sample


@define
class Tenant:
    """What the checks of access learn, each for the next.

    Attributes:
        hx: A client without a workspace, so that its login selects none.
        workspace: The name or id that the user asked for.
    """

    hx: AsyncHexabase = field(repr=False)
    workspace: str | None
    token: str = field(default="", repr=False)


#: Nothing else can be tested after one of these has failed.
ESSENTIAL: Checks[Tenant] = Checks()
ACCOUNT: Checks[Tenant] = Checks()
ROUTES: Checks[Sample] = Checks()

_ASK_ADMIN = "Ask an administrator for the right, or use another account."


@ESSENTIAL.add(
    "connection",
    "The API answers at the address",
    affects="Everything.",
    advice="Check HEXABASE_BASE_URL, the proxy variables, and REQUESTS_CA_BUNDLE for a private CA.",
)
async def _connection(tenant: Tenant) -> None:
    try:
        await tenant.hx.request("GET", "/api/v0/userinfo", effect="read", auth=False)
    except TransportError as error:
        causes = {"tls": "the TLS handshake failed", "proxy": "the proxy failed"}
        kind = message_of(error).kind or ""
        raise Failed(causes.get(kind, "the server could not be reached")) from None
    except HexabaseError as error:
        if error.body is None and error.status not in (400, 401, 403):  # not the API's refusal
            raise


@ESSENTIAL.add(
    "login",
    "The credentials are accepted",
    affects="Everything.",
    advice="Check HEXABASE_EMAIL and HEXABASE_PASSWORD, or HEXABASE_TOKEN. Accounts can lock.",
)
async def _login(tenant: Tenant) -> None:
    tenant.token = await tenant.hx.auth.login()
    try:
        await tenant.hx.account.get()
    except HexabaseError as error:
        if error.status == 401:  # anything else is for the check of that route
            raise


@ESSENTIAL.add(
    "workspace",
    "The user has the workspace, and it is the selected one",
    affects="Every call to a datastore.",
    advice="Set HEXABASE_WORKSPACE to the name or id of one of this user's workspaces.",
)
async def _workspace(tenant: Tenant) -> str | None:
    hx = tenant.hx
    if tenant.workspace is None:
        expect(await hx._session.selected(), "the user has none selected")
        return "HEXABASE_WORKSPACE is not set, so another program can switch it"
    wanted = find_workspace(await hx.workspaces.list(), tenant.workspace)
    if wanted.id == await hx._session.selected():
        return None
    await hx.workspaces.select(wanted)
    expect(wanted.id == await hx._session.selected(), "selecting it had no effect")
    return "another one was selected, so this check selected it"


@ACCOUNT.add(
    "expired-token",
    "An invalid token gets HTTP 401",
    affects="Logging in again: calls raise when the token expires.",
    advice=f"Catch the error and call auth.login(). {REPORT_IT}",
)
async def _expired_token(tenant: Tenant) -> None:
    try:
        await tenant.hx.with_token("not-a-token").account.get()
    except AuthenticationError:
        return
    raise Failed("it was accepted")


@ACCOUNT.add(
    "second-login",
    "A new login leaves the user's other tokens valid",
    affects="Several programs on one account: they keep logging each other out.",
    advice="Give each program its own account, or share one token.",
)
async def _second_login(tenant: Tenant) -> None:
    earlier, tenant.token = tenant.token, await tenant.hx.auth.login()
    if earlier == tenant.token:
        raise NotTestable("the credentials always give the same token")
    await tenant.hx.with_token(earlier)._session.selected()


def _route(
    checks: Checks[Any], name: str, affects: str, call: Callable[[Any], Awaitable[object]]
) -> None:
    @checks.add(name, "The user may call this route", affects=affects, advice=_ASK_ADMIN)
    async def test(subject: Any) -> None:
        await call(subject)


async def _statuses(sample: Sample) -> None:
    if not any(codec_of(field).is_status for field in await sample.store.fields()):
        raise NotTestable("the datastore has no status field")
    await sample.get("/api/v0/datastores/{1}/statuses")


_route(
    ACCOUNT,
    "GetUserInfo",
    "account.get() and watch().",
    lambda tenant: tenant.hx.account.get(),
)
_route(
    ACCOUNT,
    "GetWorkspaces",
    "The workspace setting, and workspaces.list().",
    lambda tenant: tenant.hx.workspaces.list(),
)
_route(
    ACCOUNT,
    "GetApplicationsAndDatastores",
    "Display ids with a workspace setting, changes(), and the ls command.",
    lambda tenant: tenant.hx.applications.list(),
)
_route(
    ACCOUNT,
    "user-search",
    "users.find(), and e-mail addresses in writes and filters. User ids still work.",
    lambda tenant: tenant.hx.users.find(email="nobody@example.com"),
)
_route(
    ROUTES,
    "GetDatastores",
    "changes(), idempotent creates and files, unless you give internal ids, and the ls command.",
    lambda sample: sample.get("/api/v0/applications/{0}/datastores"),
)
_route(
    ROUTES,
    "GetDatastoreFields",
    "Every read and write of items.",
    lambda sample: sample.get("/api/v0/applications/{0}/datastores/{1}/fields"),
)
_route(ROUTES, "GetStatuses", "Naming a status by its display id. Labels still work.", _statuses)
_route(
    ROUTES,
    "GetItemSearchConditions",
    "Statuses, for a user who may not call GetStatuses.",
    lambda sample: sample.get("/api/v0/applications/{0}/datastores/{1}/items/conditions"),
)
_route(
    ROUTES,
    "GetNewActions",
    "Creates with idempotent=True or files=, unless you give action=.",
    lambda sample: sample.get("/api/v0/datastores/{1}/new-action"),
)

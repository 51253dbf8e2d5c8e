import asyncio

import pytest

from hexabase_async import (
    AsyncHexabase,
    AuthenticationError,
    HexabaseError,
    NotFoundError,
    PermissionDeniedError,
    RateLimitError,
    ServerError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import QUICK, together


def userinfo(hx):
    return hx.request("GET", "/api/v0/userinfo", effect="read")


def test_nothing_is_sent_until_the_first_call(sb, hx, table):
    orders = hx.datastore("Shop", "Orders")
    orders.search()
    assert not sb.requests
    assert orders.count() == 0
    assert [r.operation for r in sb.requests][:3] == ["Login", "GetWorkspaces", "SelectWorkspace"]


def test_200_calls_across_an_expiry_cause_one_login(sb, orders, table):
    table.seed([{"Title": "注文"}])
    orders.count()
    sb.latency = 0.005
    sb.inject(Fault.expire_tokens(), "ItemList", after=30)
    assert together(*[orders.count] * 200) == [1] * 200
    assert (sb.count("Login"), sb.count("SelectWorkspace")) == (2, 2)
    assert sb.peak_concurrency <= 16


def test_a_wrong_password_is_sent_once(sb, connect):
    hx = connect(password="wrong-password")
    errors = together(*[lambda: userinfo(hx)] * 20) + together(lambda: userinfo(hx))
    assert {type(error) for error in errors} == {AuthenticationError}
    assert "wrong-password" not in repr(errors) + str(errors[0])
    assert sb.count("Login") == 1


def test_a_second_401_is_not_replayed(sb, hx):
    sb.inject(Fault.status(401, "<html>no</html>"), "GetUserInfo", times=None)
    with pytest.raises(AuthenticationError, match="401"):
        userinfo(hx)
    assert (sb.count("Login"), sb.count("GetUserInfo")) == (2, 2)


def test_an_outage_at_login_is_not_a_rejected_password(sb, hx):
    sb.inject(Fault.status(503), "Login", times=5)
    with pytest.raises(ServerError, match="Login"):
        userinfo(hx)
    assert userinfo(hx)["u_id"] == sb.user_id


def test_a_429_at_login_is_not_a_rejected_password(sb, hx):
    sb.inject(Fault.status(429, {"error": "too many requests"}), "Login", times=6)
    with pytest.raises(RateLimitError, match="Login"):
        userinfo(hx)
    assert userinfo(hx)["u_id"] == sb.user_id
    assert sb.count("Login") == 7


def test_a_failure_to_select_costs_no_second_login(sb, hx):
    sb.inject(Fault.status(503), "SelectWorkspace", times=5)
    with pytest.raises(ServerError):
        userinfo(hx)
    userinfo(hx)
    assert sb.count("Login") == 1


def test_a_token_that_expires_while_selecting_is_renewed(sb, hx):
    sb.inject(Fault.expire_tokens(), "SelectWorkspace")
    assert userinfo(hx)["u_id"] == sb.user_id


def test_user_code(sb, connect):
    user_id = sb.add_user("user2@example.com", password="pass-word-2", user_code="C2")
    assert userinfo(connect(user_code="C2", password="pass-word-2"))["u_id"] == user_id


def test_a_fixed_token_is_never_renewed(sb, connect):
    hx = connect(token=sb.issue_token() + "\n")
    userinfo(hx)
    sb.expire_tokens()
    with pytest.raises(AuthenticationError, match="fixed token"):
        userinfo(hx)
    assert (sb.count("Login"), sb.count("GetUserInfo")) == (0, 2)


def test_a_provider_is_asked_once_for_each_expiry(sb, connect):
    tokens = []
    hx = connect(token_provider=lambda: tokens.append(sb.issue_token()) or tokens[-1])
    userinfo(hx)
    sb.expire_tokens()
    assert all(r["u_id"] == sb.user_id for r in together(*[lambda: userinfo(hx)] * 20))
    assert len(tokens) == 2


@pytest.mark.parametrize("provider", [lambda: None, lambda: "a\r\nb", lambda: 1 / 0])
def test_a_faulty_provider(connect, provider):
    with pytest.raises(AuthenticationError, match="token_provider"):
        userinfo(connect(token_provider=provider))


def test_a_provider_that_hangs_fails_its_waiters_and_is_asked_again(sb, connect, hang):
    answers = iter([hang, sb.issue_token])
    hx = connect(token_provider=lambda: next(answers)(), timeout=1, workspace=None)
    errors = together(*[lambda: userinfo(hx)] * 3)
    assert [type(error) for error in errors] == [AuthenticationError] * 3
    assert "no token within 1 s" in str(errors[0])
    assert userinfo(hx)["u_id"] == sb.user_id


def test_token_for_logs_another_user_in_and_leaves_the_client_alone(sb, hx):
    user_id = sb.add_user("user2@example.com", password="pass-word-2", user_code="C2")
    userinfo(hx)
    for _ in range(2):
        with pytest.raises(AuthenticationError, match="Check the credentials") as caught:
            hx.auth.token_for(email="user2@example.com", password="wrong-password")
    assert "wrong-password" not in str(caught.value)
    assert "not sent again" not in str(caught.value)
    for name in ({"email": "user2@example.com"}, {"user_code": "C2"}):
        token = hx.auth.token_for(**name, password="pass-word-2")
        assert userinfo(hx.with_token(token))["u_id"] == user_id
    assert userinfo(hx)["u_id"] == sb.user_id
    assert (sb.count("Login"), sb.count("SelectWorkspace")) == (5, 1)


def test_token_for_needs_no_login_of_the_clients_own(sb, make_client):
    assert make_client(sb.url).auth.token_for(email=sb.email, password=sb.password)
    assert [request.operation for request in sb.requests] == ["Login"]


@pytest.mark.parametrize("given", [("", "x"), ("a@example.com", ""), (None, "x"), (None, None)])
def test_token_for_never_falls_back_on_the_clients_credentials(sb, hx, given):
    with pytest.raises(ValidationError):
        hx.auth.token_for(email=given[0], password=given[1])
    assert not sb.requests


def test_an_address_of_spaces_is_the_servers_to_reject(connect):
    hx = connect(email="  ")
    with pytest.raises(AuthenticationError):
        userinfo(hx)


def test_no_credentials(sb, make_client):
    with pytest.raises(AuthenticationError, match="no credentials"):
        userinfo(make_client(sb.url))
    assert not sb.requests


def test_unknown_and_ambiguous_workspaces(sb, connect):
    with pytest.raises(NotFoundError, match="Did you mean 'Sales'"):
        userinfo(connect(workspace="Sale"))
    twin = sb.add_workspace("Sales")
    with pytest.raises(ValidationError, match=twin):
        userinfo(connect())
    assert userinfo(connect(workspace=twin))["current_workspace_id"] == twin


def test_another_programs_switch_never_redirects_a_write(sb, orders, table):
    sb.add_workspace("Staging")
    other = sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging")
    orders.create({"Title": "一"})
    sb.select_workspace("Staging")
    with pytest.raises(HexabaseError):
        orders.create({"Title": "二"})
    assert (len(table.rows()), other.rows()) == (1, [])


def test_without_a_workspace_the_current_one_is_used(sb, connect, table):
    table.seed([{"Title": "一"}])
    assert connect(workspace=None).datastore("Shop", "Orders").search().first()["Status"] == "受付"
    assert sb.count("SelectWorkspace") == 0


@pytest.mark.anyio
async def test_cancelling_the_caller_that_logs_in_fails_no_other(sb):
    sb.inject(Fault.delay(0.1), "Login")
    async with AsyncHexabase(sb.url, email=sb.email, password=sb.password, retry=QUICK) as hx:
        first, second = (asyncio.create_task(userinfo(hx)) for _ in range(2))
        await asyncio.sleep(0.02)
        first.cancel()
        assert (await second)["u_id"] == sb.user_id
    assert first.cancelled()
    assert sb.count("Login") == 1


@pytest.mark.anyio
async def test_an_async_provider(sb):
    async def provider():
        return sb.issue_token()

    async with AsyncHexabase(sb.url, token_provider=provider) as hx:
        assert (await userinfo(hx))["u_id"] == sb.user_id


@pytest.mark.parametrize("status", [400, 403, 404, 405])
@pytest.mark.parametrize("body", ["<html>Blocked</html>", None, {"message": "Forbidden"}])
def test_a_front_ends_refusal_of_a_login_is_not_remembered(sb, hx, status, body):
    sb.inject(Fault.status(status, body), "Login")
    with pytest.raises(AuthenticationError, match="tries to log in again"):
        userinfo(hx)
    assert userinfo(hx)["u_id"] == sb.user_id


@pytest.mark.parametrize(
    ("status", "body"),
    [(401, None), (403, {"error": "locked"}), (400, {"errors": ["no"]}), (200, {"error": "no"})],
)
def test_the_apis_refusal_of_a_login_is_remembered(sb, hx, status, body):
    sb.inject(Fault.status(status, body), "Login")
    for _ in range(2):
        with pytest.raises(AuthenticationError, match="not sent again"):
            userinfo(hx)
    assert sb.count("Login") == 1


def test_a_rejected_password_with_a_line_end_says_so(sb, connect):
    with pytest.raises(AuthenticationError, match="line end"):
        userinfo(connect(password=sb.password + "\n"))


def test_a_user_who_may_not_list_workspaces_can_give_an_id(sb, connect):
    workspace_id = userinfo(connect())["current_workspace_id"]
    sb.inject(Fault.status(403, {"error_code": "NO_PRIVILEGES"}), "GetWorkspaces", times=None)
    userinfo(connect(workspace=workspace_id))
    assert sb.count("SelectWorkspace") == 2
    with pytest.raises(PermissionDeniedError, match="workspace's id"):
        userinfo(connect())

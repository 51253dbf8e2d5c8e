import pytest

from hexabase_async import AuthenticationError, OutcomeUnknownError, ValidationError
from hexabase_async.testing import Fault
from tests.support import eventually, together


def test_login_lifts_the_block_on_a_rejected_password(sb, hx):
    sb.inject(Fault.status(401), "Login")
    for _ in range(2):
        with pytest.raises(AuthenticationError):
            hx.account.get()
    assert sb.count("Login") == 1
    token = hx.auth.login()
    assert hx.account.get().email == sb.email
    assert sb.requests[-1].token == token


def test_a_password_alone_keeps_the_address(sb, connect):
    hx = connect(password="wrong")
    hx.auth.login(password=sb.password)
    assert hx.account.get().email == sb.email


def test_another_user_gets_a_fresh_catalog_and_stays_after_expiry(sb, hx, orders):
    other = sb.add_user("user1@example.com", password="other")
    orders.fields()
    hx.auth.login(email="user1@example.com", password="other")
    orders.fields()
    assert sb.count("GetDatastoreFields") == 2
    sb.expire_tokens()
    assert hx.account.get().id == other


def test_rejected_credentials_never_fall_back_to_the_previous_user(sb, hx):
    hx.account.get()
    with pytest.raises(AuthenticationError):
        hx.auth.login(email="user1@example.com", password="wrong")
    with pytest.raises(AuthenticationError):
        hx.account.get()
    assert sb.count("Login") == 2


def test_contradictory_credentials_change_nothing(sb, hx):
    with pytest.raises(ValidationError, match="not both"):
        hx.auth.login(password="x", token="y")
    assert hx.account.get().email == sb.email


def test_a_client_without_credentials_can_log_in(sb, make_client):
    hx = make_client(sb.url)
    with pytest.raises(AuthenticationError, match="no credentials"):
        hx.auth.login()
    hx.auth.login(email=sb.email, password=sb.password, workspace=sb.workspace)
    assert hx.workspaces.current().name == sb.workspace


def test_logout_ends_the_token_until_the_next_login(sb, hx, connect):
    token = hx.auth.login()
    hx.auth.logout()
    hx.auth.logout()
    with pytest.raises(AuthenticationError, match="logged out"):
        hx.account.get()
    with pytest.raises(AuthenticationError, match="logged out"):
        hx.workspaces.select(sb.workspace)
    with pytest.raises(AuthenticationError):
        connect(token=token).account.get()
    assert (sb.count("Login"), sb.count("Logout")) == (1, 1)
    hx.auth.login()
    assert hx.account.get().email == sb.email


def test_logout_never_logs_in(sb, connect):
    connect().auth.logout()
    assert sb.requests == []
    hx = connect()
    hx.account.get()
    sb.expire_tokens()
    hx.auth.logout()
    assert sb.count("Login") == 1


def test_an_unused_fixed_token_is_ended(sb, hx):
    token = sb.issue_token()
    hx.with_token(token).auth.logout()
    assert [(r.operation, r.token) for r in sb.requests] == [("Logout", token)]
    assert hx.account.get().email == sb.email


def test_a_failed_logout_holds_and_can_be_repeated(sb, hx):
    hx.account.get()
    sb.inject(Fault.drop_request(), "Logout")
    with pytest.raises(OutcomeUnknownError):
        hx.auth.logout()
    with pytest.raises(AuthenticationError, match="logged out"):
        hx.account.get()
    hx.auth.logout()
    assert (sb.requests[-1].operation, sb.requests[-1].status) == ("Logout", 200)


@pytest.mark.parametrize("slow", ["Login", "GetUserInfo"])
def test_a_call_in_flight_does_not_outlive_a_logout(sb, hx, slow):
    sb.inject(Fault.delay(0.2), slow)

    def log_out():
        eventually(lambda: sb.count(slow))
        hx.auth.logout()

    call, logout = together(hx.account.get, log_out)
    assert isinstance(call, AuthenticationError)
    assert logout is None
    assert (sb.count("Login"), sb.count("Logout")) == (1, 1)

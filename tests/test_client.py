import asyncio
import os
from datetime import UTC

import pytest

from hexabase_async import (
    AsyncHexabase,
    AuthenticationError,
    Hexabase,
    HexabaseError,
    Retry,
    ValidationError,
)
from tests.support import together

URL = "http://127.0.0.1:1"
both = pytest.mark.parametrize("client", [AsyncHexabase, Hexabase])


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("HEXABASE_")]:
        monkeypatch.delenv(name)
    return lambda **values: [monkeypatch.setenv(f"HEXABASE_{k}", v) for k, v in values.items()]


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base_url": ""}, "base_url"),
        ({"base_url": "api.example.com"}, "base_url"),
        ({"base_url": "https://user:hidden@api.example.com"}, "base_url must not hold"),
        ({"email": "e"}, "email needs password"),
        ({"password": "hidden"}, "password needs email"),
        ({"email": "e", "user_code": "c", "password": "hidden"}, "email or user_code"),
        ({"email": "e", "password": "hidden", "token": "t"}, "email or token"),
        ({"token": "hidden", "token_provider": str}, "token or token_provider"),
        ({"token": ""}, "token"),
        ({"token": "hidden\r\nX: y"}, "token"),
        ({"token_provider": "hidden"}, "token_provider"),
        ({"workspace": ""}, "workspace"),
        ({"max_concurrency": 0}, "max_concurrency"),
        ({"timeout": None}, "timeout"),
        ({"timeout": float("inf")}, "timeout"),
        ({"retry": 3}, "retry"),
        ({"timezone": "Asia/Tokyo"}, "timezone"),
        ({"http_session": "session"}, "http_session"),
        ({"hub_url": "hub"}, "hub_url"),
    ],
)
def test_bad_settings_are_named(client, options, message):
    with pytest.raises(ValidationError, match=message) as caught:
        client(**{"base_url": URL, **options})
    assert "hidden" not in str(caught.value)


def test_a_bad_retry_is_named():
    with pytest.raises(ValidationError, match="attempts"):
        Retry(attempts=0)


@both
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({}, "HEXABASE_BASE_URL is not set"),
        ({"BASE_URL": "x"}, "HEXABASE_BASE_URL must be"),
        ({"BASE_URL": URL, "EMAIL": "e", "PASSWORD": ""}, "HEXABASE_EMAIL needs HEXABASE_PASSWORD"),
        ({"BASE_URL": URL, "EMAIL": "e", "TOKEN": "t"}, "HEXABASE_EMAIL or HEXABASE_TOKEN"),
    ],
)
def test_from_env_names_the_variable(environment, client, variables, message):
    environment(**variables)
    with pytest.raises(ValidationError, match=message):
        client.from_env()


def test_only_from_env_reads_the_environment(sb, table, environment):
    environment(BASE_URL=sb.url, EMAIL=sb.email, PASSWORD=sb.password, WORKSPACE="Sales")
    for options in ({"timezone": UTC}, {"token": sb.issue_token()}):
        with Hexabase.from_env(**options) as hx:
            assert hx.datastore("Shop", "Orders").count() == 0
    with Hexabase(sb.url) as hx, pytest.raises(AuthenticationError):
        hx.datastore("Shop", "Orders").count()
    assert (sb.count("Login"), sb.count("SelectWorkspace")) == (1, 2)


@both
def test_closing_repeats_and_never_logs_out(sb, table, client):
    hx = client(sb.url, email=sb.email, password=sb.password)
    run = asyncio.run if client is AsyncHexabase else lambda result: result
    orders = hx.datastore("Shop", "Orders")
    run(orders.count())
    for _ in range(2):
        run(hx.aclose() if client is AsyncHexabase else hx.close())
    with pytest.raises(HexabaseError, match="closed"):
        run(orders.count())
    assert sb.count("Logout") == 0


def test_end_users_share_the_pool_and_nothing_else(sb, connect, table):
    hx = connect(max_concurrency=2)
    hx.datastore("Shop", "Orders").fields()
    users = {}
    for n in (2, 3, 4):
        user_id = sb.add_user(f"user{n}@example.com", password="pass-word")
        users[user_id] = hx.with_token(sb.issue_token(f"user{n}@example.com"))
    sb.requests.clear()
    sb.latency = 0.005
    items = together(
        *[lambda c=c: c.datastore("Shop", "Orders").create({}) for c in users.values()]
    )
    assert [item.created_by for item in items] == list(users)
    assert (sb.count("GetDatastoreFields"), sb.peak_concurrency) == (3, 2)
    assert sb.count("Login") == sb.count("SelectWorkspace") == 0


def test_an_end_user_never_falls_back_to_the_service(sb, hx, orders):
    guest = hx.with_token("expired")
    with pytest.raises(AuthenticationError):
        guest.datastore("Shop", "Orders").count()
    for token in (None, ""):
        with pytest.raises(ValidationError, match="token"):
            hx.with_token(token)
    assert {request.token for request in sb.requests} == {"expired"}
    guest.close()
    assert orders.count() == 0


def test_an_end_user_in_another_workspace_does_not_write_there(sb, hx, table):
    sb.add_workspace("Staging")
    other = sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging")
    sb.add_user("user2@example.com", password="pass-word")
    sb.select_workspace("Staging", "user2@example.com")
    token = sb.issue_token("user2@example.com")
    with pytest.raises(HexabaseError):
        hx.with_token(token).datastore("Shop", "Orders").create({})
    assert other.rows() == []
    hx.with_token(token, workspace="Staging").datastore("Shop", "Orders").create({})
    assert len(other.rows()) == 1

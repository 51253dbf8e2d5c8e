import aiohttp
import pytest

from hexabase_async import AsyncHexabase, HexabaseError, TransportError, ValidationError
from hexabase_async.testing import Fault


@pytest.fixture
def netrc(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login someone password something\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.mark.parametrize("suffix", ["/gate/日本", "/gate/日本/", "/gate/日本/api/v0/"])
def test_a_base_url_with_a_prefix(replay, make_client, suffix):
    replay.on("", {})
    make_client(replay.url + suffix, token="t").request("GET", "/api/v0/x")
    assert replay.requests[0].path == "/gate/%E6%97%A5%E6%9C%AC/api/v0/x"


def test_netrc_and_cookies_are_ignored(replay, make_client, netrc):
    replay.on("", {}, headers={"Set-Cookie": "user=first"})
    hx = make_client(f"http://localhost:{replay.port}", token="first")
    hx.request("GET", "/x")
    hx.with_token("second").request("GET", "/x")
    hx.request("GET", "/x", auth=False)
    sent = [(r.headers.get("Authorization"), r.headers.get("Cookie")) for r in replay.requests]
    assert sent == [("Bearer first", None), ("Bearer second", None), (None, None)]


@pytest.mark.anyio
async def test_a_borrowed_session_is_used_and_left_as_it_was(replay, netrc):
    async def stamp(request, send):
        request.headers["X-Stamp"] = "yes"
        return await send(request)

    replay.on("", {}, headers={"Set-Cookie": "user=first"})
    replay.on("/missing", {}, 404)
    jar = aiohttp.CookieJar(unsafe=True)
    options = {"trust_env": True, "raise_for_status": True, "middlewares": [stamp]}
    async with aiohttp.ClientSession(cookie_jar=jar, **options) as session:
        async with AsyncHexabase(replay.url, token="t", http_session=session) as hx:
            await hx.request("GET", "/x")
            with pytest.raises(HexabaseError, match="404"):
                await hx.request("GET", "/missing")
        assert (session.closed, len(jar), dict(session.headers)) == (False, 0, {})
    headers = replay.requests[1].headers
    assert (headers["Authorization"], headers["X-Stamp"]) == ("Bearer t", "yes")
    with pytest.raises(ValidationError, match="http_session is closed"):
        await AsyncHexabase(replay.url, token="t", http_session=session).request("GET", "/x")


def test_a_redirect_carries_no_secret_to_another_host(replay, other, make_client):
    replay.on("", b"", 307, headers={"Location": other.url + "/elsewhere"})
    with pytest.raises(TransportError, match="redirect"):
        make_client(replay.url, email="user1@example.com", password="secret").request("GET", "/x")
    assert other.requests == []
    hx = make_client(replay.url, token="t")
    assert hx.request("GET", "/x", effect="read") == {"via": "other"}
    assert "Authorization" not in other.requests[0].headers


def test_the_address_is_trimmed_and_the_password_is_not(replay, make_client):
    replay.on("", {"token": "t"})
    make_client(replay.url, email=" user1@example.com\r\n", password=" pass ").request("GET", "/x")
    assert replay.requests[0].json == {"email": "user1@example.com", "password": " pass "}


def test_a_large_body_is_sent_whole_and_without_a_warning(sb, orders, table):
    sb.inject(Fault.status(429), "CreateItem")
    note = "注文" * 200_000
    orders.create({"Note": note})
    assert [row["Note"] for row in table.rows()] == [note]

import base64
import ssl

import aiohttp
import pytest
import trustme

from hexabase_async import AsyncHexabase, HexabaseError, TransportError, ValidationError
from tests.support import Replay


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def other():
    with Replay() as server:
        server.on("", {"via": "other"})
        yield server


@pytest.fixture
def netrc(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login someone password something\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.mark.parametrize("suffix", ["/gate/日本", "/gate/日本/", "/gate/日本/api/v0/"])
def test_a_base_url_with_a_prefix(replay, make_client, suffix):
    replay.on("", {})
    make_client(replay.url + suffix, token="t").request("GET", "/api/v0/x")
    assert replay.requests[0].path == "/gate/%E6%97%A5%E6%9C%AC/api/v0/x"


def test_proxy_variables(replay, other, make_client, monkeypatch):
    replay.on("", {"via": "direct"})
    monkeypatch.setenv("HTTP_PROXY", f"http://name:p%40ss@127.0.0.1:{other.port}")
    assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "other"}
    headers = other.requests[0].headers
    assert headers["Authorization"] == "Bearer t"
    assert headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'name:p@ss').decode()}"
    monkeypatch.setenv("NO_PROXY", "example.invalid,127.0.0.1")
    assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "direct"}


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


def test_a_private_ca(make_client, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Replay(context) as server:
        server.on("", {"ok": True})
        with pytest.raises(TransportError, match="ca="):
            make_client(server.url, token="t").request("POST", "/x")
        with pytest.raises(ValidationError, match="cannot load"):
            make_client(server.url, token="t", ca=tmp_path / "absent.pem").request("POST", "/x")
        hx = make_client(server.url, token="t", ca=tmp_path / "ca.pem")
        assert hx.request("POST", "/x") == {"ok": True}
        hx.close()

import base64
import urllib.request

import pytest
from yarl import URL

from hexabase_async import TransportError, ValidationError
from hexabase_async.core import process
from hexabase_async.core.http import egress
from hexabase_async.core.http.egress import connection_options
from tests.support import Replay


@pytest.fixture(autouse=True)
def _nothing_warned_of_yet():
    egress._warn_once.cache_clear()


def test_proxy_variables(replay, other, make_client, monkeypatch):
    replay.on("", {"via": "direct"})
    monkeypatch.setenv("HTTP_PROXY", f"http://name:p%40ss@127.0.0.1:{other.port}")
    assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "other"}
    headers = other.requests[0].headers
    assert headers["Authorization"] == "Bearer t"
    assert headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'name:p@ss').decode()}"
    monkeypatch.setenv("NO_PROXY", "example.invalid,127.0.0.1")
    assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "direct"}


@pytest.mark.parametrize(
    ("no_proxy", "host", "direct"),
    [
        ("example.invalid, 192.0.2.0/24", "192.0.2.7", True),
        ("192.0.2.1/24", "192.0.2.7", True),
        ("192.0.2.0/30,2001:db8::/32,x/y", "192.0.2.7", False),
        ("2001:db8::/32", "[2001:db8::1]", True),
        ("[2001:db8::1]", "[2001:db8::1]", True),
        ("192.0.2.0/24", "api.example.com", False),
        (".Example.com", "api.example.com", True),
        ("*.example.com", "api.example.com", True),
        ("example.com", "example.com", True),
        ("example.com", "notexample.com", False),
        ("example.com:8443", "example.com:8443", True),
        ("example.com:8443", "example.com", False),
        ("localhost,*", "example.com", True),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, host, direct):
    monkeypatch.setenv("HTTP_PROXY", "proxy.invalid:8080")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    options = connection_options(URL(f"http://{host}"), None, environment=True)
    assert options == ({} if direct else {"proxy": "http://proxy.invalid:8080"})


def test_a_socks_proxy_is_tried_as_an_http_one(replay, other, make_client, monkeypatch, caplog):
    replay.on("", {"via": "direct"})
    monkeypatch.setenv("ALL_PROXY", f"socks5h://name:secret@127.0.0.1:{other.port}")
    for _ in range(2):
        assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "other"}
    assert caplog.text.count("ALL_PROXY names a SOCKS proxy") == 1
    assert "secret" not in caplog.text
    monkeypatch.setenv("NO_PROXY", "127.0.0.0/8")
    assert make_client(replay.url, token="t").request("GET", "/x") == {"via": "direct"}


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_407_is_not_retried(replay, other, make_client, monkeypatch, scheme):
    other.on("", b"", 407)
    monkeypatch.setenv("ALL_PROXY", other.url)
    attempts = []
    hx = make_client(f"{scheme}://127.0.0.1:{replay.port}", token="t", on_attempt=attempts.append)
    with pytest.raises(TransportError, match=r"407.*proxy needs a valid login"):
        hx.request("GET", "/x", effect="read")
    assert len(attempts) == 1


@pytest.fixture
def system_proxy(monkeypatch):
    monkeypatch.setattr(urllib.request, "getproxies_environment", dict)
    monkeypatch.setattr(urllib.request, "getproxies", lambda: {"http": "proxy.invalid:8080"})
    return lambda host: "proxy" in connection_options(URL(f"http://{host}"), None, environment=True)


def test_loopback_bypasses_the_systems_proxy(system_proxy):
    assert not any(map(system_proxy, ["127.0.0.1:8000", "127.1.2.3", "[::1]", "LocalHost:80"]))
    assert all(map(system_proxy, ["api.example.com", "localhost.example.com", "192.0.2.7"]))


def test_a_forked_child_does_not_ask_the_system(system_proxy, monkeypatch):
    monkeypatch.setattr(process, "_FIRST_PID", -1)
    assert not system_proxy("api.example.com")


def test_a_private_ca(make_client, tls, monkeypatch, caplog):
    absent = tls.ca.with_name("absent.pem")

    def post(**options):
        hx = make_client(server.url, token="t", **options)
        try:
            return hx.request("POST", "/x")
        finally:
            hx.close()

    with Replay(tls.context) as server:
        server.on("", {"ok": True})
        with pytest.raises(TransportError, match="ca= or set REQUESTS_CA_BUNDLE"):
            post()
        with pytest.raises(ValidationError, match="ca: cannot load"):
            post(ca=absent)
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tls.ca))
        assert post() == {"ok": True}
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(absent))
        with pytest.raises(TransportError, match="TLS handshake failed"):
            post()
        assert "REQUESTS_CA_BUNDLE: cannot load" in caplog.text
        assert post(ca=tls.ca) == {"ok": True}

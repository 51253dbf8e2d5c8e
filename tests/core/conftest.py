import asyncio
import ssl
import threading
from types import SimpleNamespace

import pytest
import trustme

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
def hang(request, make_client):
    """What a callback returns in order to hang, in the way that suits the client."""
    released = threading.Event()
    is_async = request.node.callspec.params["make_client"] == "async"
    yield lambda: asyncio.sleep(600) if is_async else released.wait()
    released.set()


@pytest.fixture(scope="session")
def tls(tmp_path_factory):
    """A server's context, and the file of the private CA that signed its certificate."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    ca = tmp_path_factory.mktemp("tls") / "ca.pem"
    authority.cert_pem.write_to_path(ca)
    return SimpleNamespace(context=context, ca=ca)

"""The blocking client in a process that gevent has patched."""

import os
import ssl

import pytest
import trustme

from hexabase_async.testing import Fault
from tests.support import Replay

PATCH = "import gevent, gevent.monkey; gevent.monkey.patch_all()\n"
# gevent warns of any program that has imported `ssl` before it patches.
LATE = f"warnings.filterwarnings('ignore', 'Monkey-patching ssl')\n{PATCH}"


@pytest.fixture(params=["before the import", "after the import", "after a call"])
def patched(request, script):
    def run(code):
        code = code.replace("\n        ", "\n")
        if request.param == "before the import":
            return script(code, before=PATCH)
        return script("orders.count()\n" * (request.param == "after a call") + LATE + code)

    return run


def test_greenlets_overlap_and_see_no_running_loop(sb, patched):
    sb.inject(Fault.delay(0.5), "CreateItem", times=None)
    code = """
        url = os.environ["HEXABASE_BASE_URL"].replace("127.0.0.1", "localhost")
        with Hexabase.from_env(base_url=url) as second:
            print(second.datastore("Shop", "Orders").count())
        gevent.joinall([gevent.spawn(orders.create, {}) for _ in range(8)], raise_error=True)
        print(asyncio._get_running_loop(), len(orders.search(page_size=10).all()))
    """
    assert patched(code) == ["100", "None", "108"]
    assert sb.peak_concurrency >= 8


@pytest.mark.parametrize("patched", ["before the import", "after a call"], indirect=True)
def test_callbacks_and_files(sb, patched, tmp_path):
    code = f"""
        hub, seen = gevent.get_hub(), set()
        def note(*args):
            gevent.sleep(0.001)
            seen.add((gevent.get_hub() is hub, asyncio._get_running_loop()))
            return {sb.issue_token()!r}
        with Hexabase.from_env(token_provider=note, on_attempt=note) as client:
            handle = client.datastore("Shop", "Orders")
            handle.create_many(({{"Title": note()}} for _ in range(2)), on_progress=note)
        path = {str(tmp_path / "orders.csv")!r}
        orders.export_csv(path, F("Total") <= 2, fields=["Total"])
        orders.import_csv(path)
        print(seen == {{(True, None)}}, orders.count())
    """
    assert patched(code) == ["True", "105"]


@pytest.mark.parametrize("patched", ["after the import"], indirect=True)
def test_a_gevent_timeout_cancels_the_call(sb, patched):
    sb.inject(Fault.delay(100), "CreateItem")
    code = """
        orders.fields()
        try:
            with gevent.Timeout(0.5):
                orders.create_many([{}])
        except gevent.Timeout as timeout:
            print(len(timeout.result.unknown), orders.count())
    """
    assert patched(code) == ["1", "100"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("in_master", [False, True])
def test_a_preloaded_client_in_a_worker(sb, script, in_master):
    code = f"""
orders.count()
if os.fork() == 0:
    exec({"" if in_master else LATE!r})
    print(*[job.get() for job in [gevent.spawn(orders.count) for _ in range(2)]], flush=True)
    sys.exit()
assert os.waitpid(-1, 0)[1] == 0
print(orders.count())
"""
    assert script(code, before=PATCH * in_master) == ["100"] * 3
    assert sb.count("Login") == 1


def serving(certificate):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate.configure_cert(context)
    server = Replay(context)
    server.on("/x", 1)
    return server


@pytest.mark.parametrize("ca", ["path", "ssl.create_default_context(cafile=path)"])
def test_certificates_are_still_verified_after_a_late_patch(script, tmp_path, ca):
    trusted, path = trustme.CA(), str(tmp_path / "ca.pem")
    trusted.cert_pem.write_to_path(path)
    good, bad = (serving(issuer.issue_cert("127.0.0.1")) for issuer in (trusted, trustme.CA()))
    with good, bad:
        code = f"""
import ssl
path = {path!r}
def call(client):
    try:
        print(client.request("GET", "/x"))
    except TransportError as error:
        print("TLS" in str(error))
clients = [Hexabase(url, token="t", ca={ca}) for url in {[good.url, bad.url]}]
[*map(call, clients)]
{LATE}
[*map(call, clients)]
"""
        assert script(code) == ["1", "True"] * 2
    assert bad.requests == []

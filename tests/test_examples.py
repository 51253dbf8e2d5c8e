import runpy
import socket
import threading
from contextlib import contextmanager

import pytest
import requests
import uvicorn
from werkzeug.serving import make_server

from hexabase_async import AsyncHexabase, Hexabase
from hexabase_async.testing import Fault
from tests.support import ROOT, eventually


def load(name):
    return runpy.run_path(
        str(ROOT / "docs" / "examples" / f"{name}_service.py"), run_name=name + "_service"
    )


@contextmanager
def serve_fastapi():
    server = uvicorn.Server(uvicorn.Config(load("fastapi")["app"], log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        eventually(lambda: server.started)
        yield listener.getsockname()[1]
        server.should_exit = True
        thread.join()


@contextmanager
def serve_flask():
    example = load("flask")
    with example["shared"], make_server("127.0.0.1", 0, example["app"], threaded=True) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        yield server.port
        server.shutdown()
        thread.join()


@pytest.fixture(params=[serve_fastapi, serve_flask])
def call(request, sb, table, monkeypatch):
    """Calls the service, which has credentials of its own that it must never use."""
    settings = {"BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password}
    for name in ("BASE_URL", "EMAIL", "PASSWORD", "TOKEN", "WORKSPACE", "HUB_URL"):
        monkeypatch.setenv(f"HEXABASE_{name}", settings.get(name, ""))
    own_token = sb.issue_token()

    def call(method, path, token=own_token, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return session.request(method, f"http://127.0.0.1:{port}{path}", headers=headers, **options)

    with request.param() as port, requests.Session() as session:
        session.trust_env = False
        yield call
    logins = [r.json["email"] for r in sb.requests if r.operation == "Login"]
    assert (sb.email in logins, sb.count("SelectWorkspace")) == (False, 0)


def test_a_user_logs_in(sb, call):
    sb.add_user(email := "user1@example.com", password="pass-word-1")
    for password, status in [("wrong", 401), ("", 422), (None, 422), ("pass-word-1", 200)]:
        reply = call("POST", "/login", None, json={"email": email, "password": password})
        assert reply.status_code == status
    assert call("GET", "/orders", reply.json()["token"]).json() == []


def test_a_slow_hexabase_meets_the_deadline(sb, call, monkeypatch):
    assert call("GET", "/orders").status_code == 200
    for client in (AsyncHexabase, Hexabase):
        shorter = lambda self, seconds, deadline=client.deadline: deadline(self, seconds / 100)  # noqa: E731
        monkeypatch.setattr(client, "deadline", shorter)
    sb.latency = 100
    assert call("GET", "/orders").status_code == 504
    assert (
        call("POST", "/login", json={"email": "a@example.com", "password": "x"}).status_code == 504
    )


def test_each_user_reads_and_writes_as_themselves(sb, table, call):
    table.seed([{"Title": "A"}])
    for number in (1, 2):
        sb.add_user(email := f"user{number}@example.com")
        draft = {"title": f"A|注文{number}", "total": "12345678901234567.5"}
        reply = call("POST", "/orders", token := sb.issue_token(email), json=draft)
        assert (reply.status_code, reply.json().items() >= draft.items()) == (201, True)
        assert [r.token for r in sb.requests if r.operation == "CreateItem"][-1] == token
    order = reply.json()
    assert call("GET", "/orders", params={"q": "A|注文2"}).json() == [order]
    path, change = f"/orders/{order['id']}", {"rev_no": 1, "total": 5}
    assert call("PATCH", path, json=change).json() == {**order, "rev_no": 2, "total": "5"}
    assert call("PATCH", path, json=change).status_code == 409
    assert call("GET", path).json()["rev_no"] == 2


def test_errors_become_statuses(sb, table, call):
    draft = {"title": "注文", "total": 1}
    assert call("GET", "/orders", None).status_code in (401, 403)  # 403 from an older FastAPI
    refused = call("GET", "/orders", "stale")
    assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert call("GET", "/orders/" + "0" * 24).status_code == 404
    for bad in ([], {"title": 1, "total": 1}, {**draft, "total": "x"}, {**draft, "total": "NaN"}):
        assert call("POST", "/orders", json=bad).status_code == 422
    sb.inject(Fault.status(403), "CreateItem")
    assert call("POST", "/orders", json=draft).status_code == 403
    assert table.rows() == []

    sb.inject(Fault.drop_reply(), "CreateItem")
    lost = call("POST", "/orders", json=draft)
    assert (lost.status_code, lost.json()["may_be_saved"], len(table.rows())) == (502, True, 1)


fastapi_only = pytest.mark.parametrize("call", [serve_fastapi], indirect=True)


@fastapi_only
def test_an_order_comes_with_its_customer(sb, customers, call):
    [customer] = customers.seed([{"Name": "山の茶屋"}])
    order = call("POST", "/orders", json={"title": "注文", "total": 1, "customer": customer}).json()
    assert order["customer"] == {"id": customer, "name": "山の茶屋"}
    assert call("GET", f"/orders/{order['id']}").json() == order
    sb.requests.clear()
    assert call("GET", "/orders").json() == [order]
    [search] = sb.requests
    assert search.json["include_lookups_limit"] == 1
    changed = call("PATCH", f"/orders/{order['id']}", json={"rev_no": 1, "total": 2}).json()
    assert changed == {**order, "rev_no": 2, "total": "2"}
    cleared = call("PATCH", f"/orders/{order['id']}", json={"rev_no": 2, "title": None}).json()
    assert cleared == {**changed, "rev_no": 3, "title": None}


@fastapi_only
def test_a_file_passes_through_with_its_name_and_type(sb, table, call):
    path, content = f"/orders/{table.seed([{}])[0]}/files", bytes(range(256)) * 4000
    [file_id] = call("POST", path, files={"file": ("見積", content, "application/pdf")}).json()
    reply = call("GET", f"{path}/{file_id}")
    assert (reply.content, reply.headers["Content-Type"]) == (content, "application/pdf")
    assert reply.headers["Content-Disposition"].endswith("''%E8%A6%8B%E7%A9%8D")
    assert call("GET", f"{path}/{'0' * 24}").status_code == 404
    sb.inject(Fault.status(403), "GetFile")
    assert call("GET", f"{path}/{file_id}").status_code == 403

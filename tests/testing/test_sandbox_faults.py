import asyncio
import socket
import threading
import time

import aiohttp
import pytest
import requests

from hexabase_async.testing import Fault, Sandbox


def create(api, **more):
    try:
        return api.send("POST items/new", {"item": {}}, **more).status_code
    except requests.RequestException as error:
        return type(error).__name__


def statuses(api, n):
    return [api.send("GET /userinfo").status_code for _ in range(n)]


@pytest.mark.parametrize(
    ("fault", "outcome", "logged", "saved"),
    [
        (Fault.status(503), 503, 503, 0),
        (Fault.status(502, after_work=True), 502, 502, 1),
        (Fault.drop_request(), "ConnectionError", None, 0),
        (Fault.drop_reply(), "ConnectionError", None, 1),
        (Fault.cut_reply(), "ChunkedEncodingError", 200, 1),
        (Fault.late_commit(60), "ConnectionError", None, 0),
        (Fault.expire_tokens(), 401, 401, 0),
    ],
)
def test_what_each_fault_does_to_a_write(sb, api, orders, fault, outcome, logged, saved):
    sb.inject(fault, "CreateItem")
    assert (create(api), sb.requests[0].status, len(orders.rows())) == (outcome, logged, saved)


@pytest.mark.parametrize("fault", [Fault.delay(0.1), Fault.late_commit(0.1)])
def test_work_can_outlive_the_client(sb, api, orders, fault):
    sb.inject(fault)
    create(api, timeout=(10, 0.02))
    while not orders.rows():
        time.sleep(0.01)
    assert len(orders.rows()) == 1


@pytest.mark.parametrize(
    ("body", "content", "content_type"),
    [
        ({"a": 1}, b'{"a":1}', "application/json"),
        ("<p>", b"<p>", "text/html"),
        (b"\xff", b"\xff", "application/json"),
    ],
)
def test_a_stand_in_reply(sb, api, body, content, content_type):
    sb.inject(Fault.status(200, body, {"Retry-After": "1"}), "GlobalSearch")
    reply = api.send("POST /globalsearch", {})
    assert (reply.content, reply.headers["Retry-After"]) == (content, "1")
    assert reply.headers["Content-Type"].startswith(content_type)
    api("POST /globalsearch", {}, status=501)


def test_choosing_requests(sb, api):
    sb.inject(Fault.status(500), "Login")
    sb.inject(Fault.status(500), when=lambda request: request.method == "PUT")
    sb.inject(Fault.status(503), after=1, times=2)
    sb.inject(Fault.status(429), after=2)
    assert statuses(api, 5) == [200, 503, 503, 429, 200]
    runs = []
    for _ in range(2):
        sb.clear_faults()
        sb.inject(Fault.status(503), times=None, rate=0.5, seed=1)
        runs.append(statuses(api, 20))
    assert runs[0] == runs[1]
    assert set(runs[0]) == {200, 503}
    with pytest.raises(ValueError, match="ItemsList"):
        sb.inject(Fault.drop_reply(), "ItemsList")


def test_a_refused_token_does_not_use_up_a_fault(sb, api, orders):
    sb.inject(Fault.drop_reply())
    assert [create(api.acting_as("stale")), create(api), create(api)] == [
        401,
        "ConnectionError",
        200,
    ]


def test_search_timeouts(sb, api):
    sb.add_sample_data(items=2)
    sb.inject(Fault.search_timeout(), times=3)
    sb.inject(Fault.count_timeout(), after=1, times=2)
    assert api.search() == {"items": [], "totalItems": 2}
    assert api.search() == {"items": [], "totalItems": -1}
    report = api("GET /applications/Shop/reports/Summary")
    assert (report["report_results"], report["totalItems"]) == (None, -1)


def test_the_log(sb, api):
    sb.add_datastore("a/b", "注文?", {})
    api("POST /applications/a%2Fb/datastores/%E6%B3%A8%E6%96%87%3F/items/search", {"page": 1})
    api("GET /nothing?x=1", status=501)
    assert [(r.operation, r.query, r.json, r.token, r.status) for r in sb.requests] == [
        ("ItemList", {}, {"page": 1}, api.token, 200),
        (None, {"x": "1"}, None, api.token, 501),
    ]
    assert sb.count("ItemList") == 1
    sb.requests.clear()
    assert sb.count("ItemList") == 0


def test_peak_concurrency_and_closing_with_stalled_requests():
    async def main():
        async with aiohttp.ClientSession() as http:
            async with Sandbox() as sb:
                sb.latency = 3600
                calls = [
                    asyncio.ensure_future(http.post(f"{sb.url}/api/v0/login")) for _ in range(5)
                ]
                while len(sb.requests) < 5:
                    await asyncio.sleep(0.005)
            return sb, await asyncio.gather(*calls, return_exceptions=True)

    sb, results = asyncio.run(main())
    assert sb.peak_concurrency == 5
    assert all(isinstance(result, aiohttp.ClientConnectionError) for result in results)


def test_closing_is_quiet_and_keeps_the_state(sb, api, caplog):
    port = int(sb.url.rpartition(":")[2])
    with pytest.raises(OSError, match="in use"):
        Sandbox(port).start()
    threads = threading.active_count()
    with socket.create_connection(("127.0.0.1", port)) as half_sent:
        half_sent.sendall(b"POST /api/v0/login HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{")
        sb.close()
        sb.close()
    assert (threading.active_count(), caplog.text) == (threads - 1, "")
    sb.start()
    assert api("GET /userinfo")["email"] == sb.email

import logging
import socket
import time
from email.utils import formatdate

import pytest

from hexabase_async import (
    OutcomeUnknownError,
    RateLimitError,
    Retry,
    ServerError,
    TransportError,
)
from hexabase_async.testing import Fault
from tests.support import together

BREAKS = {
    "reset": Fault.drop_reply(),
    "cut": Fault.cut_reply(),
    "502": Fault.status(502, "<html>Bad Gateway</html>", after_work=True),
    "stall": Fault.delay(0.6),
}
breaks = pytest.mark.parametrize("fault", BREAKS.values(), ids=BREAKS)


@breaks
def test_a_read_is_retried(sb, connect, table, fault):
    sb.inject(fault, "ItemList")
    assert connect(timeout=0.4).datastore("Shop", "Orders").count() == 0
    assert sb.count("ItemList") == 2


@breaks
def test_a_create_whose_reply_is_lost_is_not_resent(sb, connect, table, fault):
    sb.inject(fault, "CreateItem")
    with pytest.raises(OutcomeUnknownError, match=r"CreateItem.*not resent") as caught:
        connect(timeout=0.4).datastore("Shop", "Orders").create({"Title": "注文"})
    assert sb.count("CreateItem") == 1
    assert caught.value.__context__ is None


@pytest.mark.parametrize("method", ["GET", "PUT", "DELETE"])
def test_aiohttp_does_not_resend_a_write_on_a_dead_connection(replay, make_client, method):
    async def hang_up(request):
        request.transport.abort()
        raise ConnectionResetError

    replay.on("/warm", {})
    replay.on("/write", hang_up)
    hx = make_client(replay.url, token="t")
    hx.request("GET", "/warm")
    with pytest.raises(OutcomeUnknownError):
        hx.request(method, "/write")
    assert len(replay.requests) == 2


@pytest.mark.parametrize("fault", [Fault.status(429), Fault.expire_tokens()], ids=["429", "401"])
def test_a_write_that_did_not_run_is_resent(sb, orders, table, fault):
    sb.inject(fault, "CreateItem")
    orders.create({"Title": "注文"})
    assert (sb.count("CreateItem"), len(table.rows())) == (2, 1)


def test_a_write_that_could_not_connect_is_retried_and_known_not_to_have_run(make_client):
    attempts = []
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(TransportError, match="could not connect"):
            make_client(url, token="t", on_attempt=attempts.append).request("POST", "/write")
    assert [(a.attempt, a.status) for a in attempts] == [(n, None) for n in range(1, 6)]


def test_attempts_are_capped(sb, connect, table):
    sb.inject(Fault.status(503), "ItemList", times=None)
    with pytest.raises(ServerError):
        connect(retry=Retry(attempts=2, wait_initial=0)).datastore("Shop", "Orders").count()
    assert sb.count("ItemList") == 2


def test_retry_after_is_waited_for(sb, orders):
    orders.count()
    sb.inject(Fault.status(429, headers={"Retry-After": "0.3"}), "ItemList")
    began = time.monotonic()
    orders.count()
    assert time.monotonic() - began >= 0.3


@pytest.mark.parametrize("as_date", [False, True])
def test_a_long_retry_after_raises_at_once(sb, orders, as_date):
    value = formatdate(time.time() + 3600, usegmt=True) if as_date else "3600"
    sb.inject(Fault.status(429, headers={"Retry-After": value}), "ItemList")
    with pytest.raises(RateLimitError) as caught:
        orders.count()
    assert caught.value.retry_after == pytest.approx(3600, abs=30)


def test_queueing_does_not_count_against_the_timeout(sb, connect, table):
    orders = connect(max_concurrency=1, timeout=0.5, retry=Retry(attempts=1)).datastore(
        "Shop", "Orders"
    )
    orders.count()
    sb.latency = 0.04
    assert together(*[orders.count] * 20) == [0] * 20
    assert sb.peak_concurrency == 1


def test_the_hook_and_the_log_see_each_attempt_and_no_secret(sb, connect, table, caplog):
    caplog.set_level(logging.DEBUG)
    attempts = []
    sb.inject(Fault.status(503), "ItemList")
    connect(on_attempt=attempts.append).datastore("Shop", "Orders").count()
    searches = [a for a in attempts if a.operation == "ItemList"]
    assert [(a.status, a.attempt) for a in searches] == [(503, 1), (200, 2)]
    assert searches[0].route.endswith("{datastore_id}/items/search")
    assert searches[0].duration > 0
    assert "ItemList failed on attempt 1" in caplog.text
    for secret in (sb.password, sb.requests[-1].token):
        assert secret not in caplog.text + repr(attempts)


def test_a_broken_hook_does_not_hide_a_write(connect, table, caplog):
    orders = connect(on_attempt=lambda attempt: 1 / 0).datastore("Shop", "Orders")
    assert orders.create({"Title": "注文"})["Title"] == "注文"
    assert "on_attempt hook failed" in caplog.text

"""Scans of a server that is slow."""

import asyncio

import pytest
from aiohttp import web

from hexabase_async import Retry, ServerError
from hexabase_async.testing import Fault
from tests.support import eventually


@pytest.fixture
def rows(sb):
    return sb.add_datastore("Shop", "Rows", {"N": "number"})


def large(request):
    return int((request.json or request.query)["per_page"]) > 200


@pytest.mark.parametrize("fault", [Fault.status(504), Fault.search_timeout(), Fault.delay(60)])
@pytest.mark.parametrize("after", [0, 1])
def test_a_page_that_times_out_gets_smaller(sb, make_client, rows, fault, after):
    ids = rows.seed({"N": n} for n in range(1300))
    sb.inject(fault, "ItemList", when=large, after=after, times=None)
    retry = Retry(attempts=2, wait_initial=0.001)
    hx = make_client(sb.url, token=sb.issue_token(), timeout=0.6, retry=retry)
    assert [item.id for item in hx.datastore("Shop", "Rows").search()] == ids


def test_a_reports_page_gets_smaller_too(sb, hx, rows):
    rows.seed({"N": n} for n in range(700))
    sb.add_report("Shop", "All", rows)
    sb.inject(Fault.status(504), "GetReportData", when=large, times=None)
    assert [row["N"] for row in hx.report("Shop", "All").rows()] == list(range(700))


def test_a_server_that_is_down_gets_no_more_tries_than_any_call(sb, hx, rows):
    sb.inject(Fault.status(504), "ItemList", times=None)
    with pytest.raises(ServerError, match="504"):
        hx.datastore("Shop", "Rows").search().all()
    sizes = [r.json["per_page"] for r in sb.requests if r.operation == "ItemList"]
    assert sizes == [500, 500, 200, 80, 32]


def test_read_ahead_does_not_time_itself_out_on_a_server_that_takes_turns(replay, make_client):
    turn, waiting = asyncio.Lock(), []

    async def search(request):
        body = await request.json()
        waiting.append(waiting[-1] + 1 if waiting else 1)
        async with turn:
            await asyncio.sleep(0.15)
        waiting.append(waiting[-1] - 1)
        found = [] if "conditions" in body else [{"i_id": f"{body['page']:024}"}]
        return web.json_response({"items": found, "totalItems": 9 * len(found)})

    replay.on("/fields", {"fields": {}})
    replay.on("/search", search)
    store = make_client(replay.url, token="token", timeout=1).datastore("Shop", "Rows")
    assert len(store.search(page_size=1).all()) == 9
    assert max(waiting) <= 6


@pytest.mark.parametrize("fault", [Fault.status(500), Fault.search_timeout()])
def test_an_error_in_a_page_read_ahead_gets_a_fresh_try(sb, connect, rows, fault):
    ids, ended = rows.seed({"N": n} for n in range(30)), []
    sb.inject(fault, "ItemList", when=lambda request: request.json["page"] == 3)
    hx = connect(
        retry=Retry(attempts=1), on_attempt=lambda attempt: ended.append(attempt.operation)
    )
    items = iter(hx.datastore("Shop", "Rows").search(page_size=10))
    first = next(items)
    eventually(lambda: ended.count("ItemList") == 5)
    assert [item.id for item in (first, *items)] == ids

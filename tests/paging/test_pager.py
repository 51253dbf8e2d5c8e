import asyncio
from datetime import UTC, datetime

import pytest

from hexabase_async import (
    AsyncHexabase,
    DeadlineError,
    F,
    HexabaseError,
    NotFoundError,
    SearchTimeoutError,
    ServerError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import QUICK, together

LONG_AGO = datetime(2024, 1, 1, tzinfo=UTC)


@pytest.fixture
def rows(sb):
    return sb.add_datastore("Shop", "Rows", {"N": "number", "Flag": "text"})


@pytest.fixture
def store(connect, rows):
    return connect(max_concurrency=3).datastore("Shop", "Rows")


def fill(rows, count):
    return rows.seed([{"N": n, "Flag": "todo"} for n in range(count)], created_at=LONG_AGO)


def numbers(items):
    return [item["N"] for item in items]


def on_page(number):
    return lambda request: request.json["page"] == number


def after_two_pages(request):
    return request.json["page"] > 2 or "conditions" in request.json


def test_100_000_items_come_whole_and_in_order(sb, hx, rows):
    ids = fill(rows, 100_000)
    pages = hx.datastore("Shop", "Rows").search().pages()
    assert [(i.id, i["N"]) for page in pages for i in page] == [(i, n) for n, i in enumerate(ids)]
    assert sb.count("ItemList") <= 60


@pytest.mark.parametrize("cap", [None, 7])
@pytest.mark.parametrize("counted", [True, False])
def test_every_size_comes_whole_whatever_the_cap_and_the_count(sb, store, rows, cap, counted):
    sb.max_page_size = cap
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    for count in range(1, 32):
        rows.seed([{"N": count - 1}])
        assert numbers(store.search(page_size=10)) == list(range(count))


@pytest.mark.parametrize("page", [1, 3, 5])
@pytest.mark.parametrize("counted", [True, False])
def test_a_timed_out_page_never_shortens_the_result(sb, store, rows, page, counted):
    fill(rows, 50)
    sb.inject(Fault.search_timeout(), "ItemList", when=on_page(page), times=2)
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    assert numbers(store.search(page_size=10)) == list(range(50))


@pytest.mark.parametrize("counted", [True, False])
def test_lasting_timeouts_raise_and_the_scan_can_resume(sb, store, rows, counted):
    fill(rows, 50)
    sb.inject(Fault.search_timeout(), "ItemList", when=after_two_pages, times=None)
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    items, got = iter(store.search(page_size=10)), []
    with pytest.raises(SearchTimeoutError, match="Narrow the filter"):
        got.extend(items)
    sb.clear_faults()
    assert numbers([*got, *items]) == list(range(50))


def test_a_failed_page_raises_by_itself(sb, store, rows):
    fill(rows, 50)
    sb.inject(Fault.status(500), "ItemList", when=on_page(3), times=None)
    with pytest.raises(ServerError):
        store.search(page_size=10).all()


def test_a_loop_that_updates_items_out_of_its_filter_visits_them_all(store, rows):
    fill(rows, 200)
    visited = []
    for item in store.search(F("Flag") == "todo", page_size=10):
        visited.append(item["N"])
        store.update(item, {"Flag": "done"})
    assert sorted(visited) == list(range(200))


def test_a_loop_in_order_may_delete_what_it_reads(store, rows):
    fill(rows, 200)
    for item in store.search(order_by="N", page_size=10):
        rows.delete(item.id)
    assert not rows.rows()


def test_arrivals_that_hide_a_departure_lose_no_row(store, rows):
    ids, visited = fill(rows, 100), []
    for item in store.search(page_size=10):
        if not visited:
            rows.delete(ids[0])
            rows.seed([{"N": 100}, {"N": 101}])
        visited.append(item["N"])
    assert sorted(visited) == list(range(102))


def test_an_uncounted_first_page_does_not_hide_a_departure(sb, store, rows):
    ids = fill(rows, 50)
    sb.inject(Fault.count_timeout(), "ItemList")
    sb.inject(Fault.delay(0.1), "ItemList", when=on_page(2))
    visited = []
    for item in store.search(page_size=10):
        if not visited:
            rows.delete(ids[0])
        visited.append(item["N"])
    assert sorted(visited) == list(range(50))


def test_a_tiny_cap_is_not_taken_for_the_end(sb, store, rows):
    fill(rows, 9)
    sb.max_page_size = 2
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    sb.inject(Fault.search_timeout(), "ItemList", when=on_page(2))
    assert numbers(store.search(order_by="N")) == list(range(9))


def test_a_table_that_keeps_growing_slowly_still_ends(sb, store, rows):
    fill(rows, 100)
    visited = []
    for page in store.search(page_size=10).pages():
        visited += numbers(page)
        rows.seed([{"N": 1000 + len(visited)}])
    assert len(set(visited)) == len(visited)
    assert set(range(100)) <= set(visited)


@pytest.mark.parametrize("order", ["oldest", "newest"])
def test_a_loop_that_feeds_its_own_scan_ends(sb, store, rows, order):
    sb.default_order, ids, visited = order, fill(rows, 100), []
    for item in store.search(page_size=10):
        visited.append(item.id)
        rows.seed([{"N": 0}])
    assert set(ids) <= set(visited)
    assert len(set(visited)) == len(visited) < 500


def test_an_unstable_order_is_made_up_for(sb, store, rows, hx):
    ids = fill(rows, 20)
    first = [dict(item.raw) for item in store.search(limit=10)]
    twice = Fault.status(200, {"items": first[5:] + first[:5], "totalItems": 20})
    sb.inject(twice, "ItemList", when=on_page(2))
    assert [item.id for item in store.search(page_size=10)] == ids


def test_limit_first_and_page(sb, store, rows):
    assert (store.search().first(), store.search().all()) == (None, [])
    fill(rows, 95)
    sb.requests.clear()
    assert numbers(store.search(limit=25, page_size=10)) == list(range(25))
    assert store.search(limit=0).all() == []
    assert store.search(order_by=["-N"]).first()["N"] == 94
    assert sb.count("ItemList") == 3
    for sb.max_page_size in (None, 4):
        page = store.search(page_size=10).page(3)
        assert (numbers(page), page.number, page.total) == (list(range(20, 30)), 3, 95)
        assert numbers(store.search(page_size=10).page(10)) == list(range(90, 95))
        assert numbers(store.search(page_size=10, limit=25).page(3)) == list(range(20, 25))
        assert store.search(page_size=10).page(11) == []


def test_read_ahead_is_bounded_and_a_pager_closes(sb, store, rows):
    fill(rows, 500)
    with store.search(page_size=10) as pager:
        pages = pager.pages()
        next(pages)
        store.count()
    with pytest.raises(HexabaseError, match="closed before its end"):
        list(pages)
    assert sb.count("ItemList") <= 2 + 3 + 1


@pytest.mark.parametrize("bad", [{"page_size": 0}, {"limit": -1}, {"order_by": 5}, {"where": {}}])
def test_bad_arguments(store, bad):
    with pytest.raises(ValidationError, match=next(iter(bad))):
        store.search(**bad)


def test_count_outlasts_a_timeout_and_never_gives_minus_one(sb, store, rows):
    fill(rows, 3)
    sb.inject(Fault.count_timeout(), "ItemList", times=6)
    with pytest.raises(SearchTimeoutError):
        store.count()
    assert store.count(F("N") >= 1) == 2


def test_get_many_is_batched_and_keeps_the_order(sb, store, rows):
    ids = fill(rows, 2000)[::-1]
    assert [item.id for item in store.get_many(iter([*ids, ids[0]]))] == [*ids, ids[0]]
    assert sb.count("ItemList") == 10
    assert store.get_many([]) == []


def test_get_many_and_absent_items(sb, store, rows):
    ids = fill(rows, 30)
    rows.delete(ids[1])
    sb.max_page_size = 7
    with pytest.raises(NotFoundError, match=ids[1]):
        store.get_many(ids)
    assert [item.id for item in store.get_many(ids, missing="skip")] == ids[:1] + ids[2:]
    with pytest.raises(ValidationError, match="must be a list"):
        store.get_many(ids[0])


@pytest.mark.parametrize("counted", [True, False])
def test_a_timeout_never_makes_a_live_item_missing(sb, store, rows, counted):
    ids = fill(rows, 5)
    sb.inject(Fault.search_timeout(), "ItemList", times=7)
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    with pytest.raises(SearchTimeoutError):
        store.get_many(ids, missing="skip")
    assert len(store.get_many(ids, missing="skip")) == 5


def test_absence_needs_a_count(sb, store, rows):
    ids = fill(rows, 5)
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    with pytest.raises(SearchTimeoutError):
        store.get_many([*ids, "0" * 24], missing="skip")


@pytest.mark.anyio
async def test_a_bare_break_leaves_no_task_and_no_held_connection(sb, rows):
    fill(rows, 500)
    sb.inject(Fault.delay(60), "ItemList", when=lambda r: r.json["page"] > 1, times=None)
    before = asyncio.all_tasks()
    async with AsyncHexabase(sb.url, token=sb.issue_token(), max_concurrency=4) as hx:
        store = hx.datastore("Shop", "Rows")
        async for _ in store.search(page_size=10):
            await asyncio.sleep(0.05)
            assert len(asyncio.all_tasks() - before) >= 3
            break
        assert await asyncio.wait_for(store.count(), 10) == 500
        assert asyncio.all_tasks() == before


def test_a_bare_break_frees_the_slots_of_either_client(sb, store, rows):
    fill(rows, 500)
    sb.inject(Fault.delay(60), "ItemList", when=lambda r: r.json["page"] > 1, times=None)
    for _ in range(3):
        for _ in store.search(page_size=10):
            break
    assert store.count() == 500


@pytest.mark.anyio
async def test_closing_the_client_under_a_scan_is_an_error_not_an_end(sb, rows):
    fill(rows, 100)
    hx = AsyncHexabase(sb.url, token=sb.issue_token(), retry=QUICK)
    with pytest.raises(HexabaseError, match="closed"):
        async for _ in hx.datastore("Shop", "Rows").search(page_size=10):
            await hx.aclose()


@pytest.mark.anyio
async def test_a_long_scan_does_not_starve_another_call(sb, rows):
    fill(rows, 400)
    sb.latency = 0.005
    async with AsyncHexabase(sb.url, token=sb.issue_token(), max_concurrency=2) as hx:
        store = hx.datastore("Shop", "Rows")
        scan = asyncio.create_task(store.search(page_size=10).all())
        while sb.count("ItemList") < 5:
            await asyncio.sleep(0.001)
        began = sb.count("ItemList")
        await store.count()
        assert sb.count("ItemList") - began < 10
        assert len(await scan) == 400


@pytest.mark.anyio
async def test_closing_a_pager_fails_a_consumer_that_is_waiting(sb, rows):
    fill(rows, 30)
    sb.inject(Fault.delay(60), "ItemList", when=on_page(2))
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        pager = hx.datastore("Shop", "Rows").search(page_size=10)
        pages = pager.pages()
        await anext(pages)
        waiting = asyncio.ensure_future(anext(pages, None))
        await asyncio.sleep(0.01)
        await pager.aclose()
        with pytest.raises(HexabaseError, match="closed before its end"):
            await waiting


@pytest.mark.anyio
async def test_a_task_that_leaves_a_shared_pager_ends_only_its_own_read(sb, rows):
    fill(rows, 100)
    sb.latency = 0.002

    async def read(pager, most):
        async with pager:
            found = []
            async for item in pager:
                found.append(item)
                if len(found) == most:
                    break
            return len(found)

    async with AsyncHexabase(sb.url, token=sb.issue_token(), max_concurrency=2) as hx:
        pager = hx.datastore("Shop", "Rows").search(page_size=10)
        assert await asyncio.gather(read(pager, 5), read(pager, None)) == [5, 100]


def test_a_thread_that_leaves_a_shared_pager_ends_only_its_own_read(sb, rows, blocking):
    fill(rows, 100)
    pager = blocking.datastore("Shop", "Rows").search(page_size=10)

    def visit():
        with pager:
            return next(iter(pager))["N"]

    with pager:
        items = iter(pager)
        assert (next(items)["N"], together(visit)) == (0, [0])
        assert len(list(items)) == 99


@pytest.mark.anyio
@pytest.mark.parametrize("kind", ["search", "in order", "changes", "report"])
async def test_a_cancelled_wait_loses_no_work(sb, rows, kind):
    fill(rows, 30)
    sb.add_report("Shop", "All", rows)
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        store = hx.datastore("Shop", "Rows")
        read = {
            "search": store.search(page_size=10),
            "in order": store.search(order_by="N", page_size=10),
            "changes": store.changes(),
            "report": hx.report("Shop", "All").rows(page_size=10),
        }[kind]
        sb.latency, items, found, waits = 0.05, aiter(read), [], 0
        while True:
            try:
                found.append(await asyncio.wait_for(anext(items), 0.01))
            except TimeoutError:
                waits += 1
            except StopAsyncIteration:
                break
    assert (numbers(found), waits > 0) == (list(range(30)), True)
    assert len(sb.requests) <= 12


def test_an_iterator_goes_on_after_a_deadline(sb, hx, rows):
    fill(rows, 30)
    items = iter(hx.datastore("Shop", "Rows").search(page_size=10))
    with hx.deadline(0), pytest.raises(DeadlineError):
        next(items)
    assert numbers(items) == list(range(30))

"""Scans with no order and no limit, of a datastore that others are writing."""

import json
from collections import Counter
from datetime import timedelta

import pytest

from hexabase_async import ConflictError, DecodeError, Retry
from hexabase_async.testing import Fault
from tests.paging import model
from tests.paging.model import MATCHING, ORDERS, before_page, searches, settled


@pytest.mark.parametrize("first", [0, 75])
def test_random_scans_are_whole_or_have_a_reason_to_raise(sb, blocking, first):
    outcomes = Counter(model.run(sb, blocking, seed) for seed in range(first, first + 75))
    assert min(outcomes[kind, "whole"] for kind in ("plain", "resumed", "all", "loop")) > 5


def ids_of(items):
    return [item.id for item in items]


@pytest.mark.parametrize("sorts", [True, False])
@pytest.mark.parametrize("count", [30, 1200])
@pytest.mark.parametrize("order", ["oldest", "newest", "scattered"])
def test_the_oldest_comes_first_unless_the_server_shows_the_newest(
    sb, busy, blocking, order, count, sorts
):
    sb.default_order, sb.ignored_keys = order, set() if sorts else {"sort_field_id"}
    for _ in range(count):
        busy.now += timedelta(milliseconds=400)
        busy.create()
    pages = list(blocking.datastore("Shop", "Rows").search(page_size=50).pages())
    assert (
        ids_of(item for page in pages for item in page)
        == [*busy.live][:: -1 if order == "newest" else 1]
    )
    assert {len(page) for page in pages} == {min(count, 50)}
    assert count > 50 or sb.count("ItemList") == 1


@pytest.mark.parametrize(("ties", "a_page"), [(1, 1.15), (10, 1.15), (1000, 3)])
@pytest.mark.parametrize("order", ["oldest", "newest", "scattered"])
def test_the_cost_of_a_quiet_scan_and_of_a_busy_one(sb, busy, blocking, order, ties, a_page):
    sb.default_order, sb.cut_stamps = order, True
    settled(busy, 3000, ties)
    pager = blocking.datastore("Shop", "Rows").search(MATCHING, page_size=100)
    for _ in range(2):
        sb.requests.clear()
        busy.assert_whole(pager.all())
        assert sb.count("ItemList") <= a_page * 30 + 5
        assert max(len(json.dumps(body)) for body in searches(sb)) < model.MAX_BODY
        busy.before_searches(0.3, "delete create")


def test_a_large_result_takes_large_requests_with_short_offsets(sb, busy, blocking):
    settled(busy, 20_000, ties=5)
    pages = list(blocking.datastore("Shop", "Rows").search().pages())
    assert [len(page) for page in pages] == [500] * 40
    assert ids_of(item for page in pages for item in page) == [*busy.live]
    first, *later = searches(sb)
    assert (first["per_page"], max(body["per_page"] for body in later)) == (500, 2000)
    assert len(later) <= 13
    assert max(body["page"] for body in later) <= 3
    assert all(body.get("omit_total_items") or "conditions" in body for body in later)
    sb.requests.clear()
    blocking.datastore("Shop", "Rows").search(page_size=500).all()
    assert max(body["per_page"] for body in searches(sb)) == 500


@pytest.mark.parametrize("ties", [20, 60])
def test_offsets_stay_short_where_each_page_is_one_second(sb, busy, blocking, ties):
    for _ in range(600 // ties):
        busy.now += timedelta(seconds=1)
        busy.create(ties)
    assert ids_of(blocking.datastore("Shop", "Rows").search(page_size=20)) == [*busy.live]
    assert max(body["page"] for body in searches(sb)) <= 8


@pytest.mark.parametrize("trouble", ["times out", "too many bytes", "capped"])
def test_large_requests_give_way_to_usual_ones(sb, busy, connect, trouble):
    busy.table.seed([{}] * 10_000, created_at=busy.now - timedelta(days=1))
    busy.table.seed([{"T": "長" * 500}] * 2000)
    if trouble == "times out":
        sb.inject(
            Fault.status(504), "ItemList", times=None, when=lambda r: r.json["per_page"] > 500
        )
    sb.max_page_size = 700 if trouble == "capped" else None
    hx = connect(retry=Retry(attempts=1), max_reply_size=2_500_000)
    assert len({item.id for item in hx.datastore("Shop", "Rows").search()}) == 12_000


@pytest.mark.parametrize("count_first", [True, False])
@pytest.mark.parametrize("count", [500, 501])
def test_a_write_between_the_count_and_the_rows_hides_nothing(sb, busy, store, count, count_first):
    settled(busy, count)
    writes = [busy.create_late if count_first else lambda: busy.delete(next(iter(busy.live)))]
    with model.counting_apart(lambda: writes and writes.pop()(), first=count_first):
        busy.assert_whole(store.search().all())


def test_an_ignored_sort_whose_pages_look_sorted_is_not_trusted(sb, busy, store):
    sb.default_order, sb.ignored_keys = "updated", {"sort_field_id"}
    settled(busy, 300)
    before_page(sb, 2, lambda: busy.update([*busy.live][100], {"Flag": "in"}))
    busy.assert_whole(store.search(page_size=50).all())


def test_a_server_that_refuses_the_sort(sb, busy, store):
    settled(busy, 100)
    sb.inject(Fault.status(400), "ItemList", times=None, when=lambda r: "sort_order" in r.json)
    assert ids_of(store.search(page_size=10)) == [*busy.live]


@pytest.mark.parametrize("name", ["created_at", "updated_at"])
def test_a_field_that_is_named_like_a_stamp(sb, hx, name):
    table = sb.add_datastore("Shop", "Notes", {"Month": "text"})
    ids = table.seed({"Month": f"{n}月"} for n in range(60))
    table._store.columns[0].display_id = name  # the sandbox itself would refuse created_at
    before_page(sb, 2, lambda: (table.delete(ids[0]), table.seed([{}])))
    found = ids_of(hx.datastore("Shop", "Notes").search(page_size=10))
    assert len(found) == len(set(found))
    assert set(ids[1:]) <= set(found)


def test_ranges_that_the_server_ignores_raise(sb, busy, store):
    settled(busy, 100)
    sb.ignored_keys = {"conditions"}
    with pytest.raises(ConflictError, match="do not fit the ranges"):
        store.search(page_size=10).all()


def test_a_later_row_without_a_stamp_raises(sb, busy, store):
    settled(busy, 30)
    bare = Fault.status(200, {"items": [{"i_id": "1" * 24}], "totalItems": 0})
    sb.inject(bare, "ItemList", when=lambda request: request.json["page"] == 2)
    with pytest.raises(DecodeError, match="created_at"):
        store.search(page_size=10).all()


def test_a_crowded_instant_that_no_reply_holds_outlasts_a_spell_of_deletes(sb, busy, store):
    settled(busy, 100, ties=100)
    sb.max_page_size = 10

    def delete_down_to_40(request):
        if len(busy.live) > 40:
            busy.delete(next(iter(busy.live)))

    sb.inject(Fault.delay(0), "ItemList", times=None, when=delete_down_to_40)
    busy.assert_whole(store.search().all())


@pytest.mark.parametrize("order", ["oldest", "scattered", "updated"])
def test_a_crowded_instant_under_a_cap_is_whole_while_others_write(sb, busy, blocking, order):
    settled(busy, 600, ties=600)
    sb.max_page_size, sb.default_order = 50, order
    busy.before_searches(0.5, "delete create", "touch")
    busy.assert_whole(blocking.datastore("Shop", "Rows").search().all())


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("order_by", [(), "N"])
def test_items_that_leave_and_return_at_every_walk_hide_no_other(sb, busy, store, order_by, counts):
    settled(busy, 16, ties=16)
    for n, item_id in enumerate(ids := [*busy.live]):
        busy.update(item_id, {"N": n})
    sb.max_page_size = 10
    if not counts:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)

    def swap(request):  # keeps the count, and moves the eleventh item to the page not asked for
        stays, goes = (ids[0], ids[-1]) if request.json["page"] == 1 else (ids[-1], ids[0])
        busy.update(stays, {"Flag": "in"})
        busy.update(goes, {"Flag": "out"})

    sb.inject(Fault.delay(0), "ItemList", times=None, when=swap)
    busy.assert_whole(store.search(MATCHING, order_by=order_by).all())


def test_an_item_that_is_away_for_a_count_does_not_stand_in_for_a_skipped_one(sb, busy, store):
    settled(busy, 16, ties=16)
    sb.max_page_size, sb.default_order = 10, "updated"
    hidden, away, *others = busy.live

    def write(request):  # edits keep one item off the page that is asked for
        body = request.json
        for item_id in others if body["page"] == 1 else [hidden]:
            busy.tick(1)
            busy.update(item_id, {"Flag": "in"})
        if body["per_page"] == 1:
            busy.update(away, {"Flag": "in" if "i_id" in str(body) else "out"})

    sb.inject(Fault.delay(0), "ItemList", times=None, when=write)
    with pytest.raises(ConflictError, match="kept changing"):
        store.search(MATCHING).all()


def test_a_crowded_instant_under_a_cap_is_whole_while_items_leave_and_return(sb, busy, store):
    busy.fill(200, ties=200, step=1, outside=0.3)
    sb.max_page_size = 10
    busy.before_searches(1, "toggle", "leave enter")
    busy.assert_whole(store.search(MATCHING).all())


def test_a_crowded_instant_that_no_reply_holds_and_that_keeps_changing_raises(sb, busy, store):
    settled(busy, 30, ties=30)
    sb.max_page_size = 10
    assert ids_of(store.search()) == [*busy.live]
    busy.before_searches(1, "delete create_late")
    with pytest.raises(ConflictError, match="share one created_at"):
        store.search().all()


def test_pages_that_shrink_while_seams_are_waiting(sb, busy, store):
    for _ in range(4):
        busy.now += timedelta(seconds=1)
        busy.create(100)
    slow = lambda r: "conditions" in r.json and r.json["per_page"] > 80  # noqa: E731
    sb.inject(Fault.status(504), "ItemList", times=None, when=slow)
    assert ids_of(store.search(page_size=100)) == [*busy.live]


def test_the_cost_when_counts_time_out(sb, busy, blocking):
    settled(busy, 400)
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    busy.before_searches(0.5, "delete create")
    busy.assert_whole(blocking.datastore("Shop", "Rows").search(page_size=20).all())
    assert sb.count("ItemList") <= 2 * 20 + 5


def test_a_server_that_finds_nothing_in_any_gap_is_not_believed(sb, busy, store):
    settled(busy, 60)
    nothing = Fault.status(200, {"items": [], "totalItems": 0})
    sb.inject(nothing, "ItemList", times=None, when=lambda r: "use_or" in str(r.json))
    before_page(sb, 2, lambda: (busy.delete(next(iter(busy.live))), busy.create()))
    busy.assert_whole(store.search(page_size=30).all())
    assert any("use_or" in str(request.json) for request in sb.requests)


@pytest.mark.parametrize("arrival", ["create", "enter"])
@pytest.mark.parametrize("order", ORDERS)
def test_a_departure_that_an_arrival_hides(sb, busy, store, order, arrival):
    sb.default_order, sb.cut_stamps = order, True
    settled(busy, 49)
    busy.create(outside=1)
    busy.tick(1000)
    first = store.search(MATCHING).first().id
    before_page(sb, 2, lambda: (busy.delete(first), getattr(busy, arrival)()))
    items = store.search(MATCHING, page_size=10).all()
    busy.assert_whole(items)
    assert len(items) >= 49


def test_an_arrival_without_a_new_stamp_hides_nothing(sb, busy, store):
    settled(busy, 30)
    first, long_ago = next(iter(busy.live)), busy.now - timedelta(seconds=1)
    before_page(sb, 2, lambda: (busy.delete(first), busy.table.seed([{}], created_at=long_ago)))
    assert busy.steady <= {item.id for item in store.search(page_size=10)}


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize(("count", "ties", "size"), [(20, 1, 10), (95, 1, 10), (300, 100, 100)])
def test_a_loop_that_deletes_what_it_reads(sb, busy, store, count, ties, size, counted):
    settled(busy, count, ties)
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    for item in store.search(page_size=size):
        busy.delete(item.id)
    assert not busy.live


def test_arrivals_faster_than_pages_do_not_keep_a_scan_going(sb, busy, store):
    settled(busy, 30)
    sb.max_page_size = 5
    busy.before_searches(1, " ".join(["create"] * 6), step=0.5)
    busy.assert_whole(store.search().all())


def test_writes_by_filter_and_upserts_miss_nothing(sb, busy, store):
    settled(busy, 60)
    sb.max_page_size, known = 7, dict(busy.live)
    first = next(iter(known))
    before_page(sb, 2, lambda: (busy.delete(first), busy.create()))
    result = store.upsert_many([{"T": row["T"]} for row in [*known.values()][1:]], key="T")
    assert len(busy.table.rows()) == 60, result
    before_page(sb, 2, lambda: (busy.delete([*known][1]), busy.create()))
    store.delete_where(MATCHING)
    assert busy.table.rows() == []

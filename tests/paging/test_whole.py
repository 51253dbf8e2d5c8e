"""Scans of a datastore that others are writing."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from hexabase_async import ConflictError, F, Hexabase
from hexabase_async.paging import first_rows, offsets, proof, recovery, sweep
from hexabase_async.testing import Fault
from tests.paging import model
from tests.paging.model import MATCHING, ORDERS, Busy
from tests.support import QUICK


@pytest.fixture
def busy(sb):
    return Busy(sb, "Rows", random.Random(1))


@pytest.fixture
def store(connect, busy):
    return connect(max_concurrency=1).datastore("Shop", "Rows")


@pytest.fixture
def blocking(sb):
    with Hexabase(sb.url, token=sb.issue_token(), retry=QUICK, max_concurrency=4) as hx:
        yield hx


@pytest.fixture
def few_ids(monkeypatch):
    """Makes a small scan behave as one of more ids than a request holds."""
    for module in (first_rows, offsets, proof, recovery, sweep):
        monkeypatch.setattr(module, "MAX_IDS", 12)


def settled(busy, count, ties=1):
    busy.fill(count, ties=ties, step=3)
    busy.tick(1000)


def before_page(sb, number, write):
    """Write once, just before a page is served."""
    writes = [write]

    def when(request):
        if request.json["page"] == number and writes:
            writes.pop()()

    sb.inject(Fault.delay(0), "ItemList", when=when)


@pytest.mark.parametrize("large", [False, True])
def test_random_scans_are_whole_or_have_a_reason_to_raise(sb, blocking, request, large):
    if large:
        request.getfixturevalue("few_ids")
    outcomes = Counter(model.run(sb, blocking, seed) for seed in range(large, 120, 2))
    assert outcomes["plain", "whole"] > 15
    assert outcomes["all", "whole"] > 5


@pytest.mark.parametrize("ties", [1, 400])
@pytest.mark.parametrize("order", ORDERS)
def test_the_cost_of_a_quiet_scan_and_of_a_busy_one(sb, busy, blocking, order, ties):
    sb.default_order, sb.cut_stamps, sb.max_page_size = order, True, 100
    settled(busy, 2000, ties)
    pager = blocking.datastore("Shop", "Rows").search(MATCHING, page_size=100)
    busy.assert_whole(pager.all())
    assert sb.count("ItemList") == 21
    sb.requests.clear()
    busy.before_searches(0.5, "delete create")
    busy.assert_whole(list(pager))
    assert sb.count("ItemList") <= 22


def test_the_cost_when_counts_time_out(sb, busy, blocking):
    settled(busy, 400)
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    busy.before_searches(0.5, "delete create")
    busy.assert_whole(blocking.datastore("Shop", "Rows").search(page_size=20).all())
    assert sb.count("ItemList") <= 30


@pytest.mark.parametrize("how", ["settled", "just written", "tied", "uncounted"])
@pytest.mark.parametrize("order", ["newest", "scattered"])
def test_a_large_quiet_scan_takes_two_further_requests_at_most(sb, busy, blocking, order, how):
    sb.default_order, sb.cut_stamps = order, True
    count = 3000 if how == "uncounted" else 11_000
    busy.fill(count, ties=count if how == "tied" else 10, step=3)
    if how == "uncounted":
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    if how == "settled":
        busy.tick(1000)
    assert len(blocking.datastore("Shop", "Rows").search().all()) == count
    assert sb.count("ItemList") <= count // 500 + 2


@pytest.mark.parametrize(("order", "count"), [("oldest", 100), ("scattered", 22)])
def test_stamps_that_lag_behind_the_date_header_hide_nothing(
    sb, busy, store, few_ids, order, count
):
    sb.default_order = order
    settled(busy, count)
    first, stamp = store.search().first().id, busy.now
    busy.now += timedelta(days=3)
    before_page(sb, 2, lambda: (busy.delete(first), busy.table.seed([{}], created_at=stamp)))
    assert busy.steady <= {item.id for item in store.search(page_size=10)}


@pytest.mark.parametrize("how", ["ignores", "refuses", "limits"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_cost_on_a_server_that_will_not_leave_ids_out(sb, busy, blocking, order, how):
    sb.default_order, sb.cut_stamps, sb.max_page_size = order, True, 100
    settled(busy, 2000)
    busy.before_searches(0.5, "delete create", "touch")

    def refused(request):
        return "not_" in str(request.json) and (how == "refuses" or len(str(request.json)) > 9000)

    if how == "ignores":
        sb.ignored_keys.add("not_match")
    else:
        sb.inject(Fault.status(400), "ItemList", times=None, when=refused)
    busy.assert_whole(blocking.datastore("Shop", "Rows").search(page_size=100).all())
    assert sb.count("ItemList") <= (30 if order in ("oldest", "newest") else 50)


def test_a_server_that_finds_nothing_in_any_gap_is_not_believed(sb, busy, store):
    settled(busy, 60)
    sb.ignored_keys.add("not_match")
    nothing = Fault.status(200, {"items": [], "totalItems": 0})
    sb.inject(nothing, "ItemList", times=None, when=lambda r: "use_or" in str(r.json))
    before_page(sb, 2, lambda: (busy.delete(next(iter(busy.live))), busy.create()))
    busy.assert_whole(store.search(page_size=30).all())
    assert any("use_or" in str(request.json) for request in sb.requests)


def test_a_loop_with_only_a_limit_may_empty_its_filter(busy, store):
    settled(busy, 60)
    ids, seen = list(busy.live), []
    for item in store.search(MATCHING, limit=45, page_size=5):
        seen.append(store.update(item, {"Flag": "out"}).id)
    assert seen == ids[:45]


@pytest.mark.parametrize("arrival", ["create", "enter"])
@pytest.mark.parametrize("order", ORDERS)
def test_a_departure_that_an_arrival_hides(sb, busy, store, few_ids, order, arrival):
    sb.default_order, sb.cut_stamps = order, True
    settled(busy, 49)
    busy.create(outside=1)
    busy.tick(1000)
    first = store.search(MATCHING).first().id
    before_page(sb, 2, lambda: (busy.delete(first), getattr(busy, arrival)()))
    items = store.search(MATCHING, page_size=10).all()
    busy.assert_whole(items)
    assert len(items) >= 49


def test_a_page_that_is_served_before_the_one_ahead_of_it(sb, busy, connect, few_ids):
    settled(busy, 40)
    ids, served = list(busy.live), []

    def hold_back(request):
        served.append(request.json["page"])
        if served.count(2) == 2 and len(served) < 6:  # the retry, after pages 3 and 4
            busy.delete(ids[0])
            busy.create()
        return served.count(2) == 1 and request.json["page"] == 2

    sb.inject(Fault.status(500), "ItemList", when=hold_back, times=None)
    busy.assert_whole(connect().datastore("Shop", "Rows").search(page_size=10).all())
    assert served.count(2) == 2


def test_an_arrival_without_a_new_stamp_hides_nothing(sb, busy, store):
    settled(busy, 30)
    first, long_ago = next(iter(busy.live)), busy.now - timedelta(seconds=1)
    before_page(sb, 2, lambda: (busy.delete(first), busy.table.seed([{}], created_at=long_ago)))
    assert busy.steady <= {item.id for item in store.search(page_size=10)}


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("count", [20, 95])
def test_a_loop_that_deletes_what_it_reads(sb, busy, store, count, counted):
    settled(busy, count)
    if not counted:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    for item in store.search(page_size=10):
        busy.delete(item.id)
    assert not busy.live


def test_arrivals_faster_than_pages_do_not_keep_a_scan_going(sb, busy, store):
    settled(busy, 30)
    sb.max_page_size = 5
    busy.before_searches(1, " ".join(["create"] * 6), step=0.5)
    busy.assert_whole(store.search().all())


@pytest.mark.parametrize("how", ["ignores", "refuses"])
def test_a_server_that_will_not_leave_ids_out(sb, busy, store, how):
    sb.cut_stamps = True
    if how == "ignores":
        sb.ignored_keys.add("not_match")
    else:
        sb.inject(Fault.status(413), "ItemList", times=None, when=lambda r: "not_" in str(r.json))
    settled(busy, 90, ties=30)
    assert len(store.search(page_size=10).all()) == 90
    assert sb.count("ItemList") == 10
    busy.before_searches(0.5, "delete create")
    busy.assert_whole(store.search(page_size=10).all())
    sb.max_page_size = 10
    with pytest.raises(ConflictError, match="share one created_at"):
        store.search().all()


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


def numbered(busy, count):
    return busy.table.seed({"N": n, "T": f"{n:03}"} for n in range(count))


@pytest.mark.parametrize("key", ["N", "T"])
@pytest.mark.parametrize("limit", [None, 15])
def test_an_item_that_moves_leaves_no_hole_in_an_order(sb, busy, store, key, limit):
    ids = numbered(busy, 40)
    pager = store.search(order_by=key, limit=limit, page_size=10)
    before_page(sb, 2, lambda: busy.table.update(ids[0], {"N": 100, "T": "100"}))
    with pytest.raises(ConflictError, match=r"Use all\(\)"):
        list(pager)
    before_page(sb, 2, lambda: busy.table.update(ids[1], {"N": 101, "T": "101"}))
    assert [item["N"] for item in pager.all()] == [*range(2, 40), 100, 101][:limit]


def test_an_ordered_scan_stops_at_a_repeated_id(sb, busy, store):
    ids, seen = numbered(busy, 40), []
    before_page(sb, 2, lambda: busy.table.update(ids[-1], {"T": "-"}))
    with pytest.raises(ConflictError):
        seen.extend(store.search(order_by="T", page_size=10))
    assert [item.id for item in seen] == ids[:10]


def test_a_limit_without_an_order_has_no_hole(sb, busy, store):
    ids = numbered(busy, 40)
    pager = store.search(limit=15, page_size=10)
    before_page(sb, 2, lambda: (busy.table.delete(ids[0]), busy.table.seed([{}])))
    assert [item.id for item in pager] == ids[1:16]
    before_page(sb, 2, lambda: (busy.table.delete(ids[1]), busy.table.seed([{}])))
    assert [item.id for item in pager.all()] == ids[2:17]


@pytest.mark.parametrize("limit", [None, 25])
def test_an_ordered_loop_may_edit_what_it_reads(busy, store, limit):
    ids, seen = numbered(busy, 40), []
    for item in store.search(order_by="-T", limit=limit, page_size=10):
        seen.append(store.update(item, {"Flag": "done"}).id)
    assert seen == ids[::-1][:limit]


@pytest.mark.parametrize(
    ("key", "limit", "cap"),
    [
        ("-N", None, 20),
        ("N", 100, 20),
        ("created_at", None, 20),
        ("-created_at", 100, 20),
        ("T", None, None),
    ],
)
def test_all_recovers_within_four_times_the_requests(sb, busy, blocking, key, limit, cap):
    settled(busy, 400)
    sb.max_page_size = cap
    busy.before_searches(0.5, "delete create", "move")
    pager = blocking.datastore("Shop", "Rows").search(order_by=key, limit=limit, page_size=20)
    model.assert_in_order(busy, pager.all(), key, limit)
    assert sb.count("ItemList") <= 4 * (limit or 400) / 20


def test_an_order_of_text_that_no_reply_holds_raises(sb, busy, store):
    settled(busy, 40)
    sb.max_page_size = 10
    busy.before_searches(1, "delete")
    with pytest.raises(ConflictError, match="only the server can put it in this order"):
        store.search(order_by="T").all()


def test_empty_values_stay_where_the_server_puts_them(sb, busy, store):
    ids = busy.table.seed({"N": n or None} for n in range(20))
    sb.max_page_size = 5
    before_page(sb, 2, lambda: busy.table.delete(ids[19]))
    found = [item["N"] for item in store.search(order_by="-N").all()]
    assert found == [*range(18, 0, -1), None]


def aged(busy):
    """Thirty items, an hour apart. Those with an even N are updated, the oldest last."""
    start = datetime(2019, 1, 1, tzinfo=UTC)
    ids = [
        busy.table.seed([{"N": n, "T": "ab"[n % 2]}], created_at=start + timedelta(hours=n))[0]
        for n in range(30)
    ]
    for item_id in ids[-2::-2]:
        busy.now += timedelta(minutes=1)
        busy.table.update(item_id, {"Flag": "seen"})


@pytest.mark.parametrize("sorts", [True, False])
def test_order_by_a_stamp(sb, busy, store, sorts):
    aged(busy)
    if not sorts:
        sb.ignored_keys.add("sort_field_id")
    newest = store.search(order_by="-created_at", page_size=7)
    assert [item["N"] for item in newest.all()] == list(range(29, -1, -1))
    assert (newest.first()["N"], newest.page(2)[0]["N"]) == (29, 22)
    assert [i["N"] for i in store.search(order_by="-updated_at", limit=3).all()] == [0, 2, 4]
    if sorts:
        assert list(newest) == newest.all()
    else:
        with pytest.raises(ConflictError, match="does not sort by created_at"):
            list(newest)


def test_the_newest_item_of_a_busy_datastore_takes_no_scan(sb, busy, store):
    settled(busy, 30)
    busy.before_searches(1, "create", step=5)
    assert store.search(order_by="-created_at", page_size=2).first().id not in busy.steady
    assert sb.count("ItemList") <= 3


def test_a_stamp_among_other_keys_is_sorted_here(sb, busy, store):
    aged(busy)
    pager = store.search(order_by=["-T", "-created_at"], limit=17, page_size=7)
    assert [item["N"] for item in pager] == [*range(29, 0, -2), 28, 26]
    pager = store.search(F("N") <= 3, order_by=["updated_at", "-N"])
    assert [item["N"] for item in pager] == [3, 1, 2, 0]
    assert not any("_at" in str(r.json) for r in sb.requests if r.operation == "ItemList")


def test_a_report_whose_rows_shift_raises(sb, hx, busy):
    ids = numbered(busy, 30)
    sb.add_report("Shop", "All", busy.table)
    pager, seen = hx.report("Shop", "All").rows(page_size=10), 0
    for row in pager:
        busy.table.update(row.item_ids[0], {"Flag": "seen"})
        seen += 1
    assert (seen, sb.count("GetReportData")) == (30, 4)

    def shift(request):
        if request.query["page"] == "2":
            busy.table.delete(ids[0])
            return busy.table.seed([{}])
        return False

    sb.inject(Fault.delay(0), "GetReportData", when=shift)
    with pytest.raises(ConflictError, match="changed while it was read"):
        pager.all()


@pytest.mark.parametrize("limit", [None, 25])
def test_a_loop_that_removes_the_members_it_reads(sb, hx, limit):
    group = hx.groups.create("営業", display_id="SALES")
    ids = [sb.add_user(f"user{n}@example.com") for n in range(30)]
    for n in range(30):
        hx.users.add(f"user{n}@example.com", group)
    seen = []
    for user in hx.groups.members(group, limit=limit, page_size=5):
        hx.users.remove(user, group)
        seen.append(user.id)
    assert len(seen) == len(set(seen) & set(ids)) == (limit or 30)

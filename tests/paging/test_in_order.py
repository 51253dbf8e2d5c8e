"""Reads with an order or a limit, reports and plain lists, while others write."""

from datetime import UTC, datetime, timedelta

import pytest

from hexabase_async import ConflictError, F
from hexabase_async.testing import Fault
from tests.paging import model
from tests.paging.model import MATCHING, before_page, searches, settled


def numbered(busy, count):
    return busy.table.seed({"N": n, "T": f"{n:03}"} for n in range(count))


@pytest.fixture
def few_rows_to_a_reply():
    with model.scaled_down():
        yield


@pytest.mark.parametrize("key", ["N", "T"])
@pytest.mark.parametrize("limit", [None, 15])
def test_a_loop_in_order_is_one_moment_whatever_others_write(sb, busy, store, key, limit):
    settled(busy, 600)
    busy.before_searches(1, "delete create", "move", "create", "delete")
    items = list(store.search(order_by=key, limit=limit, page_size=10))
    model.assert_in_order(busy, items, key, limit)
    assert sb.count("ItemList") <= 4


@pytest.mark.usefixtures("few_rows_to_a_reply")
@pytest.mark.parametrize("cap", [None, 30])
def test_items_that_leave_and_return_cannot_hide_a_row_from_both_walks(sb, busy, store, cap):
    ids = busy.table.seed({"N": n, "Flag": "in"} for n in range(100))
    sb.max_page_size = cap

    def swap(request):  # keeps the count, and moves the row at 60 to a page that has been read
        is_early = (request.json["page"] - 1) * min(request.json["per_page"], cap or 999) < 60
        busy.table.update(ids[0], {"Flag": "in" if is_early else "out"})
        busy.table.update(ids[-1], {"Flag": "out" if is_early else "in"})

    sb.inject(Fault.delay(0), "ItemList", times=None, when=swap)
    with pytest.raises(ConflictError, match="changed while it was read"):
        list(store.search(MATCHING, order_by="N", page_size=10))


@pytest.mark.parametrize(("key", "limit"), [("T", None), ("N", 15), ((), 15)])
def test_edits_that_move_nothing_do_not_disturb_a_capped_read(sb, busy, store, key, limit):
    settled(busy, 45)
    sb.max_page_size = 10
    busy.before_searches(1, "touch")
    assert len(store.search(MATCHING, order_by=key, limit=limit).all()) == (limit or 45)
    assert sb.count("ItemList") <= (16 if limit is None else 7)


@pytest.mark.usefixtures("few_rows_to_a_reply")
def test_ties_that_no_page_divides_may_come_in_any_order(busy, store):
    busy.table.seed({"T": f"{n // 10:03}", "Flag": "in"} for n in range(130))
    with model.unstable_ties():
        assert len(list(store.search(MATCHING, order_by="T", page_size=10))) == 130


@pytest.mark.parametrize(("write", "count_first"), [("create", False), ("delete", True)])
@pytest.mark.parametrize("count", [40, 600])
def test_a_count_that_is_always_one_too_high_does_not_stop_a_loop(
    busy, store, count, write, count_first
):
    settled(busy, count)
    with model.counting_apart(getattr(busy, write), first=count_first):
        model.assert_in_order(busy, list(store.search(order_by="T")), "T", None)


def test_without_counts_a_row_that_leaves_is_no_time_out(sb, busy, blocking):
    ids = numbered(busy, 90)
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    before_page(sb, 2, lambda: busy.table.delete(ids[0]))
    pager = blocking.datastore("Shop", "Rows").search(order_by="T", page_size=10)
    assert [item.id for item in pager] == ids[1:]
    assert sb.count("ItemList") == 5


def test_a_queue_that_always_loses_its_last_row_does_not_stop_a_loop(sb, busy, store):
    ids = numbered(busy, 600)

    def move_on(request):
        busy.table.delete(ids.pop(0))
        ids.extend(busy.table.seed([{"T": "new"}]))

    sb.inject(Fault.delay(0), "ItemList", times=None, when=move_on)
    assert {item.id for item in store.search(order_by="-T")} == set(ids)


def test_ties_in_another_order_do_not_stop_a_loop(busy, store):
    busy.distinct_values = 3
    settled(busy, 700)
    with model.unstable_ties():
        model.assert_in_order(busy, list(store.search(order_by="T", page_size=50)), "T", None)


@pytest.mark.parametrize("count_first", [True, False])
def test_a_cap_that_the_count_just_misses_hides_no_row(sb, busy, store, count_first):
    ids, sb.max_page_size = numbered(busy, 600 + (not count_first)), 600
    write = (
        (lambda: busy.table.seed([{"N": -1}])) if count_first else lambda: busy.table.delete(ids[0])
    )
    writes = [write, lambda: None]
    with model.counting_apart(lambda: writes and writes.pop()(), first=count_first):
        assert set(ids[1:]) <= {item.id for item in store.search(order_by="N")}


@pytest.mark.parametrize("key", ["N", "T"])
@pytest.mark.parametrize("limit", [None, 70])
def test_a_large_loop_raises_rather_than_leave_a_hole(
    sb, busy, store, few_rows_to_a_reply, key, limit
):
    ids = numbered(busy, 90)
    pager = store.search(order_by=key, limit=limit, page_size=10)
    assert [item.id for item in pager] == ids[:limit]
    before_page(sb, 2, lambda: busy.table.update(ids[0], {"N": 100, "T": "100"}))
    with pytest.raises(ConflictError, match=r"Use all\(\)"):
        list(pager)
    before_page(sb, 2, lambda: busy.table.update(ids[1], {"N": 101, "T": "101"}))
    assert [item["N"] for item in pager.all()] == [*range(2, 90), 100, 101][:limit]


def test_a_large_loop_stops_at_a_repeated_id(sb, busy, store, few_rows_to_a_reply):
    ids, seen = numbered(busy, 90), []
    before_page(sb, 3, lambda: busy.table.update(ids[-1], {"T": "-"}))
    with pytest.raises(ConflictError):
        seen.extend(store.search(order_by="T", page_size=10))
    assert [item.id for item in seen] == ids[:10]


def test_a_limit_without_an_order_has_no_hole(sb, busy, store):
    ids, sb.max_page_size = numbered(busy, 40), 10
    before_page(sb, 2, lambda: (busy.table.delete(ids[0]), busy.table.seed([{}])))
    assert [item.id for item in store.search(limit=15)] == ids[1:16]


def test_a_loop_with_only_a_limit_may_empty_its_filter(busy, store):
    settled(busy, 60)
    ids, seen = list(busy.live), []
    for item in store.search(MATCHING, limit=45, page_size=5):
        seen.append(store.update(item, {"Flag": "out"}).id)
    assert seen == ids[:45]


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
def test_all_recovers_within_four_times_the_pages(sb, busy, blocking, key, limit, cap):
    settled(busy, 400)
    sb.max_page_size = cap
    busy.before_searches(0.5, "delete create", "move")
    pager = blocking.datastore("Shop", "Rows").search(order_by=key, limit=limit, page_size=20)
    model.assert_in_order(busy, pager.all(), key, limit)
    assert sb.count("ItemList") <= 4 * 400 / 20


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
    assert list(newest) == newest.all()


@pytest.mark.parametrize("sorts", [True, False])
def test_a_later_page_that_only_looks_sorted_by_a_stamp(sb, busy, store, sorts):
    sb.default_order, sb.ignored_keys = "updated", set() if sorts else {"sort_field_id"}
    settled(busy, 100)
    ids = [*busy.live][::-1]
    busy.update(ids[-1], {"Flag": "out"})
    page = store.search(order_by="-created_at", page_size=30).page(2)
    assert [item.id for item in page] == ids[30:60]
    assert not sorts or sb.count("ItemList") == 2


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
    assert [i["N"] for i in store.search(order_by=["-updated_at", "-T"], limit=3)] == [0, 2, 4]
    assert [i["N"] for i in store.search(order_by=["updated_at", "-N"], limit=2)] == [29, 27]
    assert not any("_at" in str(body.get("sort_fields")) for body in searches(sb))


def test_a_page_by_a_field_and_a_stamp_reads_only_up_to_the_end_of_its_ties(sb, busy, store):
    busy.distinct_values = 30
    settled(busy, 3000)
    page = store.search(order_by=["T", "-created_at"], page_size=20).page(2)
    best = sorted(busy.live, key=lambda i: (busy.live[i]["T"], -busy.created[i].timestamp()))
    assert ([item.id for item in page], page.total) == (best[20:40], 3000)
    assert sb.count("ItemList") <= 7
    assert sum(body["per_page"] for body in searches(sb)) < 1000


def test_a_large_loop_by_a_stamp_raises_if_the_sort_is_ignored(
    sb, busy, store, few_rows_to_a_reply
):
    settled(busy, 90)
    sb.ignored_keys = {"sort_field_id"}
    with pytest.raises(ConflictError, match="does not sort by created_at"):
        list(store.search(order_by="-created_at", page_size=10))


def test_a_report_is_one_moment_and_a_large_one_raises_if_it_shifts(sb, hx, busy):
    ids = numbered(busy, 90)
    sb.add_report("Shop", "All", busy.table)
    pager = hx.report("Shop", "All").rows(page_size=10)

    def shift(request):
        if request.query["page"] == "2":
            busy.table.delete(ids.pop(0))
        ids.extend(busy.table.seed([{}]))

    sb.inject(Fault.delay(0), "GetReportData", when=shift)
    assert [row.item_ids[0] for row in pager] == ids
    with model.scaled_down(), pytest.raises(ConflictError, match="changed while it was read"):
        list(pager)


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

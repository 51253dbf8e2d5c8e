import pickle
import random
from datetime import UTC, datetime, timedelta
from itertools import islice

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import F, Hexabase, HexabaseError, ServerError, ValidationError
from hexabase_async.testing import Fault

START = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.fixture
def clock(sb):
    """The server's clock, years behind ours, which moves only when it is told to."""

    class Clock:
        now = START

        def advance(self, **length):
            self.now += timedelta(**length)

    clock = Clock()
    sb.clock = lambda: clock.now
    return clock


def read(orders, cursor, **options):
    changes = orders.changes(since=cursor, **options)
    return sorted(item["Code"] for item in changes), changes.cursor


def test_new_and_updated_items_come_and_quiet_ones_do_not(sb, orders, table, clock):
    old, _ = table.seed([{"Code": "old"}, {"Code": "quiet"}])
    codes, cursor = read(orders, None)
    assert codes == ["old", "quiet"]
    assert read(orders, cursor)[0] == []

    table.update(old, {"Total": 1})  # within the same millisecond
    clock.advance(days=1)
    table.seed([{"Code": "new"}])
    codes, later = read(orders, cursor + "\r\n")
    assert codes == read(orders, cursor)[0] == ["new", "old"]
    assert read(orders, later)[0] == []


def test_a_large_import_is_not_fetched_for_ever(sb, orders, table, clock):
    table.seed({"Code": str(n)} for n in range(1200))
    cursor = read(orders, None)[1]
    assert len(cursor) <= 8100
    clock.advance(hours=1)
    codes, cursor = read(orders, cursor)
    assert len(codes) == 200  # more than a cursor remembers
    assert read(orders, cursor)[0] == []
    assert len(read(orders, cursor)[1]) < 200


def test_a_change_during_the_read_and_a_late_commit_are_delivered(orders, table, clock):
    first, *_ = table.seed({"Code": str(n)} for n in range(3))
    clock.advance(hours=1)
    table.seed([{"Code": "latest"}])
    changes = orders.changes()
    for item in changes:
        if item.id == first:
            table.update(first, {"Total": 1})
            clock.advance(hours=1)
    table.seed([{"Code": "late"}], created_at=START + timedelta(minutes=56))
    assert read(orders, changes.cursor)[0] == ["0", "late"]
    assert read(orders, changes.cursor, overlap=60)[0] == ["0"]


@pytest.mark.parametrize("skew", [-30, 30])
def test_stamps_need_not_agree_with_the_date_header(orders, table, clock, skew):
    cursor = None
    for code in "abc":
        table.seed([{"Code": code}], created_at=clock.now + timedelta(days=skew))
        codes, cursor = read(orders, cursor)
        assert codes == [code]
        clock.advance(hours=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_mirror_stays_true(sb, orders, table, clock, seed):
    rng, mirror, cursor = random.Random(seed), {}, None
    sb.cut_stamps, sb.default_order = seed % 2, ["oldest", "newest", "scattered"][seed]
    ids = table.seed({"Total": 0} for _ in range(30))

    def write(_):
        clock.advance(milliseconds=rng.choice([0, 1, 999, 400_000]))
        table.update(rng.choice(ids), {"Total": rng.randrange(1000)})
        table.delete(ids.pop(rng.randrange(len(ids))))
        ids.extend(table.seed([{"Total": 0}]))

    for turn in range(12):
        sb.clear_faults()
        if turn < 11:
            sb.inject(Fault.delay(0), "ItemList", times=None, when=write)
        changes = orders.changes(since=cursor, fields=["Total"])
        mirror |= {item.id: dict(item) for item in changes}
        cursor = changes.cursor
        for gone in orders.missing(list(mirror)):
            del mirror[gone]
    assert mirror == {row["i_id"]: {"Total": row["Total"]} for row in table.rows()}


def test_where_and_model(orders, table):
    @attrs.define
    class Order:
        code: str

    small, _ = table.seed([{"Code": "small", "Total": 1}, {"Code": "large", "Total": 9}])
    changes = orders.changes(where=F("Total") > 5, model=Order)
    assert changes.all() == [Order("large")]
    table.update(small, {"Total": 6})
    assert read(orders, changes.cursor, where=F("Total") > 5)[0] == ["small"]


def test_there_is_no_cursor_before_the_end_or_after_a_failure(sb, orders, table):
    table.seed({"Code": str(n)} for n in range(501))
    changes = orders.changes()
    next(iter(changes))
    with pytest.raises(HexabaseError, match="after you have read the last change"):
        _ = changes.cursor
    sb.inject(Fault.status(500), "ItemList", times=None, when=lambda r: r.json["page"] > 1)
    items = iter(changes)
    with pytest.raises(ServerError):
        list(items)
    with pytest.raises(HexabaseError):
        _ = changes.cursor
    sb.clear_faults()
    assert [item["Code"] for item in items] == ["500"]
    assert changes.cursor == changes.checkpoint


@pytest.mark.parametrize("first_read", [True, False])
def test_a_read_goes_on_from_its_checkpoint_and_loses_no_change(orders, table, clock, first_read):
    cursor, ids = None if first_read else read(orders, None)[1], []
    for n in range(12):
        clock.advance(hours=1)
        ids += table.seed({"Code": f"{n}-{i}"} for i in range(100))
    changes = orders.changes(since=cursor)
    assert len(read(orders, changes.checkpoint)[0]) == 1200
    list(islice(changes, 700))
    table.update(ids[0], {"Code": "changed between the two"})
    clock.advance(days=1)
    table.seed([{"Code": "new"}])
    codes, cursor = read(orders, changes.checkpoint)
    assert {"6-99", "7-0", "11-99", "new"} <= set(codes)
    assert len(codes) <= 801
    later = read(orders, cursor)[0]
    assert "changed between the two" in later
    assert len(later) <= 102


def test_a_copy_that_has_gone_out_of_date_gets_a_warning(orders, table, caplog):
    cursor = read(orders, None, fields=["Code", "Kind"])[1]
    table.add_option("Kind", "追加")
    read(orders, cursor, fields=["Code"])
    read(orders, cursor, fields=["Kind", "Code"])
    assert not caplog.records
    read(orders, cursor, fields=["Code", "Total"])
    assert "now reads fields" in caplog.records.pop().message
    orders.schema.update_options("Kind", {"Rush": "特急"})
    cursor = read(orders, cursor, fields=["Code", "Kind"])[1]
    assert "was renamed" in caplog.records.pop().message
    read(orders, cursor, fields=["Code", "Kind"])
    assert not caplog.records


def test_missing_with_a_filter_names_the_items_that_have_left_it(orders, table):
    ids = table.seed({"Total": n} for n in range(300))
    table.delete(ids[299])
    assert orders.missing(ids, where=F("Total") >= 2) == [*ids[:2], ids[299]]


def test_a_cursor_from_elsewhere_is_refused(sb, hx, connect, orders):
    cursor = read(orders, None)[1]
    sb.add_workspace("Staging")
    sb.add_datastore("Shop", "Orders", {"Code": "text"}, workspace="Staging")
    with pytest.raises(ValidationError, match="another filter"):
        read(orders, cursor, where=F("Total") > 1)
    with pytest.raises(ValidationError, match="another datastore"):
        read(hx.datastore("Shop", "Customers"), cursor)
    with pytest.raises(ValidationError, match="another datastore"):
        read(connect(workspace="Staging").datastore("Shop", "Orders"), cursor)
    for since, cause in [
        (cursor[:-2], "damaged"),
        (cursor.replace("hxc2", "hxc3"), "version 3"),
        (START, "must be the cursor"),
        ("", "must be the cursor"),
    ]:
        with pytest.raises(ValidationError, match=cause):
            orders.changes(since=since)


@given(st.text() | st.text().map("hxc1.".__add__) | st.from_regex(r"hxc1\.[\w=-]{40,70}"))
def test_any_other_text_is_refused_as_a_cursor(text):
    with pytest.raises(ValidationError):
        Hexabase("http://127.0.0.1:1").datastore("a", "b").changes(since=text)


def test_a_field_that_hides_a_stamp_is_refused(sb, hx):
    sb.add_datastore("Shop", "Notes", {"updated_at": "text"})
    with pytest.raises(ValidationError, match="has a field with that display id"):
        hx.datastore("Shop", "Notes").changes().all()


def test_missing_names_the_deleted_and_never_takes_a_time_out_for_absence(sb, orders, table):
    ids = table.seed({} for _ in range(450))
    for gone in (ids[400], ids[3]):
        table.delete(gone)
    assert orders.missing(iter([*ids, ids[3]])) == [ids[3], ids[400]]
    assert orders.missing([]) == []
    sb.inject(Fault.search_timeout(), "ItemList", times=None)
    with pytest.raises(HexabaseError):
        orders.missing(ids)


@pytest.mark.parametrize("server", ["sorts", "ignores the sort", "cuts stamps", "cannot count"])
def test_partitions_are_even_disjoint_and_cover_later_items(sb, orders, table, server):
    sb.default_order, sb.cut_stamps = "scattered", server == "cuts stamps"
    sb.ignored_keys = {"sort_field_id"} if server == "ignores the sort" else ()
    for n in range(160):
        table.seed([{"Total": n % 2}], created_at=START + timedelta(seconds=n * n * 0.37))
    if server == "cannot count":
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    parts = pickle.loads(pickle.dumps(orders.partitions(4, F("Total") == 1)))
    sb.clear_faults()
    assert all(15 <= orders.count(part) <= 25 for part in parts)
    table.seed([{"Total": 1}])
    table.seed([{"Total": 1}], created_at=START - timedelta(days=1))
    found = sorted(item.id for part in parts for item in orders.search(part))
    assert found == [row["i_id"] for row in table.rows() if row["Total"] == 1]


@pytest.mark.parametrize(("n", "items"), [(1, 5), (3, 0), (3, 5)])
def test_partitions_of_few_or_tied_items(orders, table, n, items):
    table.seed({} for _ in range(items))
    parts = orders.partitions(n)
    table.seed([{}])
    assert (len(parts), sum(map(orders.count, parts))) == (n, items + 1)
    with pytest.raises(ValidationError, match="n must be"):
        orders.partitions(0)

"""Bulk writes while the data, the schema or the workspace changes."""

import asyncio
import time

import pytest

from hexabase_async import (
    AsyncHexabase,
    BulkError,
    BulkResult,
    ConflictError,
    F,
    Filter,
    SearchTimeoutError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.resources.items.test_bulk import accounted, indexes, numbered
from tests.support import together

WRITES = {
    "create_many": lambda orders, _, **options: orders.create_many(numbered(40), **options),
    "streamed": lambda orders, _, **options: orders.create_many(iter(numbered(40)), **options),
    "update_many": lambda orders, items, **options: orders.update_many(
        [(item, {"Total": -1}) for item in items], **options
    ),
    "upsert_many": lambda orders, _, **options: orders.upsert_many(
        [{"Total": 100 + n} for n in range(40)], key="Total", **options
    ),
    "delete_many": lambda orders, items, **options: orders.delete_many(items, **options),
    "delete_where": lambda orders, _, **options: orders.delete_where(F("Total") >= 0, **options),
    "execute_many": lambda orders, items, **options: orders.actions.execute_many(
        items, "UpdateItem", {"Total": -1}, batch_size=1, **options
    ),
    "import_csv": lambda orders, _, **options: orders.import_csv(b"Total" + b"\n1" * 40, **options),
}


def before(sb, operation, change):
    """Make a change when the first such request arrives."""
    sb.inject(Fault.delay(0), operation, when=lambda _: change() or True)


@pytest.mark.parametrize("write", WRITES)
def test_a_run_stays_in_its_workspace(sb, connect, write):
    sb.add_workspace("Staging")
    here, there = (
        sb.add_datastore("Shop", "Plain", {"Total": "number"}, workspace=name)
        for name in (sb.workspace, "Staging")
    )
    here.seed(numbered(40)), there.seed(numbered(40))
    hx, untouched = connect(max_concurrency=4), there.rows()
    orders, first = hx.datastore("Shop", "Plain"), here.rows()
    client = getattr(hx, "_target", hx)  # the async client's callbacks run on its loop
    moves = iter([lambda: client.workspaces.select("Staging")])
    with pytest.raises(BulkError, match="another workspace") as caught:
        WRITES[write](orders, orders.search().all(), on_progress=lambda _: next(moves, int)())
    result = caught.value.result
    assert set(indexes(result)) == {"succeeded", "unsent"}
    assert accounted(result) == list(range(result.total or result.done))
    assert there.rows() == untouched
    changed = {row["i_id"] for row in first + here.rows() if (row in first) != (row in here.rows())}
    assert changed == {entry.id for entry in result.succeeded}


@pytest.mark.anyio
@pytest.mark.parametrize("write", ["create_many", "update_many", "upsert_many", "execute_many"])
async def test_a_timeout_before_the_first_write_leaves_every_row_unsent(sb, table, write):
    ids, result = table.seed(numbered(40)), BulkResult()
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        orders = hx.datastore("Shop", "Orders")
        items = await orders.search().all()
        sb.inject(Fault.delay(60), "GetDatastoreFields")
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.05):
                await WRITES[write](orders, items, into=result)
    assert (indexes(result), result.total) == ({"unsent": list(range(40))}, 40)
    assert [entry.id for entry in result.unsent] in (ids, [None] * 40)


def test_an_error_before_the_first_write_leaves_every_row_unsent(sb, orders, table):
    def broken():
        yield from numbered(2)
        raise OSError("disk")

    with pytest.raises(OSError, match="disk") as caught:
        orders.upsert_many(broken(), key="Total")
    assert (indexes(caught.value.result), caught.value.result.total) == ({"unsent": [0, 1]}, None)
    with pytest.raises(ValidationError) as caught:
        orders.create_many([{}, {"Total": "x"}])
    assert indexes(caught.value.result) == {"unsent": [0, 1]}
    table.seed(numbered(1))
    sb.inject(Fault.search_timeout(), "ItemList", times=None)
    with pytest.raises(SearchTimeoutError) as caught:
        orders.upsert_many(iter(numbered(3)), key="Total")
    assert (indexes(caught.value.result), len(table.rows())) == ({"unsent": [0, 1, 2]}, 1)


def test_an_upsert_needs_a_count_to_believe_that_a_key_is_new(sb, orders, table):
    table.seed([{"Code": code} for code in "AB"])
    sb.inject(Fault.count_timeout(), "ItemList", times=None)
    with pytest.raises(SearchTimeoutError):
        orders.upsert_many([{"Code": code} for code in "ABC"], key="Code")
    assert len(table.rows()) == 2


def test_an_upsert_run_twice_is_not_fooled_by_the_search_cache(sb, orders, table):
    sb.search_cache = True
    results = [orders.upsert_many([{"Code": "A"}], key="Code") for _ in range(2)]
    assert [result.succeeded[0].action for result in results] == ["create", "skip"]
    assert len(table.rows()) == 1


def test_concurrent_upserts_double_no_key(sb, hx, orders, table):
    rows = [{"Code": f"K{n}", "Total": 1} for n in range(12)]
    by_id = hx.datastore(table.app_id, table.id)
    sb.latency = 0.02
    results = together(
        lambda: orders.upsert_many(rows[:8], key="Code"),
        lambda: by_id.upsert_many(rows[4:], key="Code"),
        lambda: orders.upsert_many(rows, key=["Total", "Code"]),
    )
    assert all(result.ok for result in results)
    assert sorted(row["Code"] for row in table.rows()) == sorted(row["Code"] for row in rows)


@pytest.mark.anyio
async def test_an_upsert_waits_only_for_one_that_shares_a_key_and_still_runs(sb, table):
    sb.inject(Fault.delay(60), "ItemList")
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx, asyncio.timeout(20):
        orders = hx.datastore("Shop", "Orders")
        stuck = asyncio.create_task(orders.upsert_many([{"Code": "A"}], key="Code"))
        while not sb.count("ItemList"):
            await asyncio.sleep(0.01)
        waiting = asyncio.create_task(orders.upsert_many([{"Code": "A"}], key="Code"))
        await orders.upsert_many([{"Code": "B"}], key="Code")
        assert not waiting.done()
        stuck.cancel()
        await waiting
    assert [row["Code"] for row in table.rows()] == ["B", "A"]


def test_a_callback_can_upsert_the_same_key(orders, table):
    handle = getattr(orders, "_target", orders)
    orders.upsert_many(
        [{"Code": "A"}],
        key="Code",
        on_progress=lambda _: handle.upsert_many([{"Code": "A", "Total": 1}], key="Code"),
    )
    assert [(row["Code"], row["Total"]) for row in table.rows()] == [("A", 1)]


@pytest.mark.parametrize("counts_time_out", [False, True])
def test_delete_where_skips_an_item_that_stopped_matching(sb, connect, table, counts_time_out):
    if counts_time_out:
        sb.inject(Fault.count_timeout(), "ItemList", times=None)
    ids = table.seed([{"Code": "old"}] * 12)
    before(
        sb, "DeleteItem", lambda: table.update(ids[9], {"Code": "keep"}) or table.delete(ids[10])
    )
    orders = connect(max_concurrency=2).datastore("Shop", "Orders")
    result = orders.delete_where(F("Code").matches("^old"))
    assert [entry.id for entry in result.succeeded if entry.action == "skip"] == ids[9:11]
    assert [row["i_id"] for row in table.rows()] == [ids[9]]


def test_delete_where_checks_again_after_a_slow_delete(sb, connect, table):
    ids = table.seed([{"Code": "old"}] * 2)
    before(sb, "DeleteItem", lambda: table.update(ids[1], {"Code": "keep"}) or time.sleep(1.05))
    connect(max_concurrency=1).datastore("Shop", "Orders").delete_where(F("Code") == "old")
    assert [row["i_id"] for row in table.rows()] == [ids[1]]


def test_delete_where_stops_if_it_cannot_check(sb, connect, table):
    table.seed([{"Code": "old"}] * 10)
    timed_out = lambda _: sb.count("DeleteItem") > 0  # noqa: E731
    sb.inject(Fault.search_timeout(), "ItemList", times=None, when=timed_out)
    orders = connect(max_concurrency=2).datastore("Shop", "Orders")
    with pytest.raises(BulkError, match="could not be checked") as caught:
        orders.delete_where(F("Code") == "old")
    assert isinstance(caught.value.__cause__, SearchTimeoutError)
    assert indexes(caught.value.result) == {"succeeded": [0, 1, 2, 3], "unsent": [4, 5, 6, 7, 8, 9]}
    assert len(table.rows()) == 6


def test_a_forced_action_skips_an_item_that_stopped_matching(sb, connect, table):
    ids = table.seed([{"Code": "old"}] * 4)
    before(sb, "ExecuteBulkAction", lambda: table.update(ids[3], {"Code": "keep"}))
    actions = connect(max_concurrency=1).datastore("Shop", "Orders").actions
    where = F("Code") == "old"
    result = actions.execute_many(where, "UpdateItem", {"Total": 1}, force=True, batch_size=2)
    assert [entry.action for entry in result.succeeded] == ["action"] * 3 + ["skip"]
    assert [row["Total"] for row in table.rows()] == [1, 1, 1, None]


@pytest.fixture
def renamed(sb, connect, orders, table):
    """After `orders` has cached its schema, two options trade labels, so no row looks unusual."""
    (old,) = table.seed([{"Code": "A", "Kind": "至急"}])
    orders.fields()
    connect().datastore("Shop", "Orders").schema.update_options(
        "Kind", {"Rush": "通常", "Normal": "至急"}
    )
    return old


@pytest.mark.parametrize("delete", ["delete_where", "delete_by_conditions"])
def test_a_conditional_delete_refreshes_the_schema(orders, table, renamed, delete):
    table.seed([{"Kind": "至急"}])
    getattr(orders, delete)(F("Kind") == "至急")
    assert [row["i_id"] for row in table.rows()] == [renamed]


@pytest.mark.parametrize(
    "write",
    [
        lambda orders, _: orders.create_many([{"Kind": "至急"}]),
        lambda orders, item: orders.update_many([(item, {"Kind": "至急"})], force=True),
        lambda orders, _: orders.upsert_many([{"Code": "B", "Kind": "至急"}], key="Code"),
        lambda orders, item: orders.actions.execute_many(
            [item], "UpdateItem", {"Kind": "至急"}, force=True
        ),
    ],
)
def test_a_bulk_write_refreshes_the_schema(orders, table, renamed, write):
    write(orders, renamed)
    assert table.rows()[-1]["Kind"] == "至急"


@pytest.mark.parametrize("where", [Filter.all(), Filter.all(None, None), ~F("Code").in_([]), None])
def test_a_filter_with_no_condition_writes_nothing(orders, table, where):
    table.seed([{}])
    rows = table.rows()
    for write in (
        orders.delete_where,
        orders.delete_by_conditions,
        lambda where: orders.actions.execute_many(where, "UpdateItem", {"Total": 1}),
    ):
        with pytest.raises(ValidationError):
            write(where)
    assert table.rows() == rows
    orders.delete_many(orders.search().all())
    assert table.rows() == []


def test_search_rows_passed_back_are_skipped_and_revert_nothing(sb, orders, table, customers):
    full = {
        "Customer": customers.seed([{"Name": "店"}])[0],
        "Owner": [sb.add_user("u@example.com")],
    }
    ids = table.seed([{"Code": code, "Total": 1, **full} for code in "AB"])
    items = orders.search().all()
    for rows in items, [dict(item) for item in items], [i.to_dict(json=True) for i in items]:
        assert {entry.action for entry in orders.upsert_many(rows, key="Code").succeeded} == {
            "skip"
        }
    table.update(ids[0], {"Total": 2})
    result = orders.upsert_many(items, key="Code", raise_on_error=False)
    assert (indexes(result), sb.count("UpdateItem")) == ({"succeeded": [1], "failed": [0]}, 0)
    assert isinstance(result.failed[0].error, ConflictError)
    assert orders.update(items[1], {**items[1], "Total": 5})["Double"] == 10

import asyncio
import pickle
from collections import Counter
from decimal import Decimal

import attrs
import pytest

from hexabase_async import (
    AsyncHexabase,
    BulkEntry,
    BulkError,
    BulkResult,
    OutcomeUnknownError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import Driven

OUTCOMES = ("succeeded", "partial", "failed", "unknown", "unsent")


def indexes(result):
    found = {name: [entry.index for entry in getattr(result, name)] for name in OUTCOMES}
    return {name: values for name, values in found.items() if values}


def accounted(result):
    return sorted(index for values in indexes(result).values() for index in values)


def numbered(count):
    return [{"Total": n} for n in range(count)]


def of_row(number):
    return lambda request: request.json["item"]["Total"] == number


@pytest.mark.parametrize("idempotent", [True, False])
def test_many_creates_through_lost_replies_and_two_expiries(sb, hx, idempotent):
    count = 5000 if idempotent and isinstance(hx, Driven) else 1000  # the full size once
    table = sb.add_datastore("Shop", "Plain", {"Total": "number"})
    operation = "CreateItemWithItemID" if idempotent else "CreateItem"
    sb.inject(Fault.drop_reply(), operation, times=None, rate=0.1, seed=1)
    for after in (count * 3 // 10, count * 7 // 10):
        sb.inject(Fault.expire_tokens(), operation, after=after)
    result = hx.datastore("Shop", "Plain").create_many(
        numbered(count), idempotent=idempotent, raise_on_error=False
    )
    stored = {row["i_id"]: row["Total"] for row in table.rows()}
    assert max(Counter(stored.values()).values()) == 1
    assert accounted(result) == list(range(count))
    assert all(stored[entry.id] == entry.index for entry in result.succeeded)
    assert sb.count("Login") == 3
    if idempotent:
        assert (result.ok, len(stored)) == (True, count), result
    else:
        assert set(indexes(result)) == {"succeeded", "unknown"}
        assert 0.08 < len(result.unknown) / count < 0.12


def test_a_late_commit_is_found(sb, orders, table):
    sb.inject(Fault.late_commit(0.3), "CreateItemWithItemID")
    item = orders.create({"Total": 1, "Kind": "Rush"}, idempotent=True)
    assert ([row["i_id"] for row in table.rows()], item["Kind"]) == ([item.id], "至急")
    assert sb.count("CreateItemWithItemID") == 1


def test_an_item_that_never_appears_is_unknown_with_its_reserved_id(sb, orders):
    sb.inject(Fault.drop_request(), "CreateItemWithItemID", times=2)
    with pytest.raises(OutcomeUnknownError) as caught:
        orders.create({"Total": 1}, idempotent=True, confirm_within=0.1)
    result = orders.create_many([{}], idempotent=True, confirm_within=0, raise_on_error=False)
    paths = [r.path for r in sb.requests if r.operation == "CreateItemWithItemID"]
    assert [path.split("/")[4] for path in paths] == [caught.value.item_id, result.unknown[0].id]


def test_a_reserved_id_a_named_action_and_the_options_that_the_route_lacks(orders):
    item_id = orders.reserve_id()
    assert orders.create({"Kind": "Rush"}, item_id=item_id, action="CreateItem").id == item_id
    with pytest.raises(ValidationError, match="script_params cannot be combined"):
        orders.create({}, idempotent=True, script_params={"a": 1})


def test_every_outcome_has_its_place(sb, orders):
    partial = {"item_id": "1" * 24, "error": [{"error_code": "NOT_FOUND"}]}
    sb.inject(Fault.status(200, partial), "CreateItem", when=of_row(1))
    sb.inject(Fault.status(403), "CreateItem", when=of_row(2))
    sb.inject(Fault.drop_reply(), "CreateItem", when=of_row(3))
    progress = []
    with pytest.raises(BulkError, match="1 unknown") as caught:
        orders.create_many(numbered(5), on_progress=lambda result: progress.append(result.done))
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert indexes(result) == {"succeeded": [0, 4], "partial": [1], "failed": [2], "unknown": [3]}
    assert (result.partial[0].id, len(progress), progress[-1]) == ("1" * 24, 5, 5)


def test_a_list_is_checked_whole_and_a_stream_as_it_comes(sb, orders):
    rows = [*numbered(3), {"Total": "x"}, {"Total": 4}]
    with pytest.raises(ValidationError, match=r"index 3.*Nothing was written"):
        orders.create_many(rows)
    with pytest.raises(ValidationError, match="must be a list"):
        orders.create_many({"Total": 1})
    assert sb.count("CreateItem") == 0
    result = orders.create_many(iter(rows), raise_on_error=False)
    assert (indexes(result), result.total) == ({"succeeded": [0, 1, 2, 4], "failed": [3]}, 5)
    assert orders.create_many([]).ok


def test_an_iterator_that_breaks_loses_no_account(sb, orders, table):
    def rows():
        yield from numbered(30)
        raise OSError("disk")

    sb.latency = 0.01
    with pytest.raises(BulkError, match="OSError") as caught:
        orders.create_many(rows(), raise_on_error=False)
    assert isinstance(caught.value.__cause__, OSError)
    assert indexes(caught.value.result) == {"succeeded": list(range(30))}
    assert len(table.rows()) == 30


def test_a_stream_is_read_no_faster_than_it_is_written(connect, table):
    def rows():
        for n in range(100):
            assert n - len(table.rows()) <= 4
            yield {"Total": n}

    assert connect(max_concurrency=4).datastore("Shop", "Orders").create_many(rows()).ok


def test_a_dead_token_or_server_stops_the_run(sb, connect, orders):
    sb.inject(Fault.status(502), "CreateItem", times=None)
    result = orders.create_many(numbered(300), raise_on_error=False)
    assert len(result.unknown) == sb.count("CreateItem") < 120
    assert accounted(result) == list(range(300))
    sb.clear_faults()
    sb.inject(Fault.expire_tokens(), "CreateItem", after=20)
    with pytest.raises(BulkError, match="no more requests") as caught:
        connect(token=sb.issue_token()).datastore("Shop", "Orders").create_many(numbered(100))
    assert set(indexes(caught.value.result)) == {"succeeded", "failed", "unsent"}


@pytest.mark.anyio
@pytest.mark.parametrize("streamed", [False, True])
async def test_cancellation_stops_sending_and_keeps_the_account(sb, table, streamed):
    async def stream():
        for row in numbered(100):
            yield row

    sb.inject(Fault.delay(60), "CreateItem", after=10, times=None)
    result = BulkResult()
    async with AsyncHexabase(sb.url, token=sb.issue_token(), max_concurrency=4) as hx:
        orders = hx.datastore("Shop", "Orders")
        rows = stream() if streamed else numbered(100)
        task = asyncio.create_task(orders.create_many(rows, into=result))
        while sb.count("CreateItem") < 14:
            await asyncio.sleep(0.01)
        task.cancel()
        with pytest.raises(asyncio.CancelledError) as caught:
            await task
        await orders.count()
    assert caught.value.result is result
    assert (len(result.succeeded), len(result.unknown), sb.count("CreateItem")) == (10, 4, 14)
    assert accounted(result) == list(range(14 if streamed else 100))


def test_update_many_and_delete_many(orders, table):
    ids = table.seed(numbered(4))
    items = orders.get_many(ids)
    table.update(ids[2], {"Total": 99})
    result = orders.update_many([(i, {"Total": 10}) for i in items], raise_on_error=False)
    assert indexes(result) == {"succeeded": [0, 1, 3], "failed": [2]}
    assert [row["Total"] for row in table.rows()] == [10, 10, 99, 10]
    with pytest.raises(ValidationError, match="revision"):
        orders.update_many([(ids[0], {"Total": 1})])
    with pytest.raises(ValidationError, match="twice"):
        orders.update_many([(ids[0], {"Total": n}) for n in (1, 2)], force=True)
    with pytest.raises(ValidationError, match="index 1"):
        orders.delete_many([ids[0], ""])
    result = orders.delete_many([items[0], "0" * 24, ids[1]], raise_on_error=False)
    assert indexes(result) == {"succeeded": [0, 2], "failed": [1]}
    assert len(table.rows()) == 2


def test_upsert_matches_literally_and_skips_what_would_not_change(sb, orders, table):
    table.seed([{"Code": c, "Total": 1, "Tags": ["ギフト", "冷蔵"]} for c in ("A", "B", "A.C")])
    rows = [
        {"Code": "A|B", "Total": 5},
        {"Code": "A", "Total": Decimal("1.0"), "Tags": ["Cool", "Gift"], "Note": ""},
        {"Code": "A.C", "Total": 2, "Tags": ["冷蔵", "ギフト"]},
        {"Code": "a"},
    ]
    result = orders.upsert_many(iter(rows), key="Code")
    assert [entry.action for entry in result.succeeded] == ["create", "skip", "update", "create"]
    assert [r.json["item"] for r in sb.requests if r.operation == "UpdateItem"] == [{"Total": 2}]
    assert {entry.action for entry in orders.upsert_many(rows, key="Code").succeeded} == {"skip"}
    assert len(table.rows()) == 5


def test_upsert_batches_its_look_ups_and_takes_compound_keys(sb, orders, table):
    rows = [{"Code": f"({n % 7})", "Total": n // 7, "Title": "新"} for n in range(250)]
    table.seed([{**row, "Title": "旧"} for row in rows[:100]])
    result = orders.upsert_many(rows, key=["Code", "Total"], idempotent=True)
    assert Counter(entry.action for entry in result.succeeded) == {"update": 100, "create": 150}
    assert sb.count("ItemList") == 3


@pytest.mark.parametrize(
    ("rows", "key", "message"),
    [
        ([{"Total": 1}, {"Total": 1.0}], "Total", "index 1: its key is also that of index 0"),
        ([{"Code": "new"}, {"Code": "twin"}], "Code", "index 1: its key is ambiguous"),
        ([{"Code": "new"}, {"Total": 1}], "Code", "'Code' is empty"),
        ([{"No": "unknown"}], "No", "only the server assigns"),
        ([{"Tags": ["Gift"]}], "Tags", "cannot be a key"),
    ],
)
def test_upsert_refuses_bad_keys_before_writing(orders, table, rows, key, message):
    table.seed([{"Code": "twin"}] * 2)
    with pytest.raises(ValidationError, match=message):
        orders.upsert_many(rows, key=key)
    assert len(table.rows()) == 2


def test_upsert_does_not_take_a_timeout_for_absence(sb, orders, table):
    table.seed([{"Code": "A"}])
    sb.inject(Fault.search_timeout(), "ItemList", times=2)
    sb.inject(Fault.count_timeout(), "ItemList", times=3)
    assert orders.upsert_many([{"Code": "A"}], key="Code").succeeded[0].action == "skip"


def test_upsert_refuses_a_key_that_rows_do_not_show(sb, orders, table):
    (item_id,) = table.seed([{"Code": "A"}])
    sb.inject(Fault.status(200, {"items": [{"i_id": item_id}], "totalItems": 1}), "ItemList")
    with pytest.raises(ValidationError, match="hidden"):
        orders.upsert_many([{"Code": "A"}], key="Code")
    assert len(table.rows()) == 1


def test_upsert_overwrites_a_cell_that_it_cannot_read(orders, table):
    table.add_option("Tags", "ギフト,冷蔵")
    table.seed([{"Code": "A", "Tags": ["ギフト,冷蔵"]}])
    orders.upsert_many([{"Code": "A", "Tags": ["Gift"]}], key="Code")
    assert table.rows()[0]["Tags"] == ["ギフト"]


def test_a_result_is_used_again_after_a_refused_input(orders):
    result = BulkResult()
    with pytest.raises(ValidationError, match="Typo"):
        orders.upsert_many([], key="Typo", into=result)
    with pytest.raises(ValidationError, match="index 1"):
        orders.create_many([{}, {"Total": "x"}, {}], into=result)
    assert indexes(result) == {"unsent": [0, 1, 2]}
    orders.create_many([{}, {"Total": 1}], into=result)
    assert (indexes(result), result.ok) == ({"succeeded": [0, 1]}, True)


def test_a_result_cannot_be_filled_twice(orders):
    result = orders.create_many([], into=BulkResult())
    with pytest.raises(ValidationError, match="into"):
        orders.create_many(iter([{}]), into=result)


@pytest.mark.anyio
async def test_a_cancellation_before_the_first_write_leaves_every_row_unsent(sb, table):
    sb.inject(Fault.delay(60), "ItemList")
    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        with pytest.raises(TimeoutError) as caught:
            async with asyncio.timeout(0.1):
                await hx.datastore("Shop", "Orders").upsert_many([{"Code": "A"}], key="Code")
    assert indexes(caught.value.__cause__.result) == {"unsent": [0]}


@pytest.mark.anyio
async def test_no_exception_group_reaches_the_caller(sb, table):
    class Stop(BaseException):
        pass

    def stop(result):
        raise Stop

    async with AsyncHexabase(sb.url, token=sb.issue_token()) as hx:
        with pytest.raises(Stop) as caught:
            await hx.datastore("Shop", "Orders").create_many(numbered(3), on_progress=stop)
    assert accounted(caught.value.result) == [0, 1, 2]


def test_update_many_takes_a_revision_with_a_bare_id(orders, table):
    ids = table.seed(numbered(2))
    with pytest.raises(ValidationError, match=r"\(id, changes, rev_no\)"):
        orders.update_many([(ids[0], {"Total": 5})])
    triples = [(ids[0], {"Total": 5}, 1), (ids[1], {"Total": 5}, 7)]
    result = orders.update_many(triples, raise_on_error=False)
    assert indexes(result) == {"succeeded": [0], "failed": [1]}
    assert [row["Total"] for row in table.rows()] == [5, 1]


def test_an_upsert_by_id(orders, table):
    ids = table.seed(numbered(4))
    table.update(ids[2], {"Note": "同僚"})
    rows = [
        {"i_id": ids[0], "rev_no": 1, "Total": 0},
        {"i_id": ids[1], "Total": 9},
        {"i_id": ids[2], "rev_no": 1, "Total": 9},
        orders.get(ids[3]),
        {"i_id": "0" * 24, "Total": 9},
        {"Total": 8},
        {"i_id": None, "Total": 8},
    ]
    result = orders.upsert_many(rows, key="i_id", raise_on_error=False)
    assert indexes(result) == {"succeeded": [0, 1, 3, 5, 6], "failed": [2, 4]}
    assert [row["Total"] for row in table.rows()] == [0, 9, 2, 3, 8, 8]
    with pytest.raises(ValidationError, match="alone"):
        orders.upsert_many(rows, key=["i_id", "Code"])


def test_a_repeated_key_is_found_across_batches(sb, orders):
    rows = [*numbered(1500), {"Total": Decimal("7.0")}]
    with pytest.raises(ValidationError, match="index 1500: its key is also that of index 7"):
        orders.upsert_many(rows, key="Total")
    assert sb.count("ItemList") == 0


def test_the_entries_of_an_import_behave_as_any_others(orders, table):
    (entry,) = orders.import_csv(b"Code\nA").succeeded
    expected = BulkEntry(index=0, id=table.rows()[0]["i_id"], action="create", line=2)
    assert (entry, hash(entry), repr(entry)) == (expected, hash(expected), repr(expected))
    assert expected == entry == pickle.loads(pickle.dumps(entry))
    assert attrs.asdict(attrs.evolve(entry, line=3)) == {**attrs.asdict(expected), "line": 3}

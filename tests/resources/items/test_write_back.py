"""Writing back changes only what the user changed."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial

import pandas as pd
import polars as pl
import pytest

from hexabase_async import ConflictError, ItemRef, NotFoundError, Related, ValidationError
from hexabase_async.testing import Fault, Field
from tests.resources.items.test_frame_writes import FORMS
from tests.resources.items.test_items import sent

NO_END = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)

WRITES = {
    "update": lambda orders, frame, **options: orders.update_many(frame, **options),
    "upsert by id": lambda orders, frame, **kw: orders.upsert_many(frame, key="i_id", **kw),
    "upsert by code": lambda orders, frame, **kw: orders.upsert_many(frame, key="Code", **kw),
}


@pytest.fixture
def ids(table):
    return table.seed(
        {"Code": code, "Title": "緑茶", "Total": 0.1, "Kind": "至急"} for code in "ABCD"
    )


def actions(result):
    return [entry.action for entry in result.succeeded]


def test_an_upsert_by_a_field_warns_when_it_overwrites_a_later_revision(orders, table, ids, caplog):
    frame = orders.search().to_pandas()
    frame.loc[0, "Title"] = "改"
    table.update(ids[1], {"Title": "緑茶"})  # a later revision, of which nothing is lost
    orders.upsert_many(frame, key="Code")
    assert caplog.messages == []
    table.update(ids[2], {"Title": "同僚"})
    orders.upsert_many(frame, key="Code")
    (warning,) = caplog.messages
    assert "original=" in warning
    assert f"['Title']. Items (1): ['{ids[2]}']" in warning
    assert table.rows()[2]["Title"] == "緑茶"


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_an_unedited_row_is_skipped_whatever_became_of_it(sb, orders, table, ids, caplog, write):
    table.seed([{}, {}, {"Code": "B"}])
    original = orders.search().to_pandas()
    frame = original.iloc[::-1].copy()
    frame.loc[0, "Note"] = "改"
    table.update(ids[1], {"Title": "同僚"})
    table.delete(ids[2])
    table.update(ids[3], {"Code": "Z"})
    result = write(orders, frame, original=original)
    assert actions(result) == ["skip"] * 6 + ["update"]
    assert [entry.id for entry in result.succeeded] == list(frame["i_id"])
    assert [body["item"] for body in sent(sb, "UpdateItem")] == [{"Note": "改"}]
    assert (sb.count("CreateItem"), caplog.messages) == (0, [])


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_list_that_is_changed_in_place_is_an_edit(sb, orders, table, ids, caplog, write):
    table.update(ids[1], {"Tags": ["ギフト", "冷蔵"]})
    frame = orders.search().to_pandas()
    original = frame.copy()  # it shares the lists
    frame.at[0, "Tags"].append("冷蔵")
    frame.at[1, "Tags"].remove("冷蔵")
    frame.at[1, "Note"] = "改"
    frame.at[2, "Owner"].append(sb.email)
    assert actions(write(orders, frame, original=original)) == ["update"] * 3 + ["skip"]
    assert [(row["Tags"], row["Owner"], row["Note"]) for row in table.rows()[:3]] == [
        (["冷蔵"], None, None),
        (["ギフト"], None, "改"),
        (None, [sb.user_id], None),
    ]
    assert caplog.messages == []


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_shared_list_that_others_may_have_changed_is_left(sb, orders, table, ids, caplog, write):
    table.update(ids[2], {"Tags": ["ギフト"]})
    original = orders.search().to_pandas()
    frame = original.copy()
    table.update(ids[0], {"Tags": ["冷蔵"]})
    frame.at[1, "Tags"].append("no such option")
    frame.at[2, "Tags"][0] = "冷蔵"  # options that swap their labels look the same
    assert actions(write(orders, frame, original=original)) == ["skip"] * 4
    (warning,) = caplog.messages
    assert "assign a new list. Fields: ['Tags']. Items (3)" in warning


def test_the_two_tables_may_differ_in_form(sb, orders, table, ids, tmp_path):
    table.update(ids[0], {"At": NO_END, "Due": date.max, "Tags": ["冷蔵"], "Owner": [sb.user_id]})
    frames = {name: form(orders.search(), tmp_path) for name, form in FORMS.items()}
    for item_id in ids:
        table.delete(item_id)
    for name, frame in frames.items():
        result = orders.update_many(frame, original=frames["arrow"])
        assert set(actions(result)) == {"skip"}, name


def test_an_edited_row_whose_item_has_changed(orders, table, ids, caplog):
    original = orders.search().to_polars()
    frame = original.with_columns(Title=pl.lit("改"))
    table.update(ids[0], {"Note": "同僚"})
    table.update(ids[1], {"Title": "同僚"})
    table.delete(ids[2])
    result = orders.update_many(frame, original=original, raise_on_error=False)
    assert [type(e.error) for e in result.failed] == [ConflictError, ConflictError, NotFoundError]
    result = orders.upsert_many(frame, key="Code", original=original)
    assert actions(result) == ["update", "update", "create", "skip"]
    assert [(row["Title"], row["Note"], row["Kind"]) for row in table.rows()] == [
        ("改", "同僚", "至急"),
        *[("改", None, "至急")] * 3,
    ]
    (warning,) = caplog.messages
    assert f"Items (1): ['{ids[1]}']" in warning


def test_a_forced_update_writes_only_the_edits(orders, table, ids):
    original = orders.search(fields=["Title", "Double"]).to_pandas()
    frame = original.copy()
    frame.loc[0, "Note"] = "改"  # pandas fills the rest of this new column with NaN
    for item_id in ids[:2]:
        table.update(item_id, {"Title": "同僚", "Note": "同僚", "Total": 5})
    orders.update_many(frame, original=original, force=True)
    assert [(r["Title"], r["Note"]) for r in table.rows()[:2]] == [("同僚", "改"), ("同僚", "同僚")]


def test_an_item_that_cannot_be_created_again_fails_alone(sb, orders, table, ids):
    table.update(ids[0], {"Owner": [sb.user_id]})
    original = orders.search().to_pandas()
    table.delete(ids[0])
    frame = original.assign(Title="改")
    result = orders.upsert_many(frame, key="Code", original=original, raise_on_error=False)
    assert ([type(e.error) for e in result.failed], len(result.succeeded)) == ([NotFoundError], 3)


def test_rows_that_the_original_lacks_are_written_whole(orders, table, ids):
    original = orders.search().to_pandas()
    frame = pd.concat([original, original.iloc[:1].assign(Code="E")])
    assert actions(orders.upsert_many(frame, key="Code", original=original))[3:] == [
        "skip",
        "create",
    ]
    assert table.rows()[-1]["Title"] == "緑茶"


def test_only_edited_lookups_are_read_as_keys(orders, table, customers, ids):
    customers.add_field("Code", "text")
    old, new = customers.seed(
        [{"Name": "東京商店", "Code": "T"}, {"Name": "大阪商店", "Code": "O"}]
    )
    table.update(ids[0], {"Customer": old})
    original = orders.search().to_pandas()
    frame = original.assign(Title="改")
    frame.loc[1, "Customer"] = "O"
    orders.update_many(frame, original=original, lookups={"Customer": "Code"})
    assert [row["Customer"] for row in table.rows()] == [old, new, None, None]


def test_a_wrong_original_is_refused(sb, orders, ids, caplog):
    frame = orders.search().to_pandas()
    again = pd.concat([frame, frame.iloc[:1].assign(Title="改")])
    for rows, original, message in [
        (frame, [{"Code": "A"}], "must be pandas"),
        ([{"Code": "A"}], frame, "must be pandas"),
        (frame, frame.drop(columns="Code"), "original= has no column 'Code'"),
        (frame, frame.assign(Totl=1), "in original=.*'Totl'"),
        (frame, again.drop(columns="i_id"), "several rows"),
        (again, frame, "index 4: its key is also that of index 0"),
    ]:
        with pytest.raises(ValidationError, match=message):
            orders.upsert_many(rows, key="Code", original=original)
    orders.update_many(frame, original=frame)
    assert ("Make a copy" in caplog.text, sb.count("UpdateItem")) == (True, 0)


def test_a_value_that_is_passed_back_stays_as_it_is_stored(sb, connect, table, customers):
    at = datetime(2026, 4, 1, 0, 0, 0, 123000, tzinfo=UTC)
    (untitled,) = customers.seed([{}])
    (item_id,) = table.seed([{"Due": date(2026, 4, 1), "At": at, "Customer": untitled}])
    hx = connect(timezone=UTC)
    orders = hx.datastore("Shop", "Orders")
    due = orders.get(item_id).raw["Due"]
    for write in [
        lambda item: orders.update(item, {**item, "Code": "x"}),
        lambda item: orders.update(item, item.to_dict(json=True)),
        lambda item: orders.update(item, {"Due": item["Due"], "At": item["At"]}),
        lambda item: orders.update(item, {"Due": item["Due"]}, force=True),
        lambda item: orders.update_many([(item, dict(item))]),
        lambda item: orders.actions.execute(item, "UpdateItem", dict(item)),
        lambda item: hx.datastore("Shop", "Customers").create(
            {}, related=[Related.update("Orders", item, dict(item))]
        ),
    ]:
        for read in orders.get, orders.details:
            write(item := read(item_id))
            (row,) = table.rows()
            assert (row["At"], row["Customer"], row["rev_no"]) == (at, untitled, item.rev_no + 1)
            assert orders.get(item_id).raw["Due"] == due
    assert sent(sb, "UpdateItem")[0]["item"] == {"Code": "x"}


def test_so_does_a_value_that_is_passed_back_with_a_bare_id(sb, connect, customers, table):
    at = datetime(2026, 4, 1, 0, 0, 0, 123000, tzinfo=UTC)
    (untitled,) = customers.seed([{}])
    fields = {"Code": "text", "Due": "date", "At": "datetime"}
    plans = sb.add_datastore("Shop", "Plans", fields | {"For": Field("dslookup", lookup=customers)})
    ids = plans.seed([{"Due": date(2026, 4, 1), "At": at, "For": untitled}] * 3)
    hx = connect(timezone=UTC)
    store = hx.datastore("Shop", "Plans")
    for write in [
        lambda item, new: store.update(item.id, new, rev_no=item.rev_no),
        lambda item, new: store.update(item.id, {"Due": new["Due"]}, force=True),
        lambda item, new: store.update_many([(item.id, new, item.rev_no)]),
        lambda item, new: store.actions.execute(item.id, "UpdateItem", new, rev_no=item.rev_no),
        lambda item, new: hx.datastore("Shop", "Customers").create(
            {}, related=[Related.update("Plans", item.id, new, rev_no=item.rev_no)]
        ),
    ]:
        write(item := store.get(ids[0]), {**item, "Code": "x"})
        row = plans.rows()[0]
        assert [row[name] for name in (*fields, "For")] == ["x", date(2026, 4, 1), at, untitled]
    searches = sb.count("ItemList")
    store.update_many([(item_id, {"Due": date(2026, 5, 1)}) for item_id in ids], force=True)
    assert sb.count("ItemList") == searches + 1
    assert [item["Due"] for item in store.search()] == [date(2026, 5, 1)] * 3
    sb.inject(Fault.status(403), "ItemList", times=None)
    assert store.update_many([(ids[0], {"Due": date(2026, 6, 1)})], force=True).ok


def test_an_item_with_stamps_and_dotted_names_can_be_passed_back(sb, orders, table, customers):
    (customer,) = customers.seed([{"Name": "東京商店"}])
    table.seed([{"Code": "A", "Total": 19.99, "Customer": customer}])
    search = partial(orders.search, fields=["Code", "Total", "Customer.Name", "created_at"])
    for form in dict, lambda item: item.to_dict(json=True, numbers="decimal"):
        item = search().first()
        orders.update(item, {**form(item), "Note": "改"})
    assert [body["item"] for body in sent(sb, "UpdateItem")] == [{"Note": "改"}] * 2
    with pytest.raises(ValidationError, match=r"'Customer\.Name' cannot be written"):
        orders.update(item, {"Customer.Name": "大阪商店"})
    assert actions(orders.upsert_many([item], key="Code")) == ["skip"]
    found = search().first().to_dict()
    assert actions(orders.upsert_many([found], key="Code")) == ["skip"]
    orders.upsert_many([found | {"Total": 5}], key="Code")
    assert sent(sb, "UpdateItem")[-1]["item"] == {"Total": 5}
    with pytest.raises(ValidationError, match=r"no field .*'Code\.Name'"):
        orders.upsert_many([found | {"Code.Name": ""}], key="Code")
    assert orders.create(item)["Code"] == "A"


def test_an_upsert_keeps_a_lookup_that_was_read_as_none(orders, table, customers, caplog):
    @dataclass
    class Order:
        code: str
        customer: ItemRef | None

    (untitled,) = customers.seed([{}])
    (item_id,) = table.seed([{"Code": "A", "Customer": untitled}])
    for row in orders.get(item_id, model=Order), orders.get(item_id).to_dict():
        assert actions(orders.upsert_many([row], key="Code")) == ["skip"]
    assert ["have no title" in message for message in caplog.messages] == [True, True]
    orders.upsert_many([{"Code": "A", "Customer": None}], key="Code")
    assert table.rows()[0]["Customer"] is None


def test_a_forced_update_still_writes_a_value_that_was_passed_back(orders, table, ids):
    item = orders.get(ids[0])
    table.update(item.id, {"Title": "同僚"})
    with pytest.raises(ConflictError):
        orders.update(item, dict(item))
    assert orders.update(item, dict(item), force=True)["Title"] == "緑茶"


def test_an_upsert_skips_users_whose_names_are_unique(sb, orders, table):
    names = ["佐藤", "鈴木", "田中", "田中", "高橋", "高橋,伊藤"]
    users = [sb.add_user(f"user{n}@example.com", name=name) for n, name in enumerate(names)]
    stored = [users[:2], users[:1], users[:1], users[2:3], users[4:5]]
    table.seed({"Code": str(n), "Owner": owners} for n, owners in enumerate(stored))
    given = [
        [users[1], "user0@example.com"],
        "user0@example.com",
        users[1:2],
        users[3:4],
        users[4:5],
    ]
    rows = [{"Code": str(n), "Owner": owners} for n, owners in enumerate(given)]
    assert actions(orders.upsert_many(rows, key="Code")) == ["skip"] * 2 + ["update"] * 3
    assert table.rows()[3]["Owner"] == users[3:4]
    sb.inject(Fault.status(403), "GetUsersInGroup", times=None)
    assert actions(orders.upsert_many(rows[2:3], key="Code")) == ["update"]


def test_the_usual_no_end_makes_the_round_trip(sb, orders, table, tmp_path):
    orders.create({"Code": "A", "At": "9999-12-31T23:59:59Z", "Due": date.max})
    for name, form in FORMS.items():
        if name not in ("numpy types", "filtered", "filtered, in polars"):
            frame = form(orders.search(limit=1), tmp_path)
            assert actions(orders.update_many(frame)) == ["skip"], name
            copy = orders.get(orders.create_many(frame).succeeded[0].id)
            assert (copy["At"], copy["Due"]) == (NO_END, date.max), name
    late = pd.Timestamp(NO_END).tz_convert("+09:00")
    assert orders.create({"At": late})["At"] == NO_END


def test_a_date_that_is_stored_as_no_end_reads_as_the_last_day(hx, orders, table):
    body = {"item": {"Due": "9999-12-31T23:59:59Z"}}
    hx.request("POST", "/api/v0/applications/Shop/datastores/Orders/items/new", json=body)
    item = orders.search().first()
    assert item["Due"] == date.max
    assert orders.get(orders.update(item, {"Due": item["Due"]})).raw["Due"] == item.raw["Due"]

from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pytest

from hexabase_async import (
    AccessKeys,
    ConflictError,
    F,
    ItemRef,
    NotFoundError,
    PartialFailureError,
    Related,
    ScriptRejectedError,
    UserRef,
    ValidationError,
)
from hexabase_async.testing import Fault, Field
from tests.support import together

VALUES = {
    "Title": "注文　髙﨑 😀",
    "Note": "一行目\n二行目",
    "Total": Decimal("12345678901234567890.125"),
    "Due": date(2026, 1, 1),
    "At": datetime(2026, 1, 5, 1, 2, 3, tzinfo=UTC),
    "Kind": "至急",
    "Tags": ["A,B", "ギフト"],
}


def sent(sb, operation):
    return [request.json for request in sb.requests if request.operation == operation]


def plain(item):
    return {name: sorted(item[name]) if name == "Tags" else item[name] for name in VALUES}


def test_values_go_there_and_back(sb, orders, table):
    created = orders.create(VALUES)
    assert sb.count("ItemList") == 0
    for item in (created, orders.get(created.id), orders.details(created.id), table.rows()[0]):
        assert plain(item) == VALUES
    assert (created.rev_no, created["Status"], created["Files"]) == (1, "受付", [])
    assert orders.get(created) == orders.search().first() == created


def test_none_clears_and_the_rest_stays(orders):
    item = orders.update(orders.create(VALUES), {"Total": None, "Tags": [], "Note": ""})
    assert plain(item) == {**VALUES, "Total": None, "Tags": [], "Note": None}
    assert item.rev_no == 2


def test_other_forms_of_a_value(orders):
    kind = next(f for f in orders.fields() if f.display_id == "Kind")
    item = orders.create(
        {
            "Total": 0.1,
            "At": "2026-01-05T10:00+09:00",
            "Tags": {"Gift"},
            kind.id: kind.options[0].id,
        }
    )
    assert item["At"] == datetime(2026, 1, 5, 1, tzinfo=UTC)
    assert (item["Total"], item["Tags"], item["Kind"]) == (Decimal("0.1"), ["ギフト"], "通常")
    assert repr(orders.update(item, {"Total": Decimal("1.2E+3")})["Total"]) == "1200"


def test_dates_follow_the_clients_time_zone(sb, connect, table):
    orders = connect(timezone=timezone(timedelta(hours=-5))).datastore("Shop", "Orders")
    assert orders.create({"Due": date(2026, 1, 1)})["Due"] == date(2026, 1, 1)
    assert sent(sb, "CreateItem")[0]["item"] == {"Due": "2026-01-01T05:00:00.000Z"}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"Totl": 1}, "Did you mean 'Total'"),
        ({"金額": 1}, "Did you mean 'Total'"),
        ({"Kind": "Rsh"}, "Did you mean 'Rush'"),
        ({"Total": "12"}, "expected an int"),
        ({"Total": True}, "expected an int"),
        ({"Total": float("nan")}, "not finite"),
        ({"Total": Decimal("1e999999999")}, "out of range"),
        ({"Total": 10**5000}, "out of range"),
        ({"Title": 5}, "expected a str"),
        ({"Title": "\ud800"}, "surrogate"),
        ({"At": datetime(2026, 1, 1)}, "naive"),
        ({"At": "2026-01-01T00:00:00"}, "naive"),
        ({"Due": datetime.now(UTC)}, "datetime.date"),
        ({"Tags": "Gift"}, "expected a list"),
        ({"Double": 1}, "computes"),
        ({"No": "1"}, "assigns"),
        ({"Status": "完了"}, "action"),
        ({"Owner": ["営業担当"]}, "not a name"),
        ({"Owner": [UserRef(name="営業担当")]}, "details"),
        ({"Customer": ItemRef(title="得意先")}, "details"),
        ([("Title", "x")], "mapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_values_are_refused_before_sending(sb, orders, values, message):
    with pytest.raises(ValidationError, match=message):
        orders.create(values)
    assert sb.count("CreateItem") == 0


def test_an_ambiguous_option_name_is_refused(sb, hx):
    sb.add_datastore("Shop", "X", {"K": Field("select", options={"A": "B", "B": "C"})})
    with pytest.raises(ValidationError, match="ambiguous"):
        hx.datastore("Shop", "X").create({"K": "B"})


def test_users_and_lookups(sb, hx, orders):
    customer = hx.datastore("Shop", "Customers").create({"Name": "得意先"})
    item = orders.create({"Owner": [sb.user_id], "Customer": customer})
    assert (item["Owner"][0].id, item["Customer"]) == (None, ItemRef(title="得意先"))
    assert orders.get(item, include_lookups=True)["Customer"].id == customer.id
    details = orders.details(item)
    copy = orders.create({name: details[name] for name in ("Owner", "Customer")})
    assert orders.details(copy)["Owner"][0].id == sb.user_id
    assert orders.count(F("Owner").contains(sb.user_id) & (F("Customer") == customer)) == 2
    assert [action.display_id for action in details.status_actions] == ["MoveToDone"]


def test_the_schema_is_fetched_once_and_again_for_a_new_name(sb, orders, table):
    together(*[lambda: orders.create({"Title": "注文"})] * 20)
    assert sb.count("GetDatastoreFields") == 1
    table.add_field("Memo", "text")
    assert orders.create({"Memo": "新"})["Memo"] == "新"
    table.add_option("Tags", "x,y")
    (item_id,) = table.seed([{"Tags": ["x,y"]}])
    assert orders.get(item_id)["Tags"] == ["x,y"]
    table.add_option("Kind", "新区分")
    table.update(item_id, {"Kind": "新区分"})
    assert orders.details(item_id)["Kind"] == "新区分"
    table.add_field("Extra", "number")
    table.update(item_id, {"Extra": 5})
    assert orders.get(item_id)["Extra"] == 5
    assert sb.count("GetDatastoreFields") == 5


def test_an_unknown_datastore_suggests_the_nearest(hx, table):
    with pytest.raises(NotFoundError, match="Did you mean 'Orders'"):
        hx.datastore("Shop", "orders").count()
    with pytest.raises(NotFoundError, match="Did you mean 'Shop'"):
        hx.datastore("Shp", "Orders").count()
    assert hx.datastore(table.app_id, table.id).count() == 0


def test_revisions(orders, table):
    item = orders.create({"Total": 1})
    with pytest.raises(ValidationError, match="force=True"):
        orders.update(item.id, {"Total": 2})
    with pytest.raises(ValidationError, match="not both"):
        orders.update(item.id, {"Total": 2}, rev_no=1, force=True)
    orders.update(item.id, {"Total": 2}, rev_no=1)
    with pytest.raises(ConflictError) as caught:
        orders.update(item, {"Total": 3})
    assert (caught.value.item_id, table.rows()[0]["Total"]) == (item.id, 2)
    assert orders.update(item, {"Total": 4}, force=True)["Total"] == 4


@pytest.mark.parametrize("echo", [False, True])
def test_a_reply_without_a_whole_row_is_read_back(sb, orders, echo):
    item = orders.create(VALUES)
    body = {"item": {"i_id": item.id, "rev_no": 2, "Code": "x"}} if echo else b"null"
    sb.inject(Fault.status(200, body, after_work=True), "UpdateItem")
    assert plain(orders.update(item.id, {"Code": "x"}, force=True)) == VALUES


def test_saved_but_not_read_back_says_so(sb, orders):
    item = orders.create({"Total": 1})
    sb.inject(Fault.status(200, b"null", after_work=True), "UpdateItem")
    sb.inject(Fault.status(500), "ItemList", times=None)
    with pytest.raises(PartialFailureError, match="was saved") as caught:
        orders.update(item, {"Total": 2})
    assert caught.value.item_id == item.id


def test_a_script_refusal(orders, table):
    table.pre_script = lambda values: {"reason": "与信超過"}
    with pytest.raises(ScriptRejectedError, match="与信超過") as caught:
        orders.create({"Total": 1})
    assert (caught.value.result, table.rows()) == ({"reason": "与信超過"}, [])


def test_write_options(sb, orders, customers):
    item = orders.create(
        {"Title": "親"},
        action="CreateItem",
        related=[Related.create("Customers", {"Name": "子"}, link_to_parent=True)],
        transaction=True,
        access_keys=AccessKeys(users=[sb.user_id], overwrite=True),
        script_params={"n": Decimal("1.5")},
    )
    body = sent(sb, "CreateItem")[0]
    assert list(body["related_ds_items"]) == [customers.id]
    assert (body["ensure_transaction"], body["as_params"]) == (True, {"n": Decimal("1.5")})
    assert body["access_key_updates"]["users_to_publish"] == [sb.user_id]
    (linked,) = orders.details(item, include_links=True).linked
    assert [child["Name"] for child in linked.items] == ["子"]
    orders.update(item, {}, comment="確認済み")
    assert sent(sb, "UpdateItem")[0]["comment"] == "確認済み"
    moved = orders.update(item.id, {"Kind": "Rush"}, action="MoveToDone", force=True)
    assert (moved["Status"], moved["Kind"]) == ("完了", "至急")
    with pytest.raises(ValidationError, match="Did you mean 'transaction'"):
        orders.create({}, transactoin=True)
    orders.delete(item, linked_in=["Customers"])
    assert customers.rows() == []


def test_a_related_conflict_is_partial_unless_in_a_transaction(orders, table, customers):
    (customer,) = customers.seed([{"Name": "旧"}])
    stale = [Related.update("Customers", customer, {"Name": "新"}, rev_no=9)]
    with pytest.raises(ConflictError):
        orders.create({"Title": "親"}, related=stale, transaction=True)
    assert table.rows() == []
    with pytest.raises(PartialFailureError) as caught:
        orders.create({"Title": "親"}, related=stale)
    assert [row["i_id"] for row in table.rows()] == [caught.value.item_id]


def test_50_concurrent_increments_end_at_50(orders, table):
    item = orders.create({"Total": 0})
    together(*[lambda: orders.modify(item.id, lambda it: {"Total": it["Total"] + 1})] * 50)
    assert table.rows()[0]["Total"] == 50


def test_modify_repeats_on_a_conflict_and_on_nothing_else(sb, orders):
    item = orders.create({"Total": 0})
    assert orders.modify(item, lambda it: None) == item
    sb.inject(Fault.status(409), "UpdateItem", times=3)
    with pytest.raises(ConflictError):
        orders.modify(item, lambda it: {"Total": 1}, attempts=3)
    sb.inject(Fault.status(200, {"error": [{"error_code": "ITEM_REV_CONFLICT"}]}), "UpdateItem")
    with pytest.raises(PartialFailureError):
        orders.modify(item, lambda it: {"Total": 1})
    assert sb.count("UpdateItem") == 4


def test_delete_where_is_literal(orders, table):
    table.seed([{"Code": code} for code in ("A", "B", "A|B", "a|b")])
    assert len(orders.delete_where(F("Code") == "A|B").succeeded) == 1
    assert orders.delete_where(F("Code").in_([])).done == 0
    orders.delete_by_conditions(F("Code") == "a|b")
    assert [row["Code"] for row in table.rows()] == ["A", "B"]


def test_delete_where_rechecks_what_the_server_matched(sb, orders, table):
    table.seed([{"Code": "abc"}, {"Code": "ABC"}])
    rows = [dict(item.raw) for item in orders.search()]
    sb.inject(Fault.status(200, {"items": rows, "totalItems": 2}), "ItemList")
    orders.delete_where(F("Code") == "abc")
    assert [row["Code"] for row in table.rows()] == ["ABC"]


@pytest.mark.parametrize("where", [None, ~F("Code").in_([]), (F("Total") >= 1) | ~F("No").in_([])])
def test_a_delete_with_no_condition_is_refused(orders, table, where):
    table.seed([{"Code": "A"}])
    for delete in (orders.delete_where, orders.delete_by_conditions):
        with pytest.raises(ValidationError, match="no condition"):
            delete(where)
    assert len(table.rows()) == 1


@pytest.mark.parametrize("where", [F("Code") != "A", (F("Code") == "A") | (F("Total") >= 1)])
def test_delete_by_conditions_takes_only_plain_conditions(orders, where):
    with pytest.raises(ValidationError, match="delete_where"):
        orders.delete_by_conditions(where)


@pytest.mark.parametrize(
    "where",
    [
        lambda ids: F("Status") != "受付",
        lambda ids: F("i_id") == ids[1],
        lambda ids: F("At") >= "2026-02-01T00:00Z",
        lambda ids: F("Tags").contains("冷蔵"),
    ],
    ids=["status", "id", "time", "commas"],
)
def test_delete_where_survives_a_server_that_ignores_the_filter(sb, orders, table, where):
    table.add_option("Tags", "ギフト,冷蔵")
    times = [datetime(2026, month, 1, 12, tzinfo=UTC) for month in (1, 2)]
    ids = table.seed(
        [
            {"At": times[0], "Tags": ["ギフト,冷蔵"]},
            {"At": times[1], "Tags": ["冷蔵"], "Status": "完了"},
        ]
    )
    rows = [dict(item.raw) for item in orders.search()]
    sb.inject(Fault.status(200, {"items": rows, "totalItems": 2}), "ItemList")
    orders.delete_where(where(ids))
    assert [row["i_id"] for row in table.rows()] == ids[:1]


def test_an_unknown_label_in_a_row_refreshes_the_schema(sb, orders, table):
    orders.fields()
    table.add_option("Kind", "新区分")
    orders.get(table.seed([{"Kind": "新区分"}])[0])
    assert sb.count("GetDatastoreFields") == 2

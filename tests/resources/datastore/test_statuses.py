import attrs
import pytest

from hexabase_async import AccessKeys, ConflictError, F, Filter, NotFoundError, ValidationError
from hexabase_async.testing import Fault, Field


@pytest.fixture
def table(sb, customers):
    statuses = {"Open": "受付", "Shipped": "出荷済み", "Done": "完了"}
    fields = {"Title": "text", "Status": Field("status", options=statuses)}
    lookup = {"Customer": Field("dslookup", lookup=customers), "Files": "file"}
    return sb.add_datastore("Shop", "Orders", fields | lookup)


def statuses(orders):
    return [item["Status"] for item in orders.search()]


def test_one_item_moves_once(sb, orders):
    item = orders.create({"Title": "注文"})
    shipped = orders.set_status(item, "出荷済み", comment="発送しました")
    assert (shipped["Status"], shipped.rev_no) == ("出荷済み", 2)
    assert orders.histories.list(item).first().comment == "発送しました"
    assert orders.set_status(item, "Shipped") == shipped
    assert sb.count("ExecuteAction") == 1
    with pytest.raises(ConflictError, match="force=True"):
        orders.set_status(item, "完了")
    assert orders.set_status(item, "完了", force=True)["Status"] == "完了"
    assert orders.set_status(item.id, "受付")["Status"] == "受付"


def test_a_model_comes_back_as_a_model(orders):
    Order = attrs.make_class("Order", ["id", "rev_no", "status"])
    order = orders.get(orders.create({}), model=Order)
    assert orders.set_status(order, "完了") == Order(order.id, 2, "完了")
    assert orders.set_status(order, "完了") == Order(order.id, 2, "完了")


def test_a_filter_moves_items_from_every_status(sb, orders, table):
    table.seed({"Title": "A", "Status": status} for status in ["Open", "Shipped", "Done"] * 2)
    table.seed([{"Title": "B"}])
    result = orders.set_status(F("Title") == "A", "完了")
    assert [entry.action for entry in result.succeeded] == ["action", "action", "skip"] * 2
    assert statuses(orders) == ["完了"] * 6 + ["受付"]
    assert (sb.count("GetActions"), sb.count("ExecuteBulkAction")) == (2, 1)
    assert orders.set_status(F("Title") == "C", "完了").total == 0
    with pytest.raises(ValidationError, match="no condition"):
        orders.set_status(Filter.all(), "受付")


def test_a_list_keeps_its_revisions(orders, table):
    ids = table.seed([{}, {}, {}])
    given = [*orders.get_many(ids[:2]), ids[2]]
    table.update(ids[0], {"Title": "同僚の変更"})
    result = orders.set_status(given, "完了", raise_on_error=False)
    assert [(entry.index, type(entry.error)) for entry in result.failed] == [(0, ConflictError)]
    assert (statuses(orders), given[2]) == (["受付", "完了", "完了"], ids[2])
    assert orders.set_status(iter(given), "完了", force=True).ok
    with pytest.raises(NotFoundError, match="Nothing was written") as caught:
        orders.set_status([ids[0], "0" * 24], "受付")
    assert (len(caught.value.result.unsent), statuses(orders)) == (2, ["完了"] * 3)


def test_the_candidates_are_named(sb, orders):
    item, (_, shipped, done) = orders.create({"Title": "A"}), orders.schema.statuses()

    def action(name, to, operation="update"):
        return {"action_id": name, "display_id": name, "operation": operation, "set_status": to.id}

    offered = [action("Ship", shipped), action("Rush", shipped), action("Copy", done, "copy")]
    sb.inject(Fault.status(200, offered), "GetActions", times=None)
    for target in (item, F("Title") == "A"):
        with pytest.raises(ValidationError, match=r"several.*'受付' to '出荷済み': 'Ship', 'Rush'"):
            orders.set_status(target, "出荷済み")
        with pytest.raises(ValidationError, match=r"no action.*'Ship' to '出荷済み', 'Rush'"):
            orders.set_status(target, "完了")
        with pytest.raises(ValidationError, match="Did you mean '出荷済み'"):
            orders.set_status(target, "出荷済")
    assert sb.count("ExecuteAction") == sb.count("ExecuteBulkAction") == 0


def test_the_details_stand_in_for_a_closed_list_of_actions(sb, orders):
    sb.inject(Fault.status(403), "GetActions", times=None)
    assert orders.set_status(orders.create({}), "完了")["Status"] == "完了"


def test_wrong_arguments(hx, orders, customers):
    with pytest.raises(ValidationError, match="no statuses"):
        hx.datastore("Shop", "Customers").set_status(customers.seed([{}])[0], "完了")
    with pytest.raises(ValidationError, match="filter or a list"):
        orders.set_status(orders.create({}), "完了", raise_on_error=False)
    with pytest.raises(ValidationError, match="item id"):
        orders.set_status(None, "完了")


def test_actions_share_with_groups_by_display_id(sb, hx, orders):
    hx.groups.create("営業部", display_id="SALES")
    keys = AccessKeys(groups=["SALES"])
    item = orders.actions.execute(orders.create({}), "MoveToDone", {"Title": "A"}, access_keys=keys)
    orders.actions.execute_many([item], "MoveToOpen", {"Title": "B"}, access_keys=keys)
    bodies = [r.json for r in sb.requests if r.operation in ("ExecuteAction", "ExecuteBulkAction")]
    assert [(b["use_display_id"], b["item"]) for b in bodies] == [
        (True, {"Title": title}) for title in "AB"
    ]


def test_writes_can_return_looked_up_items(orders, customers):
    values = {"Customer": customers.seed([{"Name": "山の茶屋"}])[0]}
    made = orders.create(values, files={"Files": [("a.txt", b"a")]}, include_lookups=True)
    moved = orders.actions.execute(made, "MoveToDone", include_lookups=True)
    attached = orders.attach(moved, "Files", b"b", filename="b.txt", include_lookups=True)
    for item in (made, moved, attached):
        assert item["Customer"].item["Name"] == "山の茶屋"

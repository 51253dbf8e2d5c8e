"""Reads that must not be stale, and reads of some fields only."""

import attrs
import pytest

from hexabase_async import F, ValidationError
from hexabase_async.testing import Fault


def searches(sb):
    return [request.json for request in sb.requests if request.operation == "ItemList"]


def test_the_servers_cache_is_used_only_when_it_is_allowed(sb, orders, table):
    sb.search_cache = True
    for count in (1, 2):
        table.seed([{}])
        assert (orders.count(), len(orders.search().all())) == (count, count)
        assert (orders.count(cached=True), len(orders.search(cached=True).all())) == (1, 1)
    for _ in range(2):
        orders.upsert_many([{"Code": "A"}], key="Code")
    assert len(table.rows()) == 3


def replace_rush(table):
    """Rename 至急, and give its label to a new option. Gives an item that has the new one."""
    (old,) = [o for o in table._column("Kind").options.values() if o.label == "至急"]
    old.label = "至急(旧)"
    table.add_option("Kind", "至急", display_id="Rush2")
    return table.seed([{"Kind": "Rush2"}])[0]


@pytest.mark.parametrize("order_by", [(), "Total"])
def test_a_search_by_a_label_that_has_moved_is_redone(orders, table, order_by):
    table.seed([{"Kind": "至急"}])
    pager = orders.search(F("Kind") == "至急", order_by=order_by)
    assert len(pager.all()) == 1
    new = replace_rush(table)
    assert [item.id for item in pager] == [new]


@pytest.mark.parametrize("how", ["loop", "all in order", "loop in order"])
def test_a_label_that_shows_to_have_moved_only_on_a_later_page(orders, table, how):
    normal = table.seed({"Kind": "通常", "Total": n} for n in range(1, 6))
    table.seed([{"Kind": "至急", "Total": 6}])
    orders.fields()
    new, where = replace_rush(table), F("Kind").in_(["通常", "至急"])
    pager = orders.search(where, order_by=() if how == "loop" else "Total", page_size=2)
    found = pager.all() if how == "all in order" else list(pager)
    assert sorted(item.id for item in found) == [*normal, new]


@pytest.mark.parametrize("selects", [True, False])
def test_an_item_has_only_the_fields_asked_for(sb, orders, table, selects):
    if not selects:
        sb.ignored_keys.add("select_fields")
    (item_id,) = table.seed([{"Code": "A", "Total": 5, "Title": "注文"}])
    item = orders.search(fields=["Total", "Note"], order_by="Code").first()
    assert searches(sb)[-1]["select_fields"] == ["Total", "Note", "Code"]
    assert dict(item) == dict(orders.get(item_id, fields=iter(["Total", "Note"])))
    assert dict(item) == {"Total": 5, "Note": None}
    assert dict(orders.get_many([item_id], fields=[])[0]) == {}
    with pytest.raises(KeyError, match="was not fetched"):
        item["Code"]
    orders.update(item, {**item, "Total": 6})
    assert (table.rows()[0]["Title"], table.rows()[0]["Total"]) == ("注文", 6)


def test_fields_are_given_up_if_the_server_then_drops_its_own_keys(sb, orders, table):
    (item_id,) = table.seed([{"Code": "A", "Total": 5}])
    bare = Fault.status(200, {"items": [{"Code": "A"}], "totalItems": 1})
    sb.inject(bare, "ItemList", times=None, when=lambda r: "select_fields" in r.json)
    item = orders.search(fields=["Code"]).first()
    assert (item.id, item.rev_no, dict(item)) == (item_id, 1, {"Code": "A"})


def test_fields_are_given_up_if_the_server_does_not_know_their_names(sb, orders, table):
    table.seed([{"Code": "A", "Total": 5}])
    row = {key: value for key, value in orders.search().first().raw.items() if key != "Code"}
    unknown = Fault.status(200, {"items": [row], "totalItems": 1})
    sb.inject(unknown, "ItemList", times=None, when=lambda r: "select_fields" in r.json)
    assert orders.search(fields=["Code", "Status"]).first()["Code"] == "A"


@attrs.frozen
class Order:
    code: str | None = None
    total: int | None = None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": "Code"}, "must be a list"),
        ({"fields": ["Cod"]}, "Did you mean 'Code'"),
        ({"fields": ["Code"], "model": Order}, "fields= leaves out"),
        ({"include_lookups_limit": 0}, "at least 1"),
    ],
)
def test_bad_options_are_refused_before_a_search(sb, orders, options, message):
    with pytest.raises(ValidationError, match=message):
        orders.search(**options).all()
    assert not searches(sb)


def test_a_limit_on_lookups_asks_for_them(sb, orders, table, customers):
    (customer,) = customers.seed([{"Name": "商店"}])
    (item_id,) = table.seed([{"Customer": customer}])
    assert orders.get(item_id, include_lookups_limit=1)["Customer"].item["Name"] == "商店"
    assert orders.search(include_lookups_limit=2).first()["Customer"].id == customer
    assert [body["include_lookups_limit"] for body in searches(sb)] == [1, 2]


def test_the_servers_csv_cannot_be_ordered_by_a_stamp(orders):
    with pytest.raises(ValidationError, match=r"Use export\(\)"):
        orders.search_csv(order_by="created_at")

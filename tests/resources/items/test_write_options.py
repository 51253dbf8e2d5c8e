import pickle
from dataclasses import dataclass

import pytest

from hexabase_async import AccessKeys, Related, ValidationError
from tests.resources.items.test_items import sent


def test_writes_give_lookups_on_request(orders, customers):
    (customer,) = customers.seed([{"Name": "東京商店"}])
    created = orders.create({"Customer": customer}, include_lookups=True)
    updated = orders.update(created, {"Total": 1}, include_lookups=True)
    unchanged = orders.update(updated, {}, include_lookups=True)
    modified = orders.modify(
        created, lambda item: {"Title": item["Customer"].item["Name"]}, include_lookups=True
    )
    for item in created, updated, unchanged, modified:
        assert (item["Customer"].id, item["Customer"].item["Name"]) == (customer, "東京商店")
    assert modified["Title"] == "東京商店"
    for write in orders.create_many, orders.update_many:
        with pytest.raises(ValidationError, match="no option 'include_lookups'"):
            write([], include_lookups=True)


def test_sharing_with_groups_says_that_they_are_display_ids(sb, orders):
    keys = AccessKeys(groups=["SALES"])
    item = orders.create({"Kind": "Rush"}, access_keys=keys)
    item = orders.update(item, {"Total": 1}, access_keys=keys)
    item = orders.actions.execute(item, "UpdateItem", {"Total": 2}, access_keys=keys)
    orders.actions.execute_many([item], "UpdateItem", {"Total": 3}, access_keys=keys)
    for operation in "CreateItem", "UpdateItem", "ExecuteAction", "ExecuteBulkAction":
        (body,) = sent(sb, operation)
        assert body["use_display_id"] is True
        assert body["item"].keys() <= {"Kind", "Total"}
    assert orders.get(item)["Total"] == 3
    orders.create({}, access_keys=AccessKeys(roles=["MEMBER"]))
    assert "use_display_id" not in sent(sb, "CreateItem")[-1]


def test_a_related_item_has_its_own_access_keys(sb, orders, customers):
    child = Related.create("Customers", {"Name": "店"}, access_keys=AccessKeys(groups=["SALES"]))
    orders.create({}, related=[pickle.loads(pickle.dumps(child))])
    (body,) = sent(sb, "CreateItem")
    ((entry,),) = body["related_ds_items"].values()
    assert entry["access_key_updates"]["groups_to_publish"] == ["SALES"]
    assert (body["use_display_id"], "access_key_updates" in body) == (True, False)
    assert len(customers.rows()) == 1


def test_a_create_can_wait_for_links(sb, orders, table):
    table.seed([{"Code": "A"}])
    orders.create({}, wait_for_links=True)
    orders.create_many([{}], wait_for_links=True)
    orders.upsert_many([{"Code": c, "Total": 1} for c in "AB"], key="Code", wait_for_links=True)
    orders.create({})
    assert [body.get("realtime_auto_link") for body in sent(sb, "CreateItem")] == [True] * 3 + [
        None
    ]
    with pytest.raises(ValidationError, match="wait_for_links cannot be combined"):
        orders.create({}, wait_for_links=True, idempotent=True)


@dataclass
class Order:
    code: str | None = None
    total: int | None = None
    note: str | None = None


@pytest.mark.parametrize(
    "write",
    [
        lambda orders, item: orders.update(item, {**item, "Total": 2}),
        lambda orders, item: orders.update(item, Order(code=item["Code"], total=2)),
        lambda orders, item: orders.update_many([(item, Order(code="A", total=2))]),
        lambda orders, item: orders.upsert_many([{**item.to_dict(), "Total": 2}], key="Code"),
        lambda orders, _: orders.update_many(
            orders.search(fields=["Total"]).to_pandas().assign(Total=2)
        ),
    ],
)
def test_a_field_that_was_not_fetched_is_never_cleared(sb, orders, table, write):
    table.seed([{"Code": "A", "Total": 1, "Note": "残す"}])
    write(orders, orders.search(fields=["Code", "Total"]).first())
    assert [(row["Total"], row["Note"]) for row in table.rows()] == [(2, "残す")]


@dataclass
class Customer:
    id: str
    name: str


@dataclass
class Sale:
    code: str
    total: int
    customer: Customer
    id: str | None = None
    rev_no: int | None = None


def test_a_nested_model_that_is_unchanged_is_not_written(sb, orders, table, customers):
    table.seed([{"Code": "A", "Total": 1, "Customer": customers.seed([{"Name": "店"}])[0]}])
    sale = orders.search(model=Sale).first()
    assert orders.upsert_many([sale], key="Code").succeeded[0].action == "skip"
    sale.total = 2
    assert orders.update(sale).customer == sale.customer
    assert [body["item"] for body in sent(sb, "UpdateItem")] == [{"Total": 2}]

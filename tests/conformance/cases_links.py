from datetime import date

from hexabase_async import NotFoundError
from tests.conformance.harness import CUSTOMERS_ID, Case
from tests.support import ITEM_ID

OLD, NEW = "2" * 24, "3" * 24


def links(hx):
    return hx.datastore("Shop", "Orders").links


def done(result):
    return result is None


def cells(name, expected):
    return lambda groups: [item[name] for group in groups for item in group.items] == expected


CASES = [
    Case(
        "GetLinkedItems",
        lambda hx: links(hx).list(ITEM_ID, CUSTOMERS_ID, include_lookups=True),
        [
            cells("DueDate", [date(2016, 1, 1)] * 2),
            cells("Fld-cwCrrWGn", ["ステータス１", "ステータス２"]),
            cells("Fld-fjpeoxrY", [None, 57007]),
        ],
        path={"item_id": ITEM_ID},
        sends=lambda r: (r.query["linked_p_id"], r.query["linked_d_id"]) == ("Shop", "Customers"),
    ),
    Case(
        "AddItemLink",
        lambda hx: links(hx).add(ITEM_ID, "Customers", NEW),
        [done],
        sends=lambda r: r.json == {"link_datastore_id": CUSTOMERS_ID, "link_item_id": NEW},
    ),
    Case(
        "UpdateItemLink",
        lambda hx: links(hx).replace(ITEM_ID, "Orders", OLD, NEW, new_datastore="Customers"),
        [done],
        sends=lambda r: (
            (r.json["old_link_item_id"], r.json["new_link_item_id"]) == (OLD, NEW)
            and r.json["new_link_datastore_id"] == CUSTOMERS_ID != r.json["old_link_datastore_id"]
        ),
    ),
    Case(
        "DeleteItemLink",
        lambda hx: links(hx).remove(ITEM_ID, "Customers", OLD),
        [done, NotFoundError],
        sends=lambda r: r.json["link_item_id"] == OLD,
    ),
    Case(
        "DeleteItemLink",
        lambda hx: links(hx).remove_all(ITEM_ID, "Customers"),
        [done, NotFoundError],
        sends=lambda r: r.json == {"link_datastore_id": CUSTOMERS_ID},
    ),
    Case("BuildAutoLink", lambda hx: links(hx).rebuild(keys=True, background=True), [done]),
    Case(
        "BuildDatalinkKey",
        lambda hx: links(hx).rebuild_keys(background=True),
        [done],
        sends=lambda r: r.json == {"async": True},
    ),
    Case(
        "ValidateDatalinkKey",
        lambda hx: links(hx).stale_keys(),
        [lambda stale: (stale.count, stale.item_ids[1]) == (2, "65dd71506bec6328b74442aa")],
    ),
]

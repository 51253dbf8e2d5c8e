from datetime import UTC, date, datetime

from hexabase_async import (
    AccessKeys,
    ConflictError,
    F,
    ItemRef,
    NotFoundError,
    PartialFailureError,
    PermissionDeniedError,
    Related,
    ScriptRejectedError,
    SearchTimeoutError,
    ValidationError,
)
from tests.conformance.harness import CUSTOMERS_ID, USER_ID, Case, field_id, fields
from tests.support import ITEM_ID

TASKS = fields(
    Title="text",
    Assignee="text",
    AutoNum1="autonum",
    Category=("select", {"OptionA": "A", "OptionC": "C"}),
    Checkbox=("checkbox", {"AAAAA": "A", "BBBBB": "B", "CCCCC": "C"}),
    DateTime="datetime",
    DueDate="date",
    Lookup1="dslookup",
    LU2="dslookup",
    Num1="number",
    Total="calc",
    Status="status",
    User="users",
)
TASKS["fields"]["old"] = {
    "field_id": "58bbaa27fbfcba773851339f",
    "display_id": "Old",
    "dataType": "text",
}

OPTIONS = {
    "related": [Related.create("Customers", {"Title": "子"}, link_to_parent=True)],
    "transaction": True,
    "related_in_order": True,
    "related_post_scripts": True,
    "access_keys": AccessKeys(users=[USER_ID]),
    "script_params": {"a": 1},
    "notify_sender": True,
}


def orders(hx):
    return hx.datastore("Shop", "Orders")


def read_back(request):
    (item_id,) = request.json["conditions"][0]["search_value"]
    return {"items": [{"i_id": item_id, "rev_no": "9", "Title": "注文"}], "totalItems": 1}


def has(item, **values):
    return {name: item[name] for name in values} == values and len(dict(item)) == len(item)


def partial(code):
    return PartialFailureError, lambda error: error.code == code


REFUSALS = [
    (ScriptRejectedError, lambda error: error.result["result"] == "Stopped"),
    (ValidationError, lambda error: "workspace" in str(error)),
    (PermissionDeniedError, lambda error: error.code == "NO_PRIVILEGES"),
]

CASES = [
    Case(
        "GetDatastoreFields",
        lambda hx: {field.display_id: field for field in orders(hx).fields()},
        [
            lambda found: (
                found["タイトル"].as_title
                and (found["Fld-BCgyvxUw"].type, found["Fld-BCgyvxUw"].max_value)
                == ("number", "10")
                and found["タイトル"].min_value is None
                and found["Fld-qFRXJAF2"].lookup_datastore_id.endswith("a5ad20")
                and [o.display_id for o in found["Fld-FZR9lYNR"].options] == ["Option1", "Option2"]
            ),
            lambda found: (
                [(o.display_id, o.label) for o in found["Fld-FZR9lYNR"].options]
                == [(None, "選択1"), (None, "選択2")]
            ),
            (NotFoundError, lambda error: error.code == "NOT_FOUND"),
        ],
    ),
    Case(
        "ItemList",
        lambda hx: (
            orders(hx)
            .search(
                (F("Num1") >= 1) | (F("Title") != "x"),
                order_by=["-Num1"],
                include_lookups=True,
                include_links=True,
                use_default_search=True,
                unread_only=True,
                exclude_action_history=True,
                exclude_comment_history=True,
                server_timeout=5,
            )
            .all()
        ),
        [
            lambda items: (
                has(items[0], Checkbox=["A", "B", "C"], DueDate=date(2016, 1, 1), Num1=None)
                and [user.name for user in items[0]["User"]] == ["user1"]
                and has(items[1], Num1=5, Total=17, LU2=None, Status="完了", AutoNum1="PREFIX_6")
                and (items[1].rev_no, items[1].created_by) == (7, "IMPORT")
            ),
            lambda items: (
                has(items[0], Assignee=None, DueDate=None, LU2=ItemRef(title="タスクB"))
                and items[0]["DateTime"] == datetime(2020, 12, 23, 1, 41, 14, tzinfo=UTC)
                and (items[0].rev_no, items[0]["Checkbox"]) == (10, ["C", "A"])
            ),
            lambda items: (
                (items[0]["LU2"].id[-4:], items[0]["LU2"].raw["Assignee"]) == ("fe02", "Y")
            ),
            lambda items: (
                (items[0]["Old"], items[0].updated_at, len(items)) == ("fadfa", None, 2)
                and items[0].created_at == datetime(2017, 7, 18, 15, 3, 6, tzinfo=UTC)
            ),
            SearchTimeoutError,  # to a search, a count with no rows is a time-out
            lambda items: [item.title for item in items] == ["TaskC"],
            SearchTimeoutError,
            SearchTimeoutError,
        ],
        given={"GetDatastoreFields": TASKS},
        sends=lambda request: (request.json["page"], request.json["per_page"]) == (1, 500),
    ),
    Case(
        "ItemList",
        lambda hx: orders(hx).count(),
        [
            *[lambda n, total=total: n == total for total in (2, 1, 1, 2, 3, 0)],
            SearchTimeoutError,
            lambda n: n == 3,
        ],
        sends=lambda request: request.json["return_count_only"] is True,
    ),
    Case(
        "GetItemDetails",
        lambda hx: orders(hx).details(ITEM_ID, include_lookups=True, include_links=True),
        [
            lambda item: (
                has(item, Category="A", Checkbox=["C", "A"], Status="完了", Lookup1=None)
                and has(item, DueDate=date(2020, 12, 24), **{"Fld-6V4agAYX": []})
                and [user.id[-4:] for user in item["Fld-cPfc91aX"]] == ["bc76", "9cf7"]
                and (item.id, item.rev_no) == (ITEM_ID, 20)
                and [s.display_id for s in item.statuses][:2] == ["New", "Closed"]
                and [a.kind for a in item.item_actions] == ["update", "copy", "create", "delete"]
                and item.status_actions[0].id.endswith("5a44")
                and item.status_actions[0].display_id == "BackToInReview"
            ),
            lambda item: (item.created_by, item.updated_at.hour) == ("user1", 16),
            lambda item: (
                item["Assignee"] is None
                and item.linked[0].display_id == "TestDB"
                and [row["Fld-cwCrrWGn"] for row in item.linked[0].items]
                == ["ステータス１", "ステータス２"]
            ),
            lambda item: (item["LU2"].id[-4:], item["LU2"].title) == ("fe02", "タスクB"),
            lambda item: (
                [(file.size, file.name[-4:]) for file in item["Fld-cx4MBjkE"]] == [(185, ".csv")]
                and (item.rev_no, item["Fld-xV8qUygH"], item["Fld-hN28Dy1C"])
                == (None, "５５５", None)
                and [status.label for status in item.statuses] == ["ステータス２", "ステータス１"]
                and [a.kind for a in item.item_actions] == ["create", "delete", "update", "copy"]
            ),
            NotFoundError,
        ],
        given={"GetDatastoreFields": TASKS},
        path={"item_id": ITEM_ID},
    ),
    Case(
        "CreateItem",
        lambda hx: orders(hx).create(
            {"Title": "注文", "Kind": "至急"}, action="New", force=True, **OPTIONS
        ),
        [
            *[lambda item: (item.id[-4:], item["Title"]) == ("1e34", "注文")] * 2,
            (PartialFailureError, lambda error: error.item_id.endswith("306e")),
            partial("NOT_FOUND"),
            *REFUSALS,
        ],
        given={"ItemList": read_back},
        sends=lambda request: (
            request.json["item"] == {"Title": "注文", "Kind": field_id("Rush")}
            and request.json["related_ds_items"]
            == {CUSTOMERS_ID: [{"operation": 1, "item": {"Title": "子"}, "link_to_parent": True}]}
        ),
    ),
    Case(
        "UpdateItem",
        lambda hx: orders(hx).update(ITEM_ID, {"Title": "注文"}, rev_no=1, comment="c", **OPTIONS),
        [
            *[lambda item: (item.id, item.rev_no) == (ITEM_ID, 9)] * 2,
            (ConflictError, lambda error: error.problems[0].reference_id.endswith("b895")),
            partial("ITEM_REV_CONFLICT"),
            partial("NOT_FOUND"),
            *REFUSALS,
            NotFoundError,
        ],
        given={"ItemList": read_back},
        path={"item_id": ITEM_ID},
        sends=lambda request: request.json["rev_no"] == 1,
    ),
    Case(
        "CreateNewItemID",
        lambda hx: orders(hx).reserve_id(),
        [lambda item_id: item_id.endswith("1e34")],
    ),
    Case(
        "CreateItemWithItemID",
        lambda hx: orders(hx).create({"Title": "注文"}, idempotent=True),
        [lambda item: item.id == ITEM_ID],
        given={
            "CreateNewItemID": {"item_id": ITEM_ID},
            "GetNewActions": {"actions": [{"action_id": "2" * 24}]},
            "ItemList": read_back,
        },
        path={"item_id": ITEM_ID, "action_id": "2" * 24},
        sends=lambda request: request.json["item"] == {field_id("Title"): "注文"},
    ),
    Case(
        "DeleteItem",
        lambda hx: orders(hx).delete(ITEM_ID, linked_in=["Customers"], action="2" * 24),
        [lambda result: result is None] * 2,
        path={"item_id": ITEM_ID},
        sends=lambda request: request.json["target_datastores"] == [CUSTOMERS_ID],
    ),
    Case(
        "DeleteItemByConditions",
        lambda hx: orders(hx).delete_by_conditions((F("Title") == "A|B") & (F("Total") <= 5)),
        [lambda result: result is None] * 2,
        sends=lambda request: (
            [c["search_value"] for c in request.json["conditions"]] == [[r"\AA\|B\z"], [None, "5"]]
        ),
    ),
]

from hexabase_async import (
    AccessKeys,
    ConflictError,
    NotFoundError,
    PartialFailureError,
    PermissionDeniedError,
    Related,
    ScriptRejectedError,
    ValidationError,
)
from tests.conformance.cases_items import OPTIONS
from tests.conformance.harness import USER_ID, Case, field_id, fields
from tests.support import DATASTORE_ID, ITEM_ID

ACTION_ID, STATUS_ID = "f" * 24, "5" * 24
ACTIONS = {"GetActions": [{"action_id": ACTION_ID, "display_id": "Ship"}]}
FAILING = ["601a572c28dc5c4e8c0783cd", "5c6a674f84f4be1f241ff4af", "5c6a674f84f4be1f241ff778"]


def actions(hx):
    return hx.datastore("Shop", "Orders").actions


def found(request):
    ids = request.json["conditions"][0]["search_value"]
    return {"items": [{"i_id": i, "rev_no": "2"} for i in ids], "totalItems": len(ids)}


def bulk(count):
    """A bulk action on as many items as one of the samples counts."""

    def call(hx):
        ids = FAILING + [f"{n:024}" for n in range(count - len(FAILING))]
        return actions(hx).execute_many(
            hx.datastore("Shop", "Orders").get_many(ids),
            "Ship",
            {"Kind": "至急"},
            comment="一括",
            access_keys=AccessKeys(users=[USER_ID]),
            raise_on_error=False,
        )

    return call


def all_but(*failed):
    return lambda r: [e.id for e in r.failed] == list(failed) and len(r.succeeded) == 19


def unproven(result):
    return not result.succeeded and result.unknown


def none_found(result):
    return [type(entry.error) for entry in result.failed] == [NotFoundError] * result.total


CASES = [
    Case(
        "ExecuteAction",
        lambda hx: actions(hx).execute(
            ITEM_ID,
            "Ship",
            {"Total": 1},
            rev_no=1,
            comment="出荷",
            wait_for_links=True,
            skip_links=True,
            **OPTIONS,
        ),
        [
            lambda item: (item.id, item.rev_no) == (ITEM_ID, 2),
            lambda item: (item.id, item.rev_no) == ("609e6015f3d4d143baa1306e", 2),
            ConflictError,
            (PartialFailureError, lambda error: error.code == "ITEM_REV_CONFLICT"),
            (PartialFailureError, lambda error: error.item_id == ITEM_ID),
            (ScriptRejectedError, lambda error: error.result["result"] == "Stopped"),
            ValidationError,
            PermissionDeniedError,
            NotFoundError,
        ],
        given={"ItemList": found},
        path={"item_id": ITEM_ID, "action_id": "Ship"},
        sends=lambda r: (r.json["rev_no"], r.json["item"]) == (1, {field_id("Total"): 1}),
    ),
    Case(
        "ExecuteActionByActionID",
        lambda hx: actions(hx).execute_by_id(
            ITEM_ID,
            "Ship",
            {"Total": 1},
            force=True,
            comment="出荷",
            related=[Related.delete("Customers", ITEM_ID)],
        ),
        [lambda result: result is None],
        given=ACTIONS,
        path={"item_id": ITEM_ID, "action_id": ACTION_ID},
        sends=lambda r: r.json["datastore_id"] == DATASTORE_ID and r.json["is_force_update"],
    ),
    Case(
        "ExecuteBulkAction",
        bulk(99),
        [lambda result: result.ok, unproven, unproven, unproven, none_found],
        given={"ItemList": found},
        sends=lambda r: r.json["max_items"] == 100 and r.json["item_revisions"][FAILING[0]] == 2,
    ),
    Case(
        "ExecuteBulkAction",
        bulk(21),
        [unproven, all_but(*FAILING[:2]), all_but(*FAILING[1:]), unproven, none_found],
        given={"ItemList": found},
        path={"action_id": "Ship"},
    ),
    Case(
        "GetNewActions",
        lambda hx: actions(hx).list_create(),
        [
            lambda listed: [(a.name, a.kind) for a in listed] == [("新規作成", "create")],
            lambda listed: [(a.name, a.id) for a in listed] == [(None, "5a2502f00e24792b67887200")],
            NotFoundError,
        ],
    ),
    Case(
        "GetUpdateActions",
        lambda hx: actions(hx).list_update(),
        [
            lambda listed: [(a.display_id, a.kind) for a in listed] == [("UpdateItem", "update")],
            NotFoundError,
        ],
    ),
    Case(
        "GetActions",
        lambda hx: actions(hx).list(status="Open"),
        [
            lambda listed: (
                [(a.kind, a.next_status_id) for a in listed]
                == [("update", "6121fccd170986e3a7cfcb91"), ("update", None), ("copy", None)]
            )
        ],
        given={
            "GetDatastoreFields": fields(Status="status"),
            "GetStatuses": [{"status_id": STATUS_ID, "display_id": "Open"}],
        },
        sends=lambda r: r.query == {"status_id": STATUS_ID},
    ),
    Case(
        "GetInputFields",
        lambda hx: actions(hx).form("Ship"),
        [
            lambda form: (
                form.action.kind == "update"
                and [(f.shown, f.editable, f.required) for f in form.fields.values()]
                == [(True, True, False)] * 8
                and form.fields["Fld-oQmo4lvb"].default_option_id
                == form.fields["Fld-oQmo4lvb"].options[1].id
            ),
            NotFoundError,
        ],
        given=ACTIONS,
        path={"action_id": ACTION_ID},
    ),
]

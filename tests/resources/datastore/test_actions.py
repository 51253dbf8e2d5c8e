import asyncio
import pickle

import pytest

from hexabase_async import (
    AsyncHexabase,
    BulkError,
    BulkResult,
    ConflictError,
    F,
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    Related,
    ScriptRejectedError,
    ValidationError,
)
from hexabase_async.testing import Fault

BULK = "ExecuteBulkAction"


def letters(result):
    """One letter for each input, in order: Succeeded, Partial, Failed, Unknown or Not sent."""
    lists = (result.succeeded, result.partial, result.failed, result.unknown, result.unsent)
    found = sorted((e.index, mark) for mark, es in zip("SPFUN", lists, strict=True) for e in es)
    assert [index for index, _ in found] == list(range(result.total))
    return "".join(mark for _, mark in found)


def column(table, name):
    return [row[name] for row in table.rows()]


def test_execute_moves_the_status_with_values_and_a_comment(orders):
    item = orders.create({"Title": "注文"})
    done = orders.actions.execute(item, "MoveToDone", {"Kind": "至急"}, comment="出荷しました")
    assert (done["Status"], done["Kind"], done["Title"], done.rev_no) == ("完了", "至急", "注文", 2)
    assert orders.histories.list(item).first().comment == "出荷しました"
    with pytest.raises(ConflictError) as caught:
        orders.actions.execute(item, "MoveToOpen")
    assert caught.value.item_id == item.id
    assert orders.actions.execute(item.id, "MoveToOpen", force=True)["Status"] == "受付"


def test_execute_reports_refusals_and_never_resends(sb, orders, table):
    item = orders.create({"Title": "注文"})
    with pytest.raises(ValidationError, match="revision"):
        orders.actions.execute(item.id, "MoveToDone")
    with pytest.raises(ValidationError, match="action"):
        orders.actions.execute(item, None)
    assert sb.count("ExecuteAction") == sb.count("UpdateItem") == 0
    with pytest.raises(PermissionDeniedError):
        orders.actions.execute(item, "Nothing")
    table.pre_script = lambda values: "だめ"
    with pytest.raises(ScriptRejectedError):
        orders.actions.execute(item, "MoveToDone")
    table.pre_script = None
    sb.inject(Fault.drop_reply(), "ExecuteAction")
    with pytest.raises(OutcomeUnknownError):
        orders.actions.execute(item, "MoveToDone")
    assert column(table, "rev_no") == [2]


def test_execute_gives_none_after_a_delete_and_the_copy_after_a_copy(sb, orders, table):
    original, copy = orders.get_many(table.seed([{"Title": "元"}, {"Title": "写し"}]))
    sb.inject(Fault.status(200, {"item_id": copy.id, "item": {"i_id": copy.id}}), "ExecuteAction")
    assert orders.actions.execute(original, "CopyItem") == copy
    table.delete(original.id)
    sb.inject(Fault.status(200, {}), "ExecuteAction", times=None)
    assert orders.actions.execute(original, "DeleteItem") is None
    sb.inject(Fault.status(404, {}), "ItemList")
    with pytest.raises(PartialFailureError, match="was saved"):
        orders.actions.execute(copy, "UpdateItem")


def test_the_older_route_takes_display_ids_too(sb, connect, table, customers):
    orders = connect(workspace=None).datastore("Shop", "Orders")
    item = orders.create({"Title": "注文"})
    child = Related.create("Customers", {"Name": "商店"}, action="CreateItem")
    orders.actions.execute_by_id(item, "MoveToDone", {"Total": 5}, comment="済", related=[child])
    assert (column(table, "Status"), column(table, "Total")) == (["完了"], [5])
    assert column(customers, "Name") == ["商店"]
    with pytest.raises(ValidationError, match="cannot link"):
        orders.actions.execute_by_id(item, "MoveToOpen", related=[Related.link("Customers", item)])
    with pytest.raises(ValidationError, match="Did you mean 'MoveToOpen'"):
        orders.actions.execute_by_id(item, "MoveToOpn")
    assert sb.count("ExecuteActionByActionID") == 1


def test_listing_actions_and_their_forms(orders, table):
    def names(**options):
        return {action.display_id for action in orders.actions.list(**options)}

    assert names() == {"CreateItem", "UpdateItem", "DeleteItem"}
    assert names(status="受付") - names() == names(status="Open") - names() == {"MoveToDone"}
    with pytest.raises(ValidationError, match="no option"):
        names(status="なし")
    assert [action.kind for action in orders.actions.list_create()] == ["create"]
    (update,) = orders.actions.list_update()
    form = orders.actions.form("UpdateItem")
    assert form == orders.actions.form(update) == pickle.loads(pickle.dumps(form))
    assert (form.action.id, form.fields["Title"].editable) == (update.id, True)
    table.add_option("Status", "保留", display_id="Held")
    assert orders.actions.form("MoveToHeld").action.next_status_id


def test_a_bulk_action_ends_although_its_items_still_match(sb, orders, table):
    table.seed({"Total": n} for n in range(702))
    result = orders.actions.execute_many(F("Total") >= 1, "UpdateItem", {"Kind": "至急"})
    assert letters(result) == "S" * 701
    assert column(table, "rev_no") == [1] + [2] * 701
    assert column(table, "Kind") == [None] + ["至急"] * 701
    sent = [r.json["conditions"][0]["search_value"] for r in sb.requests if r.operation == BULK]
    assert sorted(map(len, sent)) == [101, 300, 300]


def test_a_bulk_action_tells_stale_missing_and_refused_items_apart(orders, table):
    items = orders.get_many(table.seed({"Total": n} for n in range(5)))
    table.update(items[1].id, {"Title": "先に変更"})
    table.delete(items[2].id)
    table.pre_script = lambda values: "だめ" if values["Total"] == 3 else None
    with pytest.raises(BulkError) as caught:
        orders.actions.execute_many(items, "MoveToDone")
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert letters(result) == "SFFFS"
    assert [type(e.error) for e in result.failed[:2]] == [ConflictError, NotFoundError]
    assert column(table, "Status") == ["完了", "受付", "受付", "完了"]
    assert orders.actions.execute_many([items[1].id], "MoveToDone", force=True).ok


def test_a_lost_reply_leaves_only_its_own_batch_unknown(sb, connect, table):
    ids = table.seed({"Total": n} for n in range(250))
    actions = connect(max_concurrency=1).datastore("Shop", "Orders").actions
    sb.inject(Fault.drop_reply(), BULK)
    result = actions.execute_many(
        ids, "UpdateItem", force=True, batch_size=120, raise_on_error=False
    )
    assert letters(result) == "U" * 120 + "S" * 130
    assert set(column(table, "rev_no")) == {2}


def entry(level, index=None, code=None):
    return {"error_level": level, "description": "問題", "reference_id": index, "error_code": code}


def counted(matched, processed, *problems, **more):
    return {"result": {"matched": matched, "processed": processed}, "errors": problems, **more}


REPLIES = [
    (200, counted(3, 3), "SSS"),
    (200, counted(3, 2, entry("ERROR", 1)), "SFS"),
    (400, counted(3, 2, entry("ERROR", 1)), "SFS"),
    (200, counted(3, 2), "UUU"),
    (200, counted(3, 2, entry("WARN")), "UUU"),
    (200, counted(3, 2, entry("WARN", 1)), "UUU"),
    (200, counted(3, 1, entry("ERROR", 0, "ITEM_REV_CONFLICT")), "FUU"),
    (200, counted(3, 1, entry("ERROR", 0), entry("ERROR", 0)), "UUU"),
    (200, counted(3, 2, entry("ERROR", 0), entry("ERROR", 1)), "UUU"),
    (200, counted(3, 3, entry("ERROR", 2)), "SSP"),
    (200, counted(3, 3, entry("WARN", 2)), "SSP"),
    (200, counted(3, 3, entry("WARN")), "PPP"),
    (200, counted(3, 3, has_error=True), "PPP"),
    (200, counted(2, 2), "UUU"),
    (200, counted(9, 3), "UUU"),
    (200, counted(3, 4), "UUU"),
    (200, counted(99, 0, entry("WARN")), "FFF"),
    (200, counted(0, 0, entry("WARN")), "FFF"),
    (500, counted(0, 0, entry("ERROR")), "UUU"),
    (200, {}, "UUU"),
    (200, {"errors": [entry("ERROR")]}, "UUU"),
    (200, {"error": "", "details": {"status": "REJECTED"}}, "UUU"),
    (409, {"errors": [entry("ERROR", 1, "ITEM_REV_CONFLICT")]}, "UUU"),
    (403, {"error": "no privileges"}, "FFF"),
]


def test_only_counts_that_add_up_prove_success(sb, orders, table):
    ids = table.seed([{}] * 3)
    for status, body, expected in REPLIES:
        problems = [
            {**e, "reference_id": "" if e["reference_id"] is None else ids[e["reference_id"]]}
            for e in body.get("errors", ())
        ]
        sb.inject(Fault.status(status, {**body, "errors": problems}), BULK)
        result = orders.actions.execute_many(ids, "UpdateItem", force=True, raise_on_error=False)
        assert letters(result) == expected, (status, body)


def test_a_bad_bulk_action_sends_nothing(sb, orders, table):
    (item,) = orders.get_many(table.seed([{}]))
    for items, options, message in [
        ([item.id], {}, "index 0: .*revision"),
        ([item, item], {}, "index 1: .*twice"),
        (item.id, {}, "must be a list"),
        (None, {}, "must be a list"),
        (~F("Total").in_([]), {}, "every item"),
        ([item], {"batch_size": 301}, "300"),
        ([item], {"values": {"Totl": 1}}, "Did you mean"),
        ([item], {"transaction": True}, "no option"),
    ]:
        with pytest.raises(ValidationError, match=message):
            orders.actions.execute_many(items, "UpdateItem", **options)
    assert orders.actions.execute_many(F("Total") == 1, "UpdateItem").total == 0
    assert sb.count(BULK) == 0


@pytest.mark.anyio
async def test_cancelling_a_bulk_action_keeps_the_account(sb, table):
    ids, result = table.seed([{}] * 6), BulkResult()
    sb.inject(Fault.delay(5), BULK, after=1)
    async with AsyncHexabase(sb.url, token=sb.issue_token(), max_concurrency=1) as hx:
        actions = hx.datastore("Shop", "Orders").actions
        run = actions.execute_many(ids, "UpdateItem", force=True, batch_size=2, into=result)
        task = asyncio.create_task(run)
        while sb.count(BULK) < 2 and not task.done():
            await asyncio.sleep(0.005)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    assert letters(result) == "SSUUNN"

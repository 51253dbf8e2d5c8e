import time
from decimal import Decimal

import pytest


def column(table, field):
    return [row[field] for row in table.rows()]


def test_numbers_keep_every_digit(api, orders):
    body = b'{"item": {"Total": 0.12345678901234567890123}}'
    api("POST items/new", data=body, headers={"Content-Type": "application/json"})
    assert column(orders, "Total") == [Decimal("0.12345678901234567890123")]


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ({"Kind": "至急"}, "is a label"),
        ({"Tags": ["Gift"]}, "is a display id"),
        ({"Tags": "Gift"}, "not a list"),
        ({"Total": "5"}, "not a number"),
        ({"Total": True}, "not a number"),
        ({"At": "2026-01-01T00:00:00+09:00"}, "UTC"),
        ({"Owner": ["管理者"]}, "not the id of a user"),
        ({"Customer": "商店"}, "not the id of an item"),
        ({"Double": 1}, "cannot be written"),
        ({"Status": "Done"}, "status action"),
        ({"Title": "\ud800"}, "not valid application/json"),
        ({"Nope": 1}, "no field 'Nope'"),
    ],
)
def test_bad_values_are_refused(api, orders, item, cause):
    assert cause in api("POST items/new", {"item": item}, status=400)["error"]
    assert orders.rows() == []


def test_an_update_needs_the_current_revision(api, orders):
    [order] = orders.seed([{"Title": "a", "Total": 1}])
    edit, change = f"POST items/edit/{order}", {"Total": None, "Kind": api.option("Kind", "至急")}
    for stale in ({"rev_no": 2}, {}):
        [error] = api(edit, {"item": change, **stale}, status=409)["error"]
        assert error["error_code"] == "ITEM_REV_CONFLICT"
    assert api(edit, {"item": change, "rev_no": 1}) is None
    api(edit, {"is_force_update": True})
    expected = {"Title": "a", "Total": None, "Double": None, "Kind": "至急", "rev_no": 3}
    assert orders.rows()[0].items() >= expected.items()


def test_a_status_action_is_open_from_other_statuses(api, orders):
    [order] = orders.seed([{}])
    move = f"POST items/action/{order}/MoveToDone"
    api(move, {"rev_no": 1, "item": {"Total": 1}}, status=400)
    api(move, {"rev_no": 1, "item": {"Total": 1}, "use_display_id": True})
    api(move, {"rev_no": 2}, status=403)
    details = api(f"GET items/details/{order}?use_display_id=true")
    assert details["field_values"]["Status"]["value"] == "Done"
    assert details["status_action_order"] == ["MoveToOpen"]


def test_a_reserved_id_makes_one_item(api, orders):
    item_id = api(f"POST /datastores/{orders.id}/items/create-id")["item_id"]
    action = api(f"GET /datastores/{orders.id}/new-action")["actions"][0]["action_id"]
    assert orders.rows() == []
    body = {"item": {}, "project_id": orders.app_id, "datastore_id": orders.id}
    api(f"POST /items/{item_id}/new-actions/{action}", body)
    api(f"POST /items/{item_id}/new-actions/{action}", body, status=400)
    assert column(orders, "i_id") == [item_id]


@pytest.mark.parametrize("atomic", [False, True])
def test_a_related_item_that_fails(api, orders, customers, atomic):
    [customer] = customers.seed([{"Name": "旧"}])
    related = [
        {"operation": 1, "item": {"Name": "新"}},
        {"operation": 2, "i_id": customer, "item": {"Name": "改"}},
    ]
    body = {"item": {}, "related_ds_items": {"Customers": related}, "ensure_transaction": atomic}
    reply = api("POST items/new", body, status=409 if atomic else 200)
    codes = [error["error_code"] for error in reply["error"]]
    assert codes == ["ITEM_REV_CONFLICT", "TRANSACTION_ABORTED"][: 1 + atomic]
    assert column(customers, "Name") == (["旧"] if atomic else ["旧", "新"])
    assert len(orders.rows()) == (0 if atomic else 1)


def test_links(api, orders, customers):
    def linked():
        result = api(f"GET items/links/{order}?use_display_id=true")["result"]
        return [row["Name"] for store in result.values() for row in store["items"]]

    a, b, c = customers.seed({"Name": name} for name in "abc")
    related = {customers.id: [{"operation": 11, "i_id": a, "link_to_parent": True}]}
    order = api("POST items/new", {"item": {}, "related_ds_items": related})["item_id"]
    assert list(api(f"GET /applications/Shop/datastores/Customers/items/links/{a}")["result"]) == [
        orders.id
    ]
    target = {"link_datastore_id": "Customers"}
    for customer in (b, c):
        api(f"POST items/addlink/{order}", target | {"link_item_id": customer})
    api(f"DELETE items/dellink/{order}", target | {"link_item_id": b})
    assert linked() == ["a", "c"]
    api(f"DELETE items/dellink/{order}", target)
    assert linked() == []
    api(f"POST items/addlink/{order}", target | {"link_item_id": b})
    api(
        f"DELETE items/delete/{order}",
        {"delete_linked_items": True, "target_datastores": ["Customers"]},
    )
    assert column(customers, "Name") == ["a", "c"]


def test_deletes(api, orders):
    first, *_ = orders.seed({"Title": title} for title in ("a", "b", "ab", "c"))
    api(f"DELETE items/delete/{first}", status=400)
    api(f"DELETE items/delete/{first}", {})
    api(f"DELETE items/delete/{first}", {}, status=404)
    has_b = {"id": "Title", "search_value": ["b"]}
    for conditions in ([], [has_b | {"not_match": True}], [{"conditions": [has_b]}]):
        api("DELETE items/delete", {"conditions": conditions}, status=400)
    api("DELETE items/delete", {"conditions": [has_b]})
    assert column(orders, "Title") == ["c"]


def test_a_pre_script_can_refuse(api, orders):
    orders.pre_script = lambda values: {"error": "負"} if values.get("Total", 0) < 0 else None
    api("POST items/new", {"item": {}})
    reply = api("POST items/new", {"item": {"Total": -1}})
    assert (reply["error"], reply["details"]["result"]) == ("", {"error": "負"})
    assert column(orders, "Total") == [None]


def test_a_broken_script_is_a_logged_500(api, orders, caplog):
    orders.pre_script = lambda values: values["Total"]
    assert "KeyError" in api("POST items/new", {"item": {}}, status=500)["error"]
    assert "CreateItem" in caplog.text


def test_a_bulk_action_stops_at_its_cap(api, orders):
    ids = orders.seed([{}] * 12)
    bulk = "POST items/bulkaction/MoveToDone"
    body = {"conditions": [{"id": "i_id", "search_value": ids}], "max_items": 10}
    assert api(bulk, body)["result"] == {"matched": 12, "processed": 0}
    reply = api(bulk, body | {"continue_proc": True, "item_revisions": {ids[0]: 7}})
    assert reply["result"] == {"matched": 12, "processed": 9}
    assert [error["error_level"] for error in reply["errors"]] == ["ERROR", "WARN"]
    assert column(orders, "Status") == ["受付", *["完了"] * 9, "受付", "受付"]


def test_an_upload_is_not_attached_until_it_is_written(api, orders):
    [order] = orders.seed([{}])
    content, path = (
        bytes(range(256)) * 20_000,
        f"/items/{order}/fields/{api.field('Files')['field_id']}/attachments",
    )
    ids = {"application_id": orders.app_id, "datastore_id": orders.id}
    file_id = api.upload(path, content, **ids)["file_id"]
    assert column(orders, "Files") == [None]
    api(f"POST items/edit/{order}", {"item": {"Files": [file_id]}, "rev_no": 1})
    [file] = api(f"GET items/details/{order}?format=map")["field_values"]["Files"]["value"]
    assert (file["filename"], file["size"]) == ("請求書 (1).csv", len(content))
    assert api.send(f"GET /files/{file_id}").content == content
    api(f"DELETE {path}/{file_id}")
    api(f"GET /files/{file_id}", status=404)


def test_histories(sb, api, orders):
    [order] = orders.seed([{}])
    sb.add_user("user2@example.com")
    other, path = api.acting_as(sb.issue_token("user2@example.com")), f"items/histories/{order}"
    api(f"POST items/edit/{order}", {"rev_no": 1, "comment": "更新"})
    api(f"POST {path}", {"comment": "確認"})
    assert other.search()["items"][0]["unread"] == "2"
    [newest] = other(f"GET {path}?from_index=0&to_index=1")["histories"]
    assert (newest["comment"], other.search()["items"][0]["unread"]) == ("確認", "1")
    other(f"DELETE {path}/{newest['history_id']}", status=403)
    api(f"PUT {path}/{newest['history_id']}", {"comment": "確認済み"})
    assert [h["comment"] for h in api(f"GET {path}")["histories"]] == ["確認済み", "更新"]
    api(f"DELETE {path}/{newest['history_id']}")
    assert api(f"GET {path}?exclude_action_history=true")["histories"] == []


def test_import_by_key(api, orders):
    orders.seed([{"Title": "a", "Total": 1, "Kind": "至急"}, {"Title": "gone"}])
    text = "Title,Total,_status_,_delete_\na,2,完了,\nb,3,,\nc,x,,\ngone,,,true\n"
    job = api.upload("import", text.encode(), key_field_displayid="Title")
    results = api(f"GET /datastores/{orders.id}/import/{job['temp_datastore_id']}")
    assert [error["line"] for error in results["errors"]] == [4]
    rows = [(r["Title"], r["Total"], r["Kind"], r["Status"]) for r in orders.rows()]
    assert rows == [("a", 2, "至急", "完了"), ("b", 3, None, "受付")]


def test_import_by_append_and_replace(sb, api, orders):
    orders.seed([{"Title": "a"}])
    api.upload("import", b"Title\na\n", append="true")
    api.upload("import", "Title\n髙\n".encode("cp932"), replace_all="true", status=400)
    api.upload("import", b"Nope\nb\n", replace_all="true", status=400)
    assert column(orders, "Title") == ["a", "a"]

    sb.import_delay = 0.05
    job = api.upload("import", b"Title\nb\n", replace_all="true")
    api(f"GET /datastores/{orders.id}/import/{job['temp_datastore_id']}", status=404)
    while api(f"GET /tasks?stream_id={job['stream_id']}"):
        time.sleep(0.01)
    [task] = api(f"GET /tasks?all=true&stream_id={job['stream_id']}").values()
    assert (task["status"]["id"], column(orders, "Title")) == (2, ["b"])


def test_schema_changes(api, orders):
    api("POST fields", {"dataType": "radio", "name": "色", "display_id": "Colour", "unique": True})
    api("POST fields", {"dataType": "text", "name": "x", "display_id": "rev_no"}, status=400)
    api("POST fields/Colour/options", {"options": [{"name": "赤"}]})
    [red] = [o["o_id"] for o in api("GET fields/Colour?with_options=true")["options"]]
    api("POST items/new", {"item": {"Colour": red}})
    assert "unique" in api("POST items/new", {"item": {"Colour": red}}, status=400)["error"]
    api("PUT fields/Colour/options", {"options": [{"o_id": red, "name": "紅"}]})
    assert api.search()["items"][0]["Colour"] == "紅"
    api("DELETE fields/Colour/options", {"o_ids": [red]})
    assert api.search()["items"][0]["Colour"] is None
    api("PUT fields/Colour", {"hide_from_api": True})
    assert "Colour" not in api.search()["items"][0]
    api("DELETE fields/Colour")
    assert "Colour" not in orders.rows()[0]


def test_drawn_numbers_have_counters_of_their_own(api, orders):
    queries = ("", "", "?branch_key=B&zero_padding=true&digit=3")
    drawn = [api(f"GET fields/No/autonum{query}")["result"]["value"] for query in queries]
    orders.seed([{}])
    assert [*drawn, *column(orders, "No")] == ["No-1", "No-2", "No-B001", "No-1"]

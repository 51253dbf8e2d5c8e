"""Holds the sandbox's routes, keys and reply shapes against the vendor's published samples."""

import json
import os
import re
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[3] / "shared" / "api" / "operations"

#: Objects whose keys are ids chosen by the tenant.
MAPS = {
    *("fields", "field_layout", "field_values", "action_fields", "action_field_settings"),
    *("status_list", "status_actions", "item_actions", "linked_items", "lookup_items"),
    "id_value_results",
}
ROW_KEYS = {
    *("i_id", "d_id", "p_id", "rev_no", "status_id", "title", "unread", "item_links"),
    *("created_at", "created_by", "updated_at", "updated_by", "lookup_items", "id_value_results"),
}
#: What no sample of the operation shows, but its notes or the field types describe.
FROM_THE_NOTES = {
    **dict.fromkeys(
        ("CreateItem", "UpdateItem", "ExecuteAction"), r"^\.item\.(created|updated|status)"
    ),
    "GetDatastoreFields": r"\.dslookup_project_id$",
    "GetInputFields": r"\.dslookup_info|\.options\[\]\.display_id$",
    "GetItemDetails": r"\.value\[\]|^\.field_values\[\]\.value|^\.(rev_no|created|updated)",
    "GetWorkspaces": r"^\.current_workspace_id$",
    "GetUsersInGroup": r"\.user_roles\[\]",
    "GetAllUsersInWorkspace": r"\.user_roles\[\]",
}
#: Keys that are there only for a field with that setting.
OPTIONAL = r"\.(selected|min_value|max_value)$"
#: Documented keys that are unverified for REST and have a documented alternative.
REFUSED = {"ItemList": {"select_fields_lookup", "use_field_id"}, "UpdateItem": {"action_id"}}


@pytest.fixture(scope="module")
def specs():
    if not SAMPLES.is_dir():
        stop = pytest.fail if os.environ.get("HEXABASE_REQUIRE_SAMPLES") == "1" else pytest.skip
        stop(f"the vendor's samples are not at {SAMPLES}")
    return {path.stem: json.loads(path.read_bytes()) for path in SAMPLES.glob("*.json")}


@pytest.fixture
def replies(specs, sb, api, orders, customers):
    """The replies to a tour of every modelled operation, each with its log record."""
    order, customer = tour_items(sb, api, orders, customers)
    tour_attachments(api, orders, order)
    tour_links_and_histories(api, order, customer)
    tour_views_and_schema(sb, api, orders)
    tour_people(sb, api)
    return list(zip(sb.requests, api.replies, strict=True))


def shape(value, path=""):
    """Every (path, JSON type) in a reply, with the tenant's ids and field values left out."""
    found = {(path, "number" if type(value) in (int, float) else type(value).__name__)}
    if isinstance(value, list):
        found.update(*(shape(member, f"{path}[]") for member in value))
    elif isinstance(value, dict):
        is_row = re.search(r"(\.item|\.lookup_item|lookup_items\.\*|(items|results)\[\])$", path)
        for key, member in value.items():
            is_map = path.rpartition(".")[2] in MAPS or (
                path == ".result" and isinstance(member, dict)
            )
            if is_row and "links" not in path and key not in ROW_KEYS:
                continue
            name = "*" if is_map or re.fullmatch("[0-9a-f]{24}", key) else key
            found |= shape(member, f"{path}.{name}")
    return found


def sample_shapes(spec, status, outcomes=("ok", "partial", "error")):
    return [
        shape(reply["body"])
        for reply in spec["replies"]
        if reply["status"] == status and reply["outcome"] in outcomes and "body" in reply
    ]


def test_every_core_operation_is_served_at_its_route(specs, replies):
    served = set()
    for record, _ in replies:
        spec = specs[record.operation]
        route = re.sub(r"\{\w+\}", "[^/]+", spec["path"])
        if (
            record.status == 200
            and record.method == spec["method"]
            and re.fullmatch(route, record.path)
        ):
            served.add(record.operation)
    core = {name for name, spec in specs.items() if spec["tier"] == "core"}
    assert len(core) == 62
    assert served == core | {record.operation for record, _ in replies}


def test_replies_hold_nothing_that_the_samples_do_not(specs, replies):
    invented = set()
    for record, reply in replies:
        spec = specs[record.operation]
        if not spec["replies"]:
            continue
        if not reply.content or reply.headers["Content-Type"] != "application/json":
            assert any("body_text" in sample for sample in spec["replies"]), record.operation
            continue
        known = set().union(*sample_shapes(spec, record.status))
        excused = FROM_THE_NOTES.get(record.operation, "(?!)")
        invented |= {
            (record.operation, path, kind)
            for path, kind in shape(reply.json()) - known
            if not re.search(excused, path)
        }
    assert not invented, "\n".join(map(str, sorted(invented)))


def test_replies_hold_whatever_all_the_samples_do(specs, replies):
    ours = {}
    for record, reply in replies:
        if reply.content and reply.headers["Content-Type"] == "application/json":
            ours.setdefault((record.operation, record.status), set()).update(shape(reply.json()))
    missing = []
    for (name, status), found in ours.items():
        if samples := sample_shapes(specs[name], status, ["ok" if status == 200 else "error"]):
            absent = set.intersection(*samples) - found
            missing += [(name, status, path) for path, _ in absent if not re.search(OPTIONAL, path)]
    assert not missing, "\n".join(map(str, sorted(missing)))


def test_documented_keys_are_taken_and_no_others(specs, sb, api):
    for name, spec in specs.items():
        line = f"{spec['method']} {re.sub(r'{[a-z_]+}', 'x', spec['path']).removeprefix('/api/v0')}"
        if spec["tier"] == "unpublished":
            continue
        anonymous = api.acting_as(None).send(line).status_code
        assert sb.requests[-1].operation == name
        if anonymous == 501:
            continue
        assert (anonymous == 401) == spec["auth"], name

        refused = set()
        probes = [(key, {"params": {key: "x"}}) for key in [*spec["query"], "bogus"]]
        for key in [*spec["body"]["fields"], "bogus"]:
            multipart = spec["body"]["encoding"] == "multipart"
            probes.append((key, {"files": {key: (None, "x")}} if multipart else {"json": {key: 0}}))
        for key, request in probes:
            if f"undocumented key '{key}'" in api.send(line, **request).text:
                refused.add(key)
        assert refused == {"bogus", *REFUSED.get(name, ())}, name


def tour_items(sb, api, orders, customers):
    [customer] = customers.seed([{"Name": "商店"}])
    values = {"Title": "注文", "Total": 5, "Kind": "至急", "Tags": ["Gift"], "Owner": sb.user_id}
    times = {"Due": date(2026, 1, 1), "At": datetime(2026, 1, 1, tzinfo=UTC)}
    order, spare = orders.seed([values | times | {"Customer": customer}, {"Title": "予備"}])
    by_id = f"/datastores/{orders.id}"
    for path in (
        *("/workspaces", f"/workspaces/{sb.workspace_id}/applications", "/workspacecurrent"),
        *(f"/applications/{orders.app_id}/datastores", "fields", "items/conditions"),
        f"{by_id}/update-action",
    ):
        api(f"GET {path}")
    status = api(f"GET {by_id}/statuses")[0]["status_id"]
    actions = {
        a["display_id"]: a["action_id"] for a in api(f"GET {by_id}/actions?status_id={status}")
    }
    api(f"GET {by_id}/new-action")
    api(f"GET {by_id}/actions/{actions['MoveToDone']}/fields")
    for path in (
        "/datastores/x/new-action",
        "/datastores/x/update-action",
        f"{by_id}/actions/x/fields",
    ):
        api(f"GET {path}", status=404)
    api("GET /applications/Shop/datastores/x/fields", status=404)

    failing = {"related_ds_items": {"Customers": [{"operation": 2, "i_id": customer}]}}
    api("POST items/new", {"item": {}})
    api("POST items/new", {"item": {}, "return_item_result": True, **failing})
    api("POST items/new", {"item": {}, "action_id": "x"}, status=403)
    api("POST /applications/Shop/datastores/x/items/new", {"item": {}}, status=400)
    for line in (f"POST items/edit/{order}", f"POST items/action/{order}/UpdateItem"):
        api(line, {"is_force_update": True})
        api(line, {"is_force_update": True, "return_item_result": True})
        api(line, {"rev_no": orders.rows()[0]["rev_no"], **failing})
        api(line, {"rev_no": 0}, status=409)
        api(line.replace(order, "x"), {"rev_no": 0}, status=404)
        orders.pre_script = lambda values: {"error": "no", "result": "Stopped"}
        api(line, {"is_force_update": True})
        orders.pre_script = None
    api(
        f"POST /items/{order}/actions/{actions['UpdateItem']}",
        {"datastore_id": orders.id, "is_force_update": True},
    )
    new_id = api(f"POST {by_id}/items/create-id")["item_id"]
    api(
        f"POST /items/{new_id}/new-actions/CreateItem",
        {"item": {}, "project_id": "Shop", "datastore_id": "Orders", "use_display_id": True},
    )
    for item_id, revisions in ((spare, {}), (spare, {spare: 0}), ("x", {})):
        conditions = {"conditions": [{"id": "i_id", "search_value": [item_id]}]}
        api("POST items/bulkaction/UpdateItem", conditions | {"item_revisions": revisions})
    api("DELETE items/delete", conditions)
    api(f"DELETE items/delete/{spare}", {})
    return order, customer


def tour_attachments(api, orders, order):
    field = api.field("Files")["field_id"]
    path = f"/items/{order}/fields/{field}/attachments"
    first = api.upload(path, b"x", application_id=orders.app_id, datastore_id=orders.id)["file_id"]
    second = api.upload(f"items/field/{order}/{field}", b"y")["file_id"]
    api(f"POST items/edit/{order}", {"item": {"Files": [first]}, "is_force_update": True})
    api.send(f"GET /files/{first}")
    api.acting_as(None).send(f"GET items/files/{order}/{field}/{second}?token={api.token}")
    api(f"DELETE {path}/{first}")
    api(f"DELETE items/files/{order}/{field}/{second}")
    for content in (b"Title,Total\na,1\n", b"Title,Total\na,x\n"):
        job = api.upload("import", content, key_field_displayid="Title")
        api(f"GET /datastores/{orders.id}/import/{job['temp_datastore_id']}")
    api("GET /tasks?all=true")


def tour_links_and_histories(api, order, customer):
    link = {"link_datastore_id": "Customers", "link_item_id": customer}
    api(f"POST items/addlink/{order}", link)
    api(
        f"POST items/updatelink/{order}",
        {f"{age}_{k}": link[k] for age in ("old", "new") for k in link},
    )
    api(f"GET items/links/{order}?use_display_id=true")
    api.search(include_links=True, include_lookups=True)
    api.search(return_number_value=True)
    for query in ("", "?use_display_id=true&include_linked_items=true&include_lookups=true"):
        api(f"GET items/details/{order}{query}")
    api("GET items/details/x", status=404)
    api(f"DELETE items/dellink/{order}", link)
    api(f"DELETE items/dellink/{order}", link, status=404)
    path = f"items/histories/{order}"
    api(f"POST {path}", {"comment": "確認"})
    entry = api(f"GET {path}")["histories"][0]["history_id"]
    api(f"PUT {path}/{entry}", {"comment": "確認済み"})
    api(f"GET {path}")
    api(f"DELETE {path}/{entry}")


def tour_views_and_schema(sb, api, orders):
    sb.add_report("Shop", "R", orders)
    sb.add_chart("Shop", "C", orders, label="Kind", value="Total")
    for path in ("/applications/Shop/reports/R", "/applications/Shop/charts/C"):
        api(f"GET {path}")
        api(f"GET {path}/conditions")
        api(f"POST {path}/filter", {"conditions": []})
    more = dict.fromkeys(("include_date_at", "return_id_value_results"), True)
    api("POST /applications/Shop/reports/R/filter", more)
    api.send("GET /applications/Shop/reports/R?format=csv")
    path = f"fields/{api('POST fields', {'dataType': 'select', 'name': '色'})['field_id']}"
    api(f"PUT {path}", {"search": False})
    api(f"POST {path}/options", {"options": [{"name": "赤"}]})
    [option] = api(f"GET {path}?with_options=true")["options"]
    api(f"PUT {path}/options", {"options": [{"o_id": option["o_id"], "enabled": False}]})
    api(f"DELETE {path}/options", {"o_ids": [option["o_id"]]})
    api(f"DELETE {path}")
    api("GET fields/No/autonum")
    api("GET fields/Title/autonum", status=403)


def tour_people(sb, api):
    workspace, email = f"/workspaces/{sb.workspace_id}", "user1@example.com"
    api(f"POST {workspace}/select")
    top = api(f"POST {workspace}/groups", {"name": "部", "display_id": "D"})["group"]["g_id"]
    team = api(f"POST /groups/{top}", {"name": "課", "display_id": "T"})["group"]["g_id"]
    api(f"PUT /groups/{team}", {"name": "班"})
    user = api("POST /users", {"email": email, "g_id": top})["user_profile"]["u_id"]
    api("POST /userinvite", {"users": [{"email": email}]})
    api.upload("/userimport", b"Email\nuser2@example.com\n", current_workspace_id=sb.workspace_id)
    grant = {"user_id": sb.user_id, "role_id": "MEMBER"}
    for verb in ("DELETE", "POST"):
        api(f"{verb} /applications/Shop/userroles", grant)
        api.acting_as(sb.issue_token(email))(
            f"{verb} /applications/Shop/userroles", grant, status=403
        )
    for verb in ("PUT", "POST"):
        api(f"{verb} /grouproles/{top}", {"group_roles": [{"app_id": "Shop", "role_id": "MEMBER"}]})
    for path in (
        *("/userinfo", "/grouptree", f"/groups/{top}", f"/groups/{top}/users?total=true"),
        *(f"/users/all/g/{top}", f"{workspace}/users"),
    ):
        api(f"GET {path}")
    api("DELETE /users", {"g_id": top, "u_id": user})
    api(f"DELETE /groups/{team}")

    signup = {"email": "user3@example.com", "username": "user3"}
    ref = api("POST /users/registration", signup | {"email_template_id": "t"})["confirmation_id"]
    api(f"GET /users/registration/confirm?id={ref}")
    api("POST /users/registration/confirm", signup | {"confirmation_id": ref, "password": "p"})
    api("POST /users/password/forgot", {"email": sb.email})
    api(f"GET /users/password/validate?id={sb.outbox[-1].id}")
    password = {"new_password": "p", "confirm_password": "p"}
    api("PUT /users/password/forgot", password | {"id": sb.outbox[-1].id})
    api("PUT /users/password", password | {"old_password": "p"})
    api("PUT /userinfo", {"user_id": sb.user_id, "username": "営業担当"})
    api("POST /login", {"user_code": "admin", "password": "p"})
    api("POST /users/logout")

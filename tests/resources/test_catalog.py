"""What is cached and for how long, helper routes that are closed, and e-mail addresses."""

import enum
import gc
import time
import uuid
from types import SimpleNamespace

import pytest

from hexabase_async import (
    AuthenticationError,
    ConflictError,
    F,
    Hexabase,
    NotFoundError,
    PermissionDeniedError,
    ValidationError,
)
from hexabase_async.models import User
from hexabase_async.resources import cache
from hexabase_async.testing import Fault, Field


@pytest.fixture
def wait(monkeypatch):
    """Lets seconds pass, for the cache alone."""
    passed = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(passed))
    monkeypatch.setattr(cache, "time", clock)
    return passed.append


def sent(sb, call):
    sb.requests.clear()
    call()
    return [request.operation for request in sb.requests]


def close(sb, *operations):
    for operation in operations:
        sb.inject(Fault.status(403), operation, times=None)


def test_a_schema_expires(sb, connect, orders, table, wait):
    orders.create({"Kind": "至急", "Title": "旧"})
    editor = connect().datastore("Shop", "Orders").schema
    editor.update_options("Kind", {"Rush": "至急(旧)"})
    table.add_option("Kind", "至急", display_id="Rush2")
    wait(50)
    assert sent(sb, orders.fields) == []
    wait(11)
    assert orders.count(F("Kind") == "至急") == 0
    assert orders.create({"Kind": "至急"})["Kind"] == "至急"
    assert "GetDatastores" not in [request.operation for request in sb.requests]


def test_a_failed_refresh_is_an_error_and_is_tried_again(sb, orders, wait):
    orders.fields()
    wait(61)
    sb.inject(Fault.status(403), "GetDatastoreFields")
    with pytest.raises(PermissionDeniedError):
        orders.create({"Kind": "至急"})
    assert orders.create({"Kind": "至急"})["Kind"] == "至急"


@pytest.mark.parametrize(
    ("workspace", "closed"),
    [
        ("Sales", "GetStatuses"),
        ("Sales", "GetDatastores"),
        (None, "GetApplicationsAndDatastores"),
        (None, "GetDatastores"),
    ],
)
def test_labels_work_without_a_helper_route(sb, connect, table, workspace, closed):
    close(sb, closed)
    table.seed([{"Status": "Done"}])
    orders = connect(workspace=workspace).datastore("Shop", "Orders")
    item = orders.create({"Title": "注文"})
    assert orders.search(F("Status") == "受付").all() == [item]
    assert orders.details(item)["Status"] == "受付"
    assert orders.set_status(item, "完了")["Status"] == "完了"
    assert orders.upsert_many([{"Title": "別"}], key="Title").ok
    assert [status.label for status in orders.schema.statuses()] == ["受付", "完了"]
    with pytest.raises(ValidationError, match="GetStatuses"):
        orders.count(F("Status") == "Done")


def test_the_current_workspace_is_found_without_the_profile(sb, connect, table):
    close(sb, "GetUserInfo")
    assert connect(workspace=None).datastore("Shop", "Orders").count(F("Status") == "Done") == 0


def test_items_can_be_used_with_no_list_of_statuses(sb, orders):
    close(sb, "GetStatuses", "GetItemSearchConditions")
    item = orders.create({"Title": "注文"})
    assert orders.get(item)["Status"] == "受付"
    with pytest.raises(ValidationError, match="internal id"):
        orders.count(F("Status") == "受付")
    assert orders.count(F("Status") == item.raw["status_id"]) == 1


def test_a_broken_helper_route_is_not_taken_for_a_closed_one(sb, orders):
    sb.inject(Fault.status(500), "GetStatuses", times=None)
    with pytest.raises(Exception, match="GetStatuses: HTTP 500"):
        orders.fields()


def test_the_workspace_is_kept_without_helper_routes(sb, connect, table):
    sb.add_workspace("Staging")
    staging = sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging")
    close(sb, "GetDatastores", "GetStatuses")
    hx = connect()
    orders = hx.datastore("Shop", "Orders")
    orders.create({})
    with pytest.raises(PermissionDeniedError, match="datastore's internal id"):
        orders.reserve_id()
    assert hx.datastore("Shop", table.id).reserve_id()
    sb.select_workspace("Staging")
    with pytest.raises(ConflictError):
        orders.create({})

    close(sb, "GetApplicationsAndDatastores")
    with pytest.raises(PermissionDeniedError, match="without workspace="):
        connect().datastore("Shop", "Orders").create({})
    assert (len(table.rows()), staging.rows()) == (1, [])
    assert connect(workspace=None).datastore(table.app_id, table.id).reserve_id()


def token_of(sb, name):
    sb.add_user(f"{name}@example.com")
    return sb.issue_token(f"{name}@example.com")


def searching(hx, token, where=None, **options):
    orders = hx.with_token(token, **options).datastore("Shop", "Orders")
    return orders.search(where, limit=5).all


@pytest.mark.parametrize("parent", ["logged in", "name", "id", "none"])
def test_an_end_user_costs_three_requests_and_then_one(sb, connect, make_client, table, parent):
    table.seed([{"Title": "注文"}])
    hx = connect()
    workspace = {"name": "Sales", "id": hx.workspaces.current().id, "none": None}
    if parent in workspace:
        hx = make_client(sb.url, workspace=workspace[parent])
    searching(hx, token_of(sb, "first"))()
    token, where = token_of(sb, "second"), F("Kind") != "至急"
    assert len(sent(sb, searching(hx, token, where))) <= 3
    assert {request.token for request in sb.requests} == {token}
    assert sent(sb, searching(hx, token, where)) == ["ItemList"]
    by_status = F("Status") == "Open"
    assert sent(sb, searching(hx, token, by_status)) == ["GetStatuses", "ItemList"]
    assert sent(sb, searching(hx, token, by_status)) == ["ItemList"]
    if parent in ("logged in", "id"):
        assert len(sent(sb, searching(hx, token_of(sb, "third"), by_status))) == 3


@pytest.mark.parametrize(
    ("where", "count"),
    [(F("Status").is_empty(), 0), (~F("Status").is_empty(), 3), (F("Status") != "完了", 2)],
)
def test_an_end_users_first_filter_has_the_statuses(sb, hx, table, where, count):
    table.seed([{}, {}, {"Status": "Done"}])
    assert len(searching(hx, sb.issue_token(), where)()) == count


def test_a_schema_is_never_shared_between_tokens(sb, hx, orders, table):
    orders.fields()
    hx.with_token(token_of(sb, "first")).datastore("Shop", "Orders").fields()
    second = hx.with_token(token_of(sb, "second")).datastore("Shop", "Orders")
    close(sb, "GetDatastoreFields")
    with pytest.raises(PermissionDeniedError):
        second.fields()
    sb.clear_faults()
    with pytest.raises(AuthenticationError):
        hx.with_token("stale").datastore("Shop", "Orders").fields()


def test_each_call_gives_a_client_of_its_own(sb, hx, table):
    table.seed([{}])
    token, other = token_of(sb, "first"), token_of(sb, "second")
    one, two = hx.with_token(token), hx.with_token(token)
    one.datastore("Shop", "Orders").fields()
    one.close()
    assert sent(sb, two.datastore("Shop", "Orders").fields) == []
    two.auth.login(token=other)
    two.datastore("Shop", "Orders").fields()
    assert "GetDatastoreFields" in sent(sb, searching(hx, token))
    assert {request.token for request in sb.requests} == {token}


def test_the_cache_of_end_users_is_bounded_and_expires(sb, connect, table, wait, monkeypatch):
    monkeypatch.setattr(cache, "MAX_END_USERS", 2)
    table.seed([{}])
    hx, tokens = connect(), [sb.issue_token() for _ in range(3)]
    for token in tokens:
        searching(hx, token)()
    assert sent(sb, searching(hx, tokens[2])) == ["ItemList"]
    assert "GetDatastoreFields" in sent(sb, searching(hx, tokens[0]))
    wait(61)
    assert sorted(sent(sb, searching(hx, tokens[0]))) == ["GetDatastoreFields", "ItemList"]
    wait(300)
    assert "GetDatastores" in sent(sb, searching(hx, tokens[0]))


@pytest.fixture
def staging(sb, table):
    sb.add_workspace("Staging")
    fields = {"Title": "number", "Kind": Field("select", options={"Rush": "至急"})}
    staging = sb.add_datastore("Shop", "Orders", fields, workspace="Staging")
    staging.seed([{"Title": 7, "Kind": "Rush"}])
    table.seed([{"Title": "7", "Kind": "Rush"}])
    return staging


def test_ids_and_schemas_stay_in_their_workspace(sb, hx, staging):
    token = sb.issue_token()
    assert searching(hx, token)()[0]["Title"] == "7"
    sb.select_workspace("Staging")
    assert searching(hx, token, workspace="Staging")()[0]["Title"] == 7


def test_without_a_workspace_an_end_user_is_followed(sb, make_client, staging):
    hx, token, rush = make_client(sb.url), sb.issue_token(), F("Kind") == "至急"
    assert searching(hx, token)()[0]["Title"] == "7"
    sb.select_workspace("Staging")
    assert searching(hx, token)()[0]["Title"] == 7
    assert len(searching(hx, token, rush)()) == 1
    sb.select_workspace("Sales")
    with pytest.raises(ConflictError, match="Try again"):  # it had the other option's id
        searching(hx, token, rush)()
    assert searching(hx, token, rush)()[0]["Title"] == "7"


def test_a_user_is_found_by_the_whole_address(sb, hx):
    sb.add_user("asato@example.com")
    assert hx.users.find(email="sato@example.com") is None
    sato = sb.add_user("sato@example.com")
    sb.add_user("sato@example.com.example")
    assert hx.users.find(email="sato@example.com").id == sato
    assert hx.users.find(email=" Sato@Example.com\n").id == sato
    with pytest.raises(ValidationError, match="email"):
        hx.users.find(email="")
    twin = sb.add_user("sato@example.com", user_code="second")
    with pytest.raises(ValidationError, match=f"{sato}.*{twin}"):
        hx.users.find(email="sato@example.com")


@pytest.mark.parametrize("size", [3, 100, 150])
def test_a_server_that_ignores_the_filter_and_paging(sb, hx, size):
    members = [{"u_id": f"{n:024}", "email": f"user{n}@example.com"} for n in range(size - 1)]
    reply = Fault.status(200, {"members": [*members, members[1]], "total_members": 999})
    sb.inject(reply, "GetUsersInGroup", times=None)
    assert hx.users.find(email="user1@example.com").id == members[1]["u_id"]
    assert hx.users.find(email="ser1@example.com") is None


def test_writes_and_filters_take_addresses(sb, orders, table):
    sb.add_user("asato@example.com")
    with pytest.raises(ValidationError, match=r"no user.*'sato@example\.com'"):
        orders.create({"Owner": ["sato@example.com"]})
    sato = sb.add_user("sato@example.com")
    item = orders.create({"Owner": ["sato@example.com"]})
    orders.create({"Owner": ["asato@example.com"]})
    assert [user.id for user in orders.details(item)["Owner"]] == [sato]
    assert orders.search(F("Owner").contains("sato@example.com")).all() == [item]
    assert orders.count(F("created_by") == sb.email) == 2
    assert orders.count(F("created_by") == "sato@example.com") == 0


def test_many_addresses_take_few_requests(sb, orders, table):
    ids = {sb.add_user(email := f"user{n}@example.com"): email for n in range(250)}
    orders.create_many([{"Owner": [email]} for email in ids.values()])
    assert sorted(row["Owner"][0] for row in table.rows()) == sorted(ids)
    assert sb.count("GetUsersInGroup") <= 7


@pytest.mark.parametrize(
    "route", ["GetWorkspaces", "GetApplicationsAndDatastores", "GetUsersInGroup"]
)
def test_a_front_ends_page_is_not_blamed_on_the_user(sb, orders, route):
    sb.inject(Fault.status(403, "<html>Forbidden</html>"), route, times=None)
    with pytest.raises(PermissionDeniedError, match=f"{route}: HTTP 403.*HTML page"):
        orders.create({"Owner": [sb.email]})
    sb.clear_faults()
    assert orders.create({"Owner": [sb.email]})["Owner"]


def test_an_address_needs_the_list_of_members(sb, orders):
    user_id = sb.add_user("sato@example.com")
    close(sb, "GetUsersInGroup")
    with pytest.raises(PermissionDeniedError, match="user's id"):
        orders.create({"Owner": ["sato@example.com"]})
    assert orders.create({"Owner": [user_id]})["Owner"]


def test_looking_up_an_address_selects_no_workspace(sb, orders, staging):
    orders.fields()
    sb.select_workspace("Staging")
    with pytest.raises(ConflictError, match="switched"):
        orders.count(F("created_by") == sb.email)
    assert sb.count("SelectWorkspace") == 1


@pytest.mark.parametrize("base", [(), (str,)])
def test_ids_may_be_enums_or_uuids(sb, connect, table, base):
    [item_id] = table.seed([{}])
    names = {"W": "Sales", "A": "Shop", "D": "Orders", "I": item_id, "S": "Done", "G": "X"}
    Id = enum.Enum("Id", names, **({"type": str} if base else {}))
    hx = connect(workspace=Id.W)
    for client in (hx, hx.with_token(sb.issue_token(), workspace=Id.W)):
        assert client.datastore(Id.A, Id.D).get(Id.I).id == item_id
    assert len(hx.applications.datastores(Id.A)) == 2
    assert hx.groups.create("営業部", display_id=Id.G).display_id == hx.groups.get(Id.G).display_id
    assert hx.datastore(Id.A, Id.D).set_status(Id.I, Id.S)["Status"] == "完了"
    with pytest.raises(NotFoundError):
        hx.files.read(file_id := uuid.uuid4())
    assert f"/api/v0/files/{file_id}" in [request.path for request in sb.requests]


def test_a_task_is_asked_for_again_with_its_category(sb, hx):
    task = {"qt_id": "1", "category": "ReplaceImportData", "status": {"id": 2}}
    named = Fault.status(200, {"1": task})
    sb.inject(named, "GetQueueList", times=None, when=lambda r: "category" in r.query)
    assert hx.tasks.list() == []
    assert [found.id for found in hx.tasks.list(stream_id="s", include_ended=True)] == ["1"]
    assert sb.requests[-1].query == {"stream_id": "s", "all": "true", "category": task["category"]}


def test_values_that_leave_the_cache_are_freed(sb, orders, monkeypatch):
    monkeypatch.setattr(cache.AgedValues.__init__, "__defaults__", (8,))

    def users_in_memory():
        gc.collect()
        return sum(isinstance(found, User) for found in gc.get_objects())

    emails = [f"user{n}@example.com" for n in range(30)]
    with Hexabase(sb.url, token=sb.issue_token()) as hx:
        before = users_in_memory()
        for email in emails:  # each joins after the members were listed, so it is looked up alone
            sb.add_user(email)
            hx.datastore("Shop", "Orders").count(F("created_by") == email)
        assert users_in_memory() - before < len(emails)


def test_tokens_share_equal_definitions_and_no_others(sb, hx, table):
    def fields():
        orders = hx.with_token(sb.issue_token()).datastore("Shop", "Orders")
        return {field.display_id: field for field in orders.fields()}

    first, second = fields(), fields()
    table.add_option("Kind", "予約")
    third = fields()
    assert sb.count("GetDatastoreFields") == 3
    assert first["Kind"] is second["Kind"]
    assert first["Status"] is second["Status"]
    assert (len(second["Kind"].options), len(third["Kind"].options)) == (2, 3)


def test_an_address_that_one_token_looked_up_is_not_known_to_another(sb, hx, table):
    sb.add_user(email := "user2@example.com")
    first, second = (hx.with_token(sb.issue_token()).datastore("Shop", "Orders") for _ in "12")
    first.create({"Owner": [email]})
    close(sb, "GetUsersInGroup")
    first.create({"Owner": [email]})
    with pytest.raises(PermissionDeniedError):
        second.create({"Owner": [email]})
    with pytest.raises(PermissionDeniedError):
        second.count(F("Owner").contains(email))

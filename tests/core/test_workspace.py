"""Another program, or this client itself, changes the workspace."""

import base64
import json
import pickle

import pytest
from aiohttp import web

from hexabase_async import (
    ConflictError,
    F,
    Hexabase,
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    ValidationError,
    WorkspaceError,
)
from hexabase_async.testing import Fault
from tests.support import eventually, together

ROWS = [{"Title": str(number)} for number in range(120)]


@pytest.fixture
def staging(sb, table):
    sb.add_workspace("Staging")
    fields = {"Title": "text", "Files": "file"}
    return sb.add_datastore("Shop", "Orders", fields, workspace="Staging")


CALLS = {
    "count": lambda orders, item: orders.count(),
    "get": lambda orders, item: orders.get(item),
    "details": lambda orders, item: orders.details(item),
    "create": lambda orders, item: orders.create({"Title": "新"}),
    "update": lambda orders, item: orders.update(item, {"Title": "改"}),
    "delete": lambda orders, item: orders.delete(item),
    "action": lambda orders, item: orders.actions.execute(item, "MoveToDone"),
    "upload": lambda orders, item: orders.attachments.upload(item, "Files", b"x", filename="a"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_switch_is_named_as_the_cause(sb, orders, staging, name):
    item = orders.create({"Title": "注文"})
    sb.select_workspace("Staging")
    with pytest.raises(WorkspaceError, match=r"from workspace 'Sales'.*reselect_workspace=True"):
        CALLS[name](orders, item)
    assert (sb.count("SelectWorkspace"), staging.rows()) == (1, [])


@pytest.mark.parametrize("name", CALLS)
def test_reselecting_repeats_the_call_in_the_right_workspace(sb, connect, table, staging, name):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    item = orders.create({"Title": "注文"})
    sb.select_workspace("Staging")
    CALLS[name](orders, item)
    assert (sb.count("SelectWorkspace"), staging.rows()) == (2, [])
    assert len(table.rows()) == {"create": 2, "delete": 0}.get(name, 1)


def test_a_refusal_under_status_200_counts_too(sb, connect, table, staging):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    orders.fields()
    sb.select_workspace("Staging")
    refusal = {"error": "no available actions. Are you in your current workspace?"}
    sb.inject(Fault.status(200, refusal), "CreateItem")
    assert orders.create({"Note": refusal["error"]})["Note"] == refusal["error"]
    assert len(table.rows()) == 1


@pytest.mark.parametrize("code", ["NOT_FOUND", "NO_PRIVILEGES"])
def test_a_switch_is_known_by_its_code_under_another_status(sb, orders, staging, code):
    orders.count()
    sb.select_workspace("Staging")
    sb.inject(Fault.status(400, {"error": code}), "ItemList")
    with pytest.raises(ConflictError, match="switched"):
        orders.count()


@pytest.mark.parametrize("status", [200, 500])
def test_a_write_that_may_have_run_is_not_repeated(sb, connect, table, staging, status):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    orders.fields()
    sb.select_workspace("Staging")
    said = {"error_code": "NOT_FOUND", "description": "no available actions"}
    sb.inject(Fault.status(status, {"error": [said]}), "CreateItem")
    with pytest.raises((OutcomeUnknownError, PartialFailureError)):
        orders.create({})
    assert sb.count("CreateItem") == 1


def test_a_switch_is_not_taken_for_a_new_revision_or_a_deletion(sb, orders, staging):
    item = orders.create({"Title": "注文"})

    def change(_):
        sb.select_workspace("Staging")
        return {"Title": "改"}

    with pytest.raises(ConflictError, match="switched") as caught:
        orders.modify(item, change)
    assert sb.count("UpdateItem") == 1
    copied = pickle.loads(pickle.dumps(caught.value))
    assert (type(copied), str(copied)) == (caught.type, str(caught.value))
    with pytest.raises(ConflictError, match="switched"):
        orders.missing([item])
    with pytest.raises(ConflictError, match="switched"):
        orders.get_many([item], missing="skip")


def test_the_advice_to_select_works(sb, hx, orders, staging):
    orders.count()
    sb.select_workspace("Staging")
    with pytest.raises(ConflictError, match=r"workspaces\.select\('Sales'\)"):
        orders.count()
    hx.workspaces.select("Sales")
    assert orders.count() == 0


def test_many_refused_calls_select_once(sb, connect, table, staging):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    orders.fields()
    sb.select_workspace("Staging")
    sb.inject(Fault.delay(0.05), "CreateItem", times=3)  # these run after the return
    made = together(*[lambda: orders.create({"Title": "注文"})["Title"]] * 12)
    assert (made, len(table.rows()), sb.count("SelectWorkspace")) == (["注文"] * 12, 12, 2)


def test_a_call_is_repeated_only_once(sb, connect, staging):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    orders.fields()
    sb.inject(
        Fault.delay(0), "CreateItem", times=None, when=lambda _: sb.select_workspace("Staging")
    )
    with pytest.raises(ConflictError, match="own account"):
        orders.create({})
    assert sb.count("CreateItem") == 2


def test_other_refusals_stay_as_they_are(sb, connect, table):
    orders = connect(reselect_workspace=True).datastore("Shop", "Orders")
    with pytest.raises(NotFoundError):
        orders.delete("0" * 24)
    sb.inject(Fault.status(403), "CreateItem")
    sb.inject(Fault.status(403), "GetUserInfo")
    with pytest.raises(PermissionDeniedError, match="CreateItem"):
        orders.create({})
    assert sb.count("DeleteItem") == sb.count("CreateItem") == sb.count("SelectWorkspace") == 1


def test_an_end_users_client_never_reselects(sb, connect, staging):
    hx = connect(reselect_workspace=True)
    orders = hx.with_token(sb.issue_token()).datastore("Shop", "Orders")
    sb.select_workspace("Staging")
    with pytest.raises(ConflictError, match="never selects"):
        orders.count()
    assert sb.count("SelectWorkspace") == 0


def test_the_option_comes_through_from_env(sb, staging):
    with pytest.raises(ValidationError, match="True or False"):
        Hexabase(sb.url, reselect_workspace="false")
    given = {"base_url": sb.url, "token": sb.issue_token(), "workspace": "Sales"}
    with Hexabase.from_env(**given, reselect_workspace=True) as hx:
        hx.account.get()
        sb.select_workspace("Staging")
        assert hx.datastore("Shop", "Orders").count() == 0


def test_a_client_without_a_workspace_follows_its_user(sb, connect, table, staging):
    orders = connect(workspace=None).datastore("Shop", "Orders")
    orders.create_many(ROWS[:1])
    sb.select_workspace("Staging")
    orders.create_many(ROWS[:2])
    assert (len(table.rows()), len(staging.rows())) == (1, 2)
    sb.select_workspace("Sales")
    assert orders.count(F("Status") == "Open") == 1


def run_beside(sb, orders, change):
    """A bulk create, during which `change` is called."""

    def later():
        eventually(lambda: sb.count("CreateItem") >= 20)
        change()

    sb.inject(Fault.delay(0.05), "CreateItem", times=None)
    result, changed = together(lambda: orders.create_many(ROWS, raise_on_error=False), later)
    assert changed is None
    return result


@pytest.mark.parametrize("workspace", ["Sales", None, "by name"])
@pytest.mark.parametrize("how", ["select", "login", "another user"])
def test_a_run_stays_where_it_began(sb, connect, table, staging, workspace, how):
    if workspace == "by name":
        sb.inject(Fault.status(403), "GetApplicationsAndDatastores", times=None)
    hx = connect(workspace="Sales" if workspace == "Sales" else None, max_concurrency=4)
    sb.add_user("user1@example.com")
    change = {
        "select": lambda: hx.workspaces.select("Staging"),
        "login": lambda: hx.auth.login(workspace="Staging"),
        "another user": lambda: hx.auth.login(token=sb.issue_token("user1@example.com")),
    }[how]
    result = run_beside(sb, hx.datastore("Shop", "Orders"), change)
    assert (staging.rows(), result.failed, result.unknown) == ([], [], [])
    assert len(table.rows()) == len(result.succeeded) == len(ROWS) - len(result.unsent) < len(ROWS)
    assert len({row["created_by"] for row in orders_of(sb, connect)}) == 1


def orders_of(sb, connect):
    sb.clear_faults()
    return [item.raw for item in connect().datastore("Shop", "Orders").search()]


def test_another_program_cannot_redirect_a_run(sb, connect, table, staging):
    orders = connect(workspace=None, max_concurrency=4).datastore("Shop", "Orders")
    result = run_beside(sb, orders, lambda: sb.select_workspace("Staging"))
    assert (staging.rows(), result.failed, bool(result.unsent)) == ([], [], True)


def test_a_run_goes_on_if_nothing_changed(sb, hx, orders, staging):
    def change():
        hx.workspaces.select("Sales")
        hx.auth.login()
        with pytest.raises(NotFoundError):
            hx.workspaces.select("Nowhere")

    assert len(run_beside(sb, orders, change).succeeded) == len(ROWS)


def test_a_scan_survives_a_renewed_token_but_not_another_user(replay, make_client):
    def token(user, issue):
        claims = json.dumps({"sub": user, "iat": issue}).encode()
        return f"head.{base64.urlsafe_b64encode(claims).decode().rstrip('=')}.signature"

    rows = [{"i_id": f"{n:024}", "created_at": f"2026-01-01T00:00:{n:02}Z"} for n in range(40)]

    async def page(request):
        number, size = (replay.requests[-1].json[key] for key in ("page", "per_page"))
        items = rows[(number - 1) * size : number * size]
        return web.json_response({"items": items, "totalItems": len(rows)})

    replay.on("/fields", {"fields": {}})
    replay.on("/search", page)
    hx = make_client(replay.url, token=token("a", 1), max_concurrency=1)
    items = iter(hx.datastore("Shop", "Orders").search(page_size=1))
    next(items)
    hx.auth.login(token=token("a", 2))
    assert len([next(items) for _ in range(10)]) == 10
    hx.auth.login(token=token("b", 3))
    with pytest.raises(ConflictError, match="changed the client's user"):
        list(items)

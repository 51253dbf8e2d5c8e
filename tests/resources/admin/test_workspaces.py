import pytest

from hexabase_async import NotFoundError, PartialFailureError, ServerError, ValidationError
from hexabase_async.testing import Fault


@pytest.fixture
def staging(sb):
    workspace_id = sb.add_workspace("Staging")
    sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging").seed([{}])
    return workspace_id


def test_select_moves_handles_and_survives_a_new_login(sb, hx, orders, staging):
    assert orders.count() == 0
    hx.workspaces.select("Staging")
    assert orders.count() == 1
    sb.select_workspace("Sales")
    sb.expire_tokens()
    assert hx.account.get().workspace_id == hx.workspaces.current().id == staging
    hx.auth.logout()
    hx.auth.login()
    assert orders.count() == 1


def test_a_failed_select_leaves_the_client_where_it_was(sb, hx, staging):
    home = hx.workspaces.current()
    with pytest.raises(NotFoundError, match="Staging"):
        hx.workspaces.select("Stagin")
    sb.inject(Fault.status(501, after_work=True), "SelectWorkspace")
    with pytest.raises(ServerError):
        hx.workspaces.select(staging)
    assert hx.account.get().workspace_id == home.id
    assert sb.count("Login") == 1


def test_select_mends_a_wrong_workspace_setting(connect):
    hx = connect(workspace="Nowhere")
    hx.workspaces.select("Sales")
    assert [workspace.name for workspace in hx.workspaces.list()] == ["Sales"]


def test_an_unpinned_client_reports_the_servers_choice(sb, connect, staging):
    hx = connect(workspace=None)
    assert hx.workspaces.current().name == "Sales"
    sb.select_workspace(staging)
    assert hx.workspaces.current().name == "Staging"


def test_an_end_users_client_never_selects(sb, hx):
    with pytest.raises(ValidationError, match="with_token"):
        hx.with_token(sb.issue_token()).workspaces.select("Sales")
    assert sb.requests == []


def test_the_client_returns_to_its_workspace_after_creating_one(sb, hx, staging):
    sb.inject(Fault.status(200, {"w_id": staging}), "CreateNewWorkspace")
    assert hx.workspaces.create("Staging").id == staging
    sb.select_workspace(staging)
    assert hx.account.get().workspace_id != staging


def test_only_the_rules_in_force_have_values(sb, hx):
    rules = {"use_min_length": True, "min_length": 8, "use_max_length": False, "max_length": 12}
    rules |= {"use_pattern_check": True, "pattern_check_type": 0}
    sb.inject(Fault.status(200, rules), "GetPasswordPolicy")
    policy = hx.workspaces.password_policy("Sales")
    assert (policy.min_length, policy.max_length, policy.pattern) == (8, None, 0)
    assert policy.raw == rules


def test_applications_and_their_datastores(hx, table, staging):
    [shop] = hx.applications.list()
    assert [d.display_id for d in hx.applications.datastores(shop)] == ["Customers", "Orders"]
    assert hx.applications.datastores("Shop") == hx.applications.datastores(shop.id)
    assert hx.applications.list("Staging")[0].id != shop.id


@pytest.mark.parametrize("key", ["errors", "erros"])
def test_a_failed_function_raises_with_what_it_returned(sb, hx, table, key):
    sb.inject(Fault.status(200, {"data": [1], key: ["在庫なし"]}), "ExecuteFunction")
    with pytest.raises(PartialFailureError, match="在庫なし") as caught:
        hx.applications.run_function("Shop", "Reserve")
    assert caught.value.result == [1]
    assert sb.count("ExecuteFunction") == 1

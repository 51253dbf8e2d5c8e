import pickle

import pytest

from hexabase_async import ConflictError, NotFoundError, ValidationError
from hexabase_async.testing import Fault

GROUP_ID = "9" * 24


@pytest.fixture
def sales(hx):
    return hx.groups.create("営業部", display_id="SALES")


def test_groups_by_display_id(hx, sales):
    east = hx.groups.create("東日本", display_id="EAST", parent="SALES")
    hx.groups.create("経理部", display_id="ACCOUNTS")
    tree = hx.groups.tree()
    assert [group.name for group in tree.walk()][1:] == ["営業部", "東日本", "経理部"]
    assert pickle.loads(pickle.dumps(tree)).find("EAST").id == east.id
    assert [child.id for child in hx.groups.get(sales.id).children] == [east.id]

    assert hx.groups.update("EAST", display_id="E").name == "東日本"
    assert hx.groups.update("E", name="東").display_id == "E"
    with pytest.raises(NotFoundError, match="no group 'EAST'"):
        hx.groups.delete("EAST")
    hx.groups.delete("E")
    again = hx.groups.create("東日本", display_id="E")
    assert hx.groups.get("E").id == again.id
    with pytest.raises(NotFoundError, match="Did you mean 'SALES'"):
        hx.groups.get("営業部")


def test_display_ids_are_resolved_once(sb, hx, sales):
    assert hx.groups.get("SALES") == hx.groups.get("SALES")
    assert sb.count("GetGroupTree") == 1


def test_bad_input_is_refused_before_any_request(sb, hx):
    for call in (
        lambda: hx.groups.get(""),
        lambda: hx.groups.update("SALES"),
        lambda: hx.groups.members("SALES", page_size=101),
        lambda: hx.groups.members("SALES", email=""),
    ):
        with pytest.raises(ValidationError):
            call()
    assert sb.requests == []


def test_update_tries_the_other_route_after_a_404(replay, make_client):
    replay.on("/userinfo", {"current_workspace_id": "w1"})
    replay.on(GROUP_ID, {"group": {"g_id": GROUP_ID, "group_id": "A", "name": "旧"}}, method="GET")
    replay.on(GROUP_ID, None, 404, method="PUT")
    replay.on(f"/workspaces/w1/groups/{GROUP_ID}", None)
    assert make_client(replay.url, token="token").groups.update(GROUP_ID, name="新").name == "新"
    assert replay.requests[-1].json == {"name": "新", "display_id": "A"}


def test_members_past_a_hundred(sb, hx):
    ids = {sb.add_user(f"user{n}@example.com") for n in range(230)}
    members = hx.groups.members(hx.groups.tree())
    assert ids < {user.id for user in members}
    assert len(members.all()) == members.page(3).total == 231


@pytest.mark.parametrize("size", [0, 3, 100, 150])
def test_a_server_older_than_paging_gives_each_member_once(replay, make_client, size):
    ids = [f"u{n}" for n in range(size)]
    replay.on("/users", {"members": [{"u_id": id} for id in ids], "count": size})
    members = make_client(replay.url, token="token").groups.members(GROUP_ID)
    assert [user.id for user in members] == ids


def test_another_programs_switch_is_undone(sb, hx, sales):
    sb.add_workspace("Staging")
    sb.select_workspace("Staging")
    assert hx.groups.tree().find("SALES").id == sales.id
    sb.select_workspace("Staging")
    east = hx.groups.create("東日本", display_id="EAST", parent="SALES")
    assert hx.groups.get(sales).children[0].id == east.id


def test_a_tree_read_during_a_switch_is_dropped(sb, hx, sales):
    sb.add_workspace("Staging")
    sb.inject(Fault.delay(0), "GetGroupTree", when=lambda _: not sb.select_workspace("Staging"))
    assert hx.groups.tree().find("SALES").id == sales.id
    assert sb.count("GetGroupTree") == 2


def test_an_end_users_client_refuses_rather_than_selects(sb, hx):
    sb.add_workspace("Staging")
    sb.select_workspace("Staging")
    with pytest.raises(ConflictError, match="another workspace"):
        hx.with_token(sb.issue_token()).groups.tree()
    assert sb.count("SelectWorkspace") == 0


def test_a_member_of_two_groups_comes_once(replay, make_client):
    members = [{"u_id": name} for name in "aba"]
    replay.on("/users", {"members": members, "total_members": 2})
    found = make_client(replay.url, token="t").groups.members("0" * 24, recursive=True)
    assert [user.id for user in found] == ["a", "b"]

import pytest

from hexabase_async import ValidationError


@pytest.fixture
def user(sb, hx, table):
    sb.add_role("Shop", "CLERK")
    sb.add_role("Shop", "AUDITOR")
    hx.groups.create("営業部", display_id="SALES")
    return hx.users.add("user1@example.com", "SALES").user


def roles(hx):
    return {role.display_id for role in hx.groups.members("SALES").first().roles}


def test_a_users_role_lands_in_the_clients_workspace(sb, hx, user):
    before, [shop] = roles(hx), hx.applications.list()
    sb.add_workspace("Staging")
    sb.add_datastore("Shop", "Orders", {"Title": "text"}, workspace="Staging")
    sb.select_workspace("Staging")
    hx.roles.add_to_user(user, shop.id, "CLERK")
    assert roles(hx) == before | {"CLERK"}
    hx.roles.remove_from_user(user.id, "Shop", "CLERK")
    assert roles(hx) == before


def test_adding_keeps_and_replacing_drops(hx, user):
    before = roles(hx)
    hx.roles.add_to_group("SALES", [("Shop", "CLERK")])
    hx.roles.add_to_group("SALES", iter([("Shop", "AUDITOR")]))
    assert roles(hx) == before | {"CLERK", "AUDITOR"}
    hx.roles.replace_for_group("SALES", [("Shop", "CLERK")])
    assert roles(hx) == before | {"CLERK"}
    for wrong in ([], iter(()), "CLERK", ("Shop", "CLERK"), ["AB"]):
        with pytest.raises(ValidationError):
            hx.roles.replace_for_group("SALES", wrong)
    assert roles(hx) == before | {"CLERK"}
    hx.roles.replace_for_group("SALES", [], allow_empty=True)
    assert roles(hx) == before

"""Workspaces, applications, groups, users, roles and the full-text search."""

from hexabase_async import DecodeError, F, PartialFailureError, PermissionDeniedError
from hexabase_async.models.users import Invitee
from tests.conformance.cases_admin_account import EMAIL, nothing
from tests.conformance.harness import USER_ID, WORKSPACE_ID, Case, fields
from tests.support import APP_ID, DATASTORE_ID

GROUP_ID, MEMBER_ID = "9" * 24, "5c5fa7aa84f4be4250aaee25"
PICTURE = "https://example.com/linker/pub/default.png"
GROUPS = {
    "GetGroupTree": {"result": [{"id": GROUP_ID, "display_id": "SALES"}]},
    "GetGroup": {"group": {"g_id": GROUP_ID, "group_id": "SALES", "name": "営業部"}},
}
OF_GROUP = {"given": GROUPS, "path": {"group_id": GROUP_ID}}
USER_ROLE = {
    "expect": [nothing, PermissionDeniedError],
    "path": {"app_id": "Shop"},
    "sends": lambda r: r.json == {"user_id": USER_ID, "role_id": "CLERK"},
}
GROUP_ROLES = {
    "expect": [nothing],
    "sends": lambda r: r.json == {"group_roles": [{"app_id": "Shop", "role_id": "CLERK"}]},
    **OF_GROUP,
}


def has(**values):
    return lambda found: {name: getattr(found, name) for name in values} == values


def only(**values):
    return lambda found: len(found) == 1 and has(**values)(found[0])


is_hit = only(
    category="items",
    item_id="5f38a121aa395581685afdc0",
    title="TaskE",
    app_name="TestApp",
    snippets=("<em class='searched_em'>X</em>",),
)

CASES = [
    Case(
        "GetWorkspaces",
        lambda hx: hx.workspaces.list(),
        [only(id="582b26d7fb90a15e0c24ad80", name="Testワークスペース")],
        client={"token": "token"},
    ),
    Case("SelectWorkspace", lambda hx: hx.workspaces.select("Sales"), [nothing]),
    Case(
        "CreateNewWorkspace",
        lambda hx: hx.workspaces.create("新規"),
        [has(id="5d760ffc38c8950007b30680", name="新規")],
    ),
    Case(
        "GetPasswordPolicy",
        lambda hx: hx.workspaces.password_policy(),
        [lambda p: p.min_length is p.lockout_count is None and p.raw["min_length"] == 6] * 2,
    ),
    Case(
        "GetWorkspaceFunctionality",
        lambda hx: hx.workspaces.features(),
        [has(create_workspace=2, global_search=True, beta=False, dashboards=True)],
    ),
    Case(
        "GetWorkspaceUsage",
        lambda hx: hx.workspaces.usage(),
        [has(users=1, users_limit=300, storage=0, datastores=34, items=None, items_limit=None)],
    ),
    Case(
        "GetApplicationsAndDatastores",
        lambda hx: hx.applications.list(),
        [
            only(id="59bf424c0e247918255de008", display_id="App1", name="アプリケーション1"),
            lambda apps: [d.name for app in apps for d in app.datastores] == ["データストア1"],
        ],
    ),
    Case(
        "GetDatastores",
        lambda hx: hx.applications.datastores("Shop"),
        [only(id="d1", display_id="Orders")],
        replies=[
            [
                {"datastore_id": "d1", "display_id": "Orders"},
                {"datastore_id": "d2", "deleted": True},
            ]
        ],
    ),
    Case(
        "ExecuteFunction",
        lambda hx: hx.applications.run_function("Shop", "Close", {"月": 4}),
        [lambda data: data == {}] * 2,
        path={"function_id": "Close"},
        sends=lambda r: r.json == {"月": 4},
    ),
    Case(
        "GetGroupTree",
        lambda hx: hx.groups.tree(),
        [lambda top: [group.display_id for group in top.walk()] == [top.id, "ssss", "addfaa"]],
    ),
    Case(
        "GetGroup",
        lambda hx: hx.groups.get("SALES"),
        [
            has(id="5c5fa7da84f4be4250aaee28", display_id="1000", name="全社", children=()),
            lambda g: (
                [(c.display_id, c.index) for c in g.children] == [("DIV_A1", 0), ("DIV_A2", 1)]
            ),
        ],
        **OF_GROUP,
    ),
    Case(
        "CreateGroup",
        lambda hx: hx.groups.create("営業1課", display_id="SALES_1", parent="SALES"),
        [has(id="59bf3b300e24791418da1ab1", display_id="SALES_1", name="営業1課")],
        given=GROUPS,
        path={"parent_group_id": GROUP_ID},
    ),
    Case(
        "CreateTopGroup",
        lambda hx: hx.groups.create("営業部", display_id="SALES"),
        [lambda group: group.created_at.isoformat() == "2017-09-18T12:19:12.007119+09:00"],
    ),
    Case(
        "UpdateGroup",
        lambda hx: hx.groups.update("SALES", name="販売部"),
        [has(id=GROUP_ID, name="販売部")],
        sends=lambda r: r.json == {"name": "販売部", "display_id": "SALES"},
        **OF_GROUP,
    ),
    Case("DeleteGroup", lambda hx: hx.groups.delete("SALES"), [nothing], **OF_GROUP),
    Case(
        "GetUsersInGroup",
        lambda hx: hx.groups.members(
            "SALES", recursive=True, name="u", email="e", user_code="c", include_roles=False
        ).first(),
        [
            has(id=MEMBER_ID, is_supervisor=True, user_code="user_code1", roles=()),
            has(id=MEMBER_ID, email=EMAIL, picture_url=PICTURE, roles=None),
        ],
        sends=lambda r: len(r.query) == 8 and r.query["role"] == "false",
        **OF_GROUP,
    ),
    Case(
        "GetAllUsersInWorkspace",
        lambda hx: hx.groups.members_unpaged("SALES", recursive=True),
        [lambda users: only(email=EMAIL, picture_url=PICTURE)(users) and users.total == 10] * 2,
        **OF_GROUP,
    ),
    Case(
        "GetUsersInWorkspace",
        lambda hx: hx.users.list(admin_only=True),
        [only(id="5d8b419bef22614ddd2d72c1", name="user1", email=None)],
        sends=lambda r: r.query == {"admin_only": "true"},
    ),
    Case(
        "AddUser",
        lambda hx: hx.users.add(
            EMAIL,
            "SALES",
            name="user1",
            user_code="A1",
            exclusive_w_id=WORKSPACE_ID,
            password="first",
            inviter=USER_ID,
            send_completion_mail=True,
            send_notification=True,
            notification_template_id="t",
            sender_address="noreply@example.com",
            sender_name="窓口",
        ),
        [lambda added: added.user.id == MEMBER_ID and not added.account_existed],
        given=GROUPS,
        sends=lambda r: len(r.json) == 14 and r.json["g_id"] == GROUP_ID,
    ),
    Case(
        "RemoveUser",
        lambda hx: hx.users.remove(USER_ID, "SALES"),
        [nothing],
        given=GROUPS,
        sends=lambda r: r.json == {"u_id": USER_ID, "g_id": GROUP_ID, "w_id": WORKSPACE_ID},
    ),
    Case(
        "UserInvite",
        lambda hx: hx.users.invite(
            [EMAIL, Invitee("user2@example.com", exclusive_w_id="w")],
            domain="app.example.com",
            path="welcome",
            send_mail=False,
            template_id="t",
            sender_address="noreply@example.com",
        ),
        [
            lambda made: [one.email for one in made] == [EMAIL, "user2@example.com"],
            (PartialFailureError, lambda e: e.problems[0].reference_id == "nobody@example.com"),
        ],
        sends=lambda r: len(r.json) == 6 and r.json["users"][1]["exclusive_w_id"] == "w",
    ),
    Case(
        "UserImport",
        lambda hx: hx.users.import_csv(f"Email\n{EMAIL}\n".encode()),
        [nothing],
        sends=lambda r: r.form["current_workspace_id"] == WORKSPACE_ID.encode(),
    ),
    Case("AddRoleToUser", lambda hx: hx.roles.add_to_user(USER_ID, APP_ID, "CLERK"), **USER_ROLE),
    Case(
        "RemoveRoleFromUser",
        lambda hx: hx.roles.remove_from_user(USER_ID, "Shop", "CLERK"),
        **USER_ROLE,
    ),
    Case(
        "AddGroupRoles",
        lambda hx: hx.roles.add_to_group("SALES", [("Shop", "CLERK")]),
        **GROUP_ROLES,
    ),
    Case(
        "UpdateGroupRoles",
        lambda hx: hx.roles.replace_for_group("SALES", [(APP_ID, "CLERK")]),
        **GROUP_ROLES,
    ),
    Case(
        "GetRoleUsers",
        lambda hx: hx.roles.users("Shop", "CLERK"),
        [only(id=MEMBER_ID, email=EMAIL)],
        path={"app_id": "Shop", "role_id": "CLERK"},
    ),
    Case(
        "GlobalSearch",
        lambda hx: hx.search.text(
            "X", category="items", app="Shop", datastore="Orders", field="Title"
        ),
        [is_hit, is_hit, lambda hits: hits == []],
        sends=lambda r: (r.json["app_id"], r.json["datastore_id"]) == (APP_ID, DATASTORE_ID),
    ),
    Case(
        "GlobalSearch",
        lambda hx: hx.search.items("X", "Shop", "Orders", where=F("Total") >= 1).all(),
        [
            DecodeError,
            lambda items: [(item["Title"], item["Total"]) for item in items] == [("TaskE", 17)],
            lambda items: items == [],
        ],
        given={"GetDatastoreFields": fields(Title="text", Total="number")},
        sends=lambda r: r.json["return_item_list"] is True,
    ),
    Case(
        "GetUserQueries",
        lambda hx: hx.search.saved_queries("Shop"),
        [
            lambda saved: (
                [query.name for query in saved] == ["優先度A", "未完了案件", "特定ワードを含む検索"]
                and only(type="text", values=("T",))(saved[2].conditions)
            )
        ],
    ),
]

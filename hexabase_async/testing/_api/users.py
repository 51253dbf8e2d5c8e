"""The members of groups and workspaces."""

from .._routing import Call, Routes
from .._wire import JST, Json, checked, flags, integers, invalid, not_found, read_csv, texts
from .._world import PICTURE, Mail, StoredGroup, StoredRole, StoredUser, StoredWorkspace
from .account import new_confirmation
from .auth import user_roles
from .files import FILE_KEYS

routes = Routes()

_MAX_PAGE = 100
_CSV_COLUMNS = ("Email", "UserName", "Password", "GroupDisplayIDs", "RoleDisplayIDs", "IsDelete")


@routes.add(
    "GetUsersInGroup",
    "GET /groups/{group_id}/users",
    query=flags("recursive total role")
    | texts("username email user_code")
    | integers("limit page"),
)
def get_users_in_group(call: Call) -> Json:
    query = call.query
    limit, page = query.get("limit", _MAX_PAGE), query.get("page", 1)
    if not 1 <= limit <= _MAX_PAGE or page < 1:
        raise invalid(f"limit is from 1 to {_MAX_PAGE}, and page starts at 1")
    found = [
        user
        for user in _members(call)
        if query.get("username", "") in user.name
        and query.get("email", "") in user.email
        and query.get("user_code", "") in (user.user_code or "")
    ]
    members = [
        _profile(user)
        | {"profile_pic": PICTURE, "is_sv": False, "user_code": user.user_code or ""}
        | ({"user_roles": user_roles(user, call.workspace)} if query.get("role", True) else {})
        for user in found[(page - 1) * limit : page * limit]
    ]
    total = {"total_members": len(found)} if query.get("total") else {}
    return {"members": members, "count": len(members), **total}


@routes.add("GetAllUsersInWorkspace", "GET /users/all/g/{group_id}", query=flags("recursive"))
def get_all_users(call: Call) -> Json:
    members = [
        _old_profile(user)
        | {"user_roles": user_roles(user, call.workspace), "user_code": user.user_code or ""}
        for user in _members(call)
    ]
    return {"members": members, "totalMembers": len(members)}


@routes.add(
    "GetUsersInWorkspace", "GET /workspaces/{workspace_id}/users", query=flags("admin_only")
)
def get_users_in_workspace(call: Call) -> Json:
    workspace = call.named_workspace(call.path["workspace_id"])
    return {
        group.id: [
            {
                "access_key": user.id,
                "created_at": user.created_at.astimezone(JST).isoformat(),
                "id": user.id,
                "u_id": user.id,
                "updated_at": user.created_at.astimezone(JST).isoformat(),
                "username": user.name,
            }
            for user in group.members.values()
            if user in workspace.admins or not call.query.get("admin_only")
        ]
        for group in workspace.root.walk()
    }


@routes.add(
    "AddUser",
    "POST /users",
    body={
        **texts("email g_id username w_id user_code exclusive_w_id tmp_password invitor_id"),
        **texts("sender_address sender_name conf_email_template_id"),
        **flags("no_confirm_email send_password_to_email confirm_email_ack"),
    },
    required="email g_id",
)
def add_user(call: Call) -> Json:
    body, group = call.body, _group_in_body(call)
    known = call.world.find_user(body["email"], body.get("user_code"))
    user = known or call.world.add_user(
        StoredUser(
            body["email"],
            body.get("username", body["email"].partition("@")[0]),
            body.get("tmp_password") if body.get("no_confirm_email") else None,
            body.get("user_code"),
            body.get("exclusive_w_id"),
        )
    )
    already = user.id in group.members
    call.workspace.admit(user, group)
    return {"added": already, "exists": known is not None, "user_profile": _old_profile(user)}


@routes.add("RemoveUser", "DELETE /users", body=texts("g_id u_id w_id"), required="g_id u_id")
def remove_user(call: Call) -> Json:
    workspace, group = call.workspace, _group_in_body(call)
    if not (user := group.members.pop(call.body["u_id"], None)):
        raise not_found(f"user {call.body['u_id']} is not in the group {group.display_id}")
    user.roles = [role for role in user.roles if role.app.workspace is not workspace]
    return {"error": None}


@routes.add(
    "UserInvite",
    "POST /userinvite",
    body={
        "users": list,
        "no_confirm_email": bool,
        **texts("domain invitation_path email_templates_id sender_address"),
    },
    required="users",
)
def user_invite(call: Call) -> list[Json]:
    keys = texts("email exclusive_w_id user_code")
    invitees = [checked(entry, "an invitee", keys, ["email"]) for entry in call.body["users"]]
    return [{"email": invitee["email"], **_invite(call, invitee)} for invitee in invitees]


@routes.add(
    "UserImport",
    "POST /userimport",
    body={"current_workspace_id": str, **FILE_KEYS},
    required="current_workspace_id filename file",
)
def user_import(call: Call) -> Json:
    workspace = call.named_workspace(call.body["current_workspace_id"])
    header, records = read_csv(call.body["file"].content)
    if "Email" not in header or not set(header) <= set(_CSV_COLUMNS):
        raise invalid(f"the header needs Email, and can have only {', '.join(_CSV_COLUMNS)}")
    rows = [dict.fromkeys(_CSV_COLUMNS, "") | record for record in records]
    grants = [_grants(workspace, row) for row in rows]
    for row, (groups, roles) in zip(rows, grants, strict=True):
        user = call.world.find_user(row["Email"])
        if row["IsDelete"].lower() in ("true", "1"):
            for group in workspace.root.walk():
                group.members.pop(user.id if user else "", None)
            continue
        user = user or call.world.add_user(StoredUser(row["Email"], row["Email"].partition("@")[0]))
        user.name, user.password = row["UserName"] or user.name, row["Password"] or user.password
        user.roles += roles
        for group in groups or [workspace.root]:
            workspace.admit(user, group)
    call.world.touch()
    return {"error": None}


def _grants(
    workspace: StoredWorkspace, row: dict[str, str]
) -> tuple[list[StoredGroup], list[StoredRole]]:
    """The groups and roles that a row of a user import names, separated by commas."""
    if not row["Email"]:
        raise invalid("a row has no Email")
    group_ids, role_ids = (
        set(filter(None, row[column].split(",")))
        for column in ("GroupDisplayIDs", "RoleDisplayIDs")
    )
    groups = [group for group in workspace.root.walk() if group.display_id in group_ids]
    roles = [role for app in workspace.apps for role in app.roles if role.display_id in role_ids]
    unknown = group_ids - {g.display_id for g in groups} | role_ids - {r.display_id for r in roles}
    if unknown:
        raise invalid(f"no group or role has the display id {min(unknown)!r}")
    return groups, roles


def _invite(call: Call, invitee: Json) -> Json:
    user = call.world.find_user(invitee["email"], invitee.get("user_code"))
    if not user or user.exclusive_w_id not in (None, invitee.get("exclusive_w_id")):
        return {"stats": 400}
    ref = new_confirmation(call.world, user)
    if call.body.get("no_confirm_email"):
        return {"stats": 200, "confirmation_id": ref}
    user.email_sent = True
    call.world.outbox.append(Mail(user.email, "invitation", ref))
    return {"stats": 200}


def _group_in_body(call: Call) -> StoredGroup:
    if call.body.get("w_id", call.workspace.id) != call.workspace.id:
        raise invalid("w_id is not the current workspace")
    return call.group(call.body["g_id"])


def _members(call: Call) -> list[StoredUser]:
    group = call.group(call.path["group_id"])
    return list((group.everyone() if call.query.get("recursive") else group.members).values())


def _profile(user: StoredUser) -> Json:
    return {
        "u_id": user.id,
        "username": user.name,
        "email": user.email,
        "confirmed": user.password is not None,
        "email_sent": user.email_sent,
    }


def _old_profile(user: StoredUser) -> Json:
    return _profile(user) | {"profile_pics": [{"mediaLink": PICTURE}]}

"""Logging in and out, and who the caller is."""

from .._routing import Call, Routes
from .._wire import ApiError, Json, format_instant, invalid, now, texts
from .._world import PICTURE, StoredUser, StoredWorkspace

routes = Routes()


@routes.add(
    "Login",
    "POST /login",
    auth=False,
    body=texts("email password user_code exclusive_w_id"),
    required="password",
)
def login(call: Call) -> Json:
    body = call.body
    if "email" not in body and "user_code" not in body:
        raise invalid("send email or user_code")
    user = call.world.find_user(body.get("email"), body.get("user_code"))
    if (
        not user
        or user.password != body["password"]
        or user.exclusive_w_id not in (None, body.get("exclusive_w_id"))
    ):
        raise ApiError(401, {"error": "the credentials are wrong"})
    user.last_login = now()
    return {"token": call.world.issue_token(user)}


@routes.add("Logout", "POST /users/logout")
def logout(call: Call) -> None:
    call.world.tokens.pop(call.token or "", None)


@routes.add("GetUserInfo", "GET /userinfo")
def get_user_info(call: Call) -> Json:
    user, workspace = call.user, call.user.workspace
    return {
        "u_id": user.id,
        "username": user.name,
        "email": user.email,
        "profile_pic": PICTURE,
        "current_workspace_id": workspace.id if workspace else "",
        "is_ws_admin": workspace is not None and user in workspace.admins,
        "user_roles": user_roles(user, workspace) if workspace else [],
        "user_groups": [
            {"g_id": group.id, "group_name": group.name, "group_id": group.display_id}
            for group in (workspace.root.walk() if workspace else ())
            if user.id in group.members
        ],
        "last_login_datetime": format_instant(user.last_login.replace(microsecond=0)),
        "user_code": user.user_code or "",
    }


def user_roles(user: StoredUser, workspace: StoredWorkspace) -> list[Json]:
    return [
        {
            "r_id": role.id,
            "role_name": role.name,
            "role_id": role.display_id,
            "p_id": role.app.id,
            "application_id": role.app.display_id,
            "application_name": role.app.name,
            "application_display_order": workspace.apps.index(role.app),
        }
        for role in workspace.roles_of(user)
    ]

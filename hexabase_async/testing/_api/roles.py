"""Granting roles to users and groups."""

from .._records import find
from .._routing import APP, Call, Routes
from .._wire import ApiError, Json, checked, not_found, texts
from .._world import StoredApplication, StoredRole, StoredUser

routes = Routes()

_USER_ROLE = texts("user_id role_id")
_GROUP_ROLES = {"group_roles": list}


@routes.add("AddRoleToUser", f"POST {APP}/userroles", body=_USER_ROLE, required="user_id role_id")
def add_role_to_user(call: Call) -> Json:
    user, role = _user_and_role(call)
    user.roles.append(role)
    return {"error": None}


@routes.add(
    "RemoveRoleFromUser", f"DELETE {APP}/userroles", body=_USER_ROLE, required="user_id role_id"
)
def remove_role_from_user(call: Call) -> Json:
    user, role = _user_and_role(call)
    user.roles = [held for held in user.roles if held is not role]
    return {"error": None}


@routes.add(
    "AddGroupRoles", "PUT /grouproles/{group_id}", body=_GROUP_ROLES, required="group_roles"
)
def add_group_roles(call: Call) -> Json:
    call.group(call.path["group_id"]).roles += _group_roles(call)
    return {}


@routes.add(
    "UpdateGroupRoles", "POST /grouproles/{group_id}", body=_GROUP_ROLES, required="group_roles"
)
def update_group_roles(call: Call) -> Json:
    call.group(call.path["group_id"]).roles = _group_roles(call)
    return {}


def _user_and_role(call: Call) -> tuple[StoredUser, StoredRole]:
    app = call.app()
    if not app.is_admin(call.user):
        raise ApiError(403, {"code": 999, "message": "No privileges to the Application"})
    if not (user := call.workspace.root.everyone().get(call.body["user_id"])):
        raise not_found(f"user {call.body['user_id']} is not in the current workspace")
    return user, _role(app, call.body["role_id"])


def _group_roles(call: Call) -> list[StoredRole]:
    roles = []
    for entry in call.body["group_roles"]:
        checked(entry, "a group role", texts("app_id role_id"), ["app_id", "role_id"])
        app = find(call.workspace.apps, entry["app_id"])
        if not app or app.display_id != entry["app_id"]:
            raise not_found(f"no application has the display id {entry['app_id']}")
        roles.append(_role(app, entry["role_id"]))
    return roles


def _role(app: StoredApplication, display_id: str) -> StoredRole:
    for role in app.roles:
        if role.display_id == display_id:
            return role
    raise not_found(f"no role of {app.display_id} has the display id {display_id}")

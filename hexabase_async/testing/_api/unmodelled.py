"""Operations that answer 501, named so that the log shows them and a fault can stand in."""

from .._routing import APP, STORE, Route

_WORKSPACE = "/workspaces/{workspace_id}"

routes = [
    Route(operation, method, f"/api/v0{path}", None, auth=False)
    for operation, method, path in (
        ("BuildAutoLink", "POST", f"{STORE}/datalink/autolinks"),
        ("BuildDatalinkKey", "POST", f"{STORE}/datalink/keys"),
        ("ConfirmUserEmail", "GET", "/users/confirmations/{confirmation_id}"),
        ("CreateNewWorkspace", "POST", "/workspaces"),
        ("DeleteUserProfilePicture", "DELETE", "/userinfo/profilepic"),
        ("ExecuteFunction", "POST", APP + "/functions/{function_id}"),
        ("GetPasswordPolicy", "GET", f"{_WORKSPACE}/password-policy"),
        ("GetRoleUsers", "GET", APP + "/roleusers/{role_id}"),
        ("GetUserProfilePicture", "GET", "/public/userinfo/profilepic/{user_id}"),
        ("GetUserQueries", "GET", f"{APP}/queries"),
        ("GetWorkspaceFunctionality", "GET", f"{_WORKSPACE}/functionality"),
        ("GetWorkspaceUsage", "GET", f"{_WORKSPACE}/usages"),
        ("GlobalSearch", "POST", "/globalsearch"),
        ("UpdateUserEmail", "POST", "/users/confirmations"),
        ("UpdateUserEmailRequest", "POST", "/users/email"),
        ("UploadUserProfilePicture", "POST", "/userinfo/profilepic"),
        ("ValidateDatalinkKey", "GET", f"{STORE}/datalink/validate"),
    )
]

"""Workspaces and their applications."""

from .._routing import APP, Call, Routes
from .._wire import Json

routes = Routes()


@routes.add("GetWorkspaces", "GET /workspaces")
def get_workspaces(call: Call) -> Json:
    return {
        "workspaces": [
            {"workspace_id": workspace.id, "workspace_name": workspace.name}
            for workspace in call.world.workspaces
            if workspace.has(call.user)
        ],
        # In no published sample, but hexabase-cli reads it.
        "current_workspace_id": call.user.workspace.id if call.user.workspace else "",
    }


@routes.add("SelectWorkspace", "POST /workspaces/{workspace_id}/select")
def select_workspace(call: Call) -> None:
    call.user.workspace = call.named_workspace(call.path["workspace_id"])


@routes.add("GetCurrentWorkspace", "GET /workspacecurrent")
def get_current_workspace(call: Call) -> Json:
    return {"workspace_id": call.workspace.id}


@routes.add("GetApplicationsAndDatastores", "GET /workspaces/{workspace_id}/applications")
def get_applications(call: Call) -> list[Json]:
    return [
        {
            "application_id": app.id,
            "name": app.name,
            "display_id": app.display_id,
            "datastores": [{"datastore_id": s.id, "name": s.name} for s in app.stores],
        }
        for app in call.named_workspace(call.path["workspace_id"]).apps
    ]


@routes.add("GetDatastores", f"GET {APP}/datastores")
def get_datastores(call: Call) -> list[Json]:
    return [
        {
            "datastore_id": store.id,
            "name": store.name,
            "display_id": store.display_id,
            "deleted": False,
            "imported": False,
            "uploading": False,
        }
        for store in call.app(display=False).stores
    ]

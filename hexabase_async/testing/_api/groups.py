"""The tree of groups."""

from .._records import find
from .._routing import Call, Routes
from .._wire import JST, Json, invalid, now, texts
from .._world import StoredGroup, StoredWorkspace

routes = Routes()

_NAMES = texts("name display_id")


@routes.add("GetGroup", "GET /groups/{group_id}")
@routes.add("GetGroup", "GET /groups")
def get_group(call: Call) -> Json:
    group = call.group(call.path["group_id"]) if call.path else call.workspace.root
    return {
        "error": "",
        "group": _summary(group),
        "children": [_summary(child) for child in group.children],
        "count": len(group.children),
    }


@routes.add("GetGroupTree", "GET /grouptree")
def get_group_tree(call: Call) -> Json:
    return {"error": None, "result": [_node(call.workspace.root)]}


@routes.add(
    "CreateGroup", "POST /groups/{parent_group_id}", body=_NAMES, required="name display_id"
)
def create_group(call: Call) -> Json:
    parent = call.group(call.path["parent_group_id"])
    created = _create(call.workspace, parent, call.body)
    return {
        "group": created | {"index": len(parent.children) - 1, "is_root": False},
        "groupTree_datastores_res": None,
    }


@routes.add(
    "CreateTopGroup",
    "POST /workspaces/{workspace_id}/groups",
    body=_NAMES,
    required="name display_id",
)
def create_top_group(call: Call) -> Json:
    workspace = call.named_workspace(call.path["workspace_id"])
    return {"group": _create(workspace, workspace.root, call.body)}


@routes.add("UpdateGroup", "PUT /groups/{group_id}", body=_NAMES, required="name")
def update_group(call: Call) -> None:
    group = call.group(call.path["group_id"])
    display_id = call.body.get("display_id", group.display_id)
    if display_id != group.display_id:
        _check_free(call.workspace, display_id)
    group.name, group.display_id = call.body["name"], display_id


@routes.add("DeleteGroup", "DELETE /groups/{group_id}")
def delete_group(call: Call) -> None:
    group = call.group(call.path["group_id"])
    if not group.parent:
        raise invalid("the top group cannot be deleted")
    group.parent.children.remove(group)


def _create(workspace: StoredWorkspace, parent: StoredGroup, body: Json) -> Json:
    _check_free(workspace, body["display_id"])
    parent.children.append(group := StoredGroup(body["display_id"], body["name"], parent))
    return {
        "access_key": group.id,
        # The server gives this one in Japan time, to the nanosecond.
        "created_at": f"{now().astimezone(JST):%Y-%m-%dT%H:%M:%S.%f}001+09:00",
        "display_id": group.display_id,
        "g_id": group.id,
        "id": group.id,
        "name": group.name,
    }


def _check_free(workspace: StoredWorkspace, display_id: str) -> None:
    if find(workspace.root.walk(), display_id):
        raise invalid(f"a group already has the display id {display_id!r}")


def _summary(group: StoredGroup) -> Json:
    index = group.parent.children.index(group) if group.parent else 0
    return {"g_id": group.id, "group_id": group.display_id, "name": group.name, "index": index}


def _node(group: StoredGroup) -> Json:
    return {
        "childGroups": [_node(child) for child in group.children],
        "display_id": group.display_id,
        "id": group.id,
        "name": group.name,
        "show_child": True,
    }

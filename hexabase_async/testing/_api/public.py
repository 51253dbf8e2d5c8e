"""UnauthorizedCall: another route, run with no token if its workspace allows that."""

from urllib.parse import parse_qsl

from .._routing import Call, Router, Routes
from .._wire import ApiError, not_found, texts


def routes_to(inner: Router) -> Routes:
    routes = Routes()

    @routes.add(
        "UnauthorizedCall",
        "POST /auth/unauthorized-call",
        auth=False,
        body={**texts("workspace_id url method"), "params": dict},
        required="workspace_id url method",
    )
    def unauthorized_call(call: Call) -> object:
        body = call.body
        workspace = next((w for w in call.world.workspaces if w.id == body["workspace_id"]), None)
        if workspace is None:
            raise not_found(f"workspace {body['workspace_id']} is not found")
        path, _, query = body["url"].partition("?")
        route, ids = inner.match(body["method"], path)
        if not (route and route.handler and (user := workspace.public.get(route.operation))):
            raise ApiError(403, {"error": "the route is not public", "error_code": "NO_PRIVILEGES"})
        keys = route.read_query(dict(parse_qsl(query))), route.read_body(body.get("params"))
        selected, user.workspace = user.workspace, workspace
        try:
            return route.handler(Call(call.world, user, None, ids, *keys, call.faults))
        finally:
            user.workspace = selected

    return routes

"""Applications, their datastores and their functions."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from typing import Any

from ...core.operation import Operation
from ...errors import PartialFailureError, ValidationError
from ...models._base import dig
from ...models._text import show
from ...models.workspaces import Application, DatastoreInfo, Workspace
from ..base import id_of
from .base import AdminResource

EXECUTE_FUNCTION = Operation(
    "ExecuteFunction", "POST", "/api/v0/applications/{app_id}/functions/{function_id}", "write"
)


class AsyncApplications(AdminResource):
    """Applications, their datastores and their functions. `app` is a display or internal id."""

    __slots__ = ()

    async def list(self, workspace: Workspace | str | None = None) -> builtins.list[Application]:
        """The applications of a workspace (an id or a name), by default the client's own."""
        return await self._catalog.locator.applications(await self._workspace_id(workspace))

    async def datastores(
        self, app: Application | str, *, include_deleted: bool = False
    ) -> builtins.list[DatastoreInfo]:
        """An application's datastores, with their display ids."""
        name, locator = id_of(app, "app"), self._catalog.locator
        app_id = name if isinstance(app, Application) else await locator.app_id(name)
        found = await locator.datastores(app_id)
        return [datastore for datastore in found if include_deleted or not datastore.deleted]

    async def run_function(
        self, app: Application | str, function: str, params: Mapping[str, Any] | None = None
    ) -> Any:
        """Run a server-side function, and return the JSON value that its script returned.

        Args:
            function: Its display id.
            params: What the script receives as `data.params`.

        Raises:
            PartialFailureError: The script failed. What it did until then is not rolled back;
                `result` holds whatever it returned.
            OutcomeUnknownError: No usable reply came. It may have run, and was not resent.
        """
        if not isinstance(params, Mapping | None):
            raise ValidationError(f"params must be a mapping, not {show(params)}")
        function_id = id_of(function, "function")
        app_id = await self._app_address(app)
        await self._session.enter_workspace()  # the script's own calls use the current workspace
        try:
            body = await self._session.call(
                EXECUTE_FUNCTION, app_id, function_id, json=params or {}
            )
        except PartialFailureError as error:
            error.result = dig(error.body, "data")
            raise
        return body.get("data")

"""What a backup and a restore both begin with: their arguments, and the application."""

from __future__ import annotations

from attrs import frozen

from ..._messages import option
from ...core.workspace import WorkspaceSession
from ...errors import ValidationError
from ...models._text import show
from ...models.workspaces import Application, DatastoreInfo
from ..base import Scope
from ..catalog import Catalog


@frozen
class LiveApplication:
    """An application on the server, as the caller named it."""

    session: WorkspaceSession
    catalog: Catalog
    name: str

    async def find(self) -> tuple[Application, list[tuple[DatastoreInfo, Scope]]]:
        """The application, and its datastores as they are now. Each stays in this workspace."""
        locator = self.catalog.locator
        app = await locator.application(self.name)
        listed = [info for info in await locator.datastores(app.id) if not info.deleted]
        return app, [
            (info, await Scope(self.session, self.catalog, app.id, info.id).held())
            for info in listed
        ]


def require_choice(given: object, name: str, *allowed: object) -> None:
    """Refuse any other value of an argument."""
    if given not in allowed:
        wanted = " or ".join(map(repr, allowed))
        raise ValidationError(option(name) + f" must be {wanted}, not {show(given)}")

"""The blocking face of `resources.tasks`."""

from __future__ import annotations

from ..resources.tasks import AsyncTasks
from ._facade import Facade, blocking


class Tasks(Facade[AsyncTasks]):
    """The server's background tasks, such as CSV imports."""

    list = blocking(AsyncTasks.list)

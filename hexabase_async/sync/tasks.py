"""The blocking face of `resources.tasks`."""

from __future__ import annotations

from ..resources.tasks import AsyncTasks
from ._facade import Facade


class Tasks(Facade[AsyncTasks]):
    """Background tasks."""

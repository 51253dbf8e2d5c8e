"""The blocking face of `resources.applications`."""

from __future__ import annotations

from ..resources.applications import AsyncApplications
from ._facade import Facade, blocking


class Applications(Facade[AsyncApplications]):
    """Applications."""

    list = blocking(AsyncApplications.list)
    datastores = blocking(AsyncApplications.datastores)
    run_function = blocking(AsyncApplications.run_function)

"""The blocking face of `resources.applications`."""

from __future__ import annotations

from ..resources.applications import AsyncApplications
from ._facade import Facade


class Applications(Facade[AsyncApplications]):
    """Applications."""

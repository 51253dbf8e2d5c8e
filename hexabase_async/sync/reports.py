"""The blocking face of `resources.reports`."""

from __future__ import annotations

from ..resources.reports import AsyncReport
from ._facade import Facade


class Report(Facade[AsyncReport]):
    """Reports."""

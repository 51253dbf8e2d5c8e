"""The blocking face of `resources.links`."""

from __future__ import annotations

from ..resources.links import AsyncLinks
from ._facade import Facade


class Links(Facade[AsyncLinks]):
    """Links."""

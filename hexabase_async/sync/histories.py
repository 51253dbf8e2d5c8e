"""The blocking face of `resources.histories`."""

from __future__ import annotations

from ..resources.histories import AsyncHistories
from ._facade import Facade


class Histories(Facade[AsyncHistories]):
    """Histories and comments."""

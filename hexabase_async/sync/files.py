"""The blocking face of `resources.files`."""

from __future__ import annotations

from ..resources.files import AsyncFiles
from ._facade import Facade


class Files(Facade[AsyncFiles]):
    """Stored files."""

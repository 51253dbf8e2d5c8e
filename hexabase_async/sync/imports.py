"""The blocking face of `resources.imports`."""

from __future__ import annotations

from ..resources.imports import AsyncImports
from ._facade import Facade


class Imports(Facade[AsyncImports]):
    """Import jobs."""

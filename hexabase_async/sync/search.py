"""The blocking face of `resources.search`."""

from __future__ import annotations

from ..resources.search import AsyncSearch
from ._facade import Facade


class Search(Facade[AsyncSearch]):
    """Full-text search and saved filters."""

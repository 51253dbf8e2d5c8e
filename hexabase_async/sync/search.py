"""The blocking face of `resources.search`."""

from __future__ import annotations

from ..resources.search import AsyncSearch
from ._facade import Facade, blocking, paged


class Search(Facade[AsyncSearch]):
    """Full-text search and saved filters."""

    text = blocking(AsyncSearch.text)
    items = paged(AsyncSearch.items)
    saved_queries = blocking(AsyncSearch.saved_queries)

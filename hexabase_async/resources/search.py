"""Full-text search and saved filters."""

from __future__ import annotations

from ._base import Resource


class AsyncSearch(Resource):
    """Full-text search and saved filters."""

    __slots__ = ()

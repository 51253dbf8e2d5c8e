"""Applications."""

from __future__ import annotations

from ._base import Resource


class AsyncApplications(Resource):
    """Applications."""

    __slots__ = ()

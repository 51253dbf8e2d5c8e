"""Groups."""

from __future__ import annotations

from ._base import Resource


class AsyncGroups(Resource):
    """Groups."""

    __slots__ = ()

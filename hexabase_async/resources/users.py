"""Users."""

from __future__ import annotations

from ._base import Resource


class AsyncUsers(Resource):
    """Users."""

    __slots__ = ()

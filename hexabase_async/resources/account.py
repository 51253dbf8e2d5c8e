"""The user's own account."""

from __future__ import annotations

from ._base import Resource


class AsyncAccount(Resource):
    """The user's own account."""

    __slots__ = ()

"""Logging in and out by hand."""

from __future__ import annotations

from ._base import Resource


class AsyncAuth(Resource):
    """Logging in and out by hand."""

    __slots__ = ()

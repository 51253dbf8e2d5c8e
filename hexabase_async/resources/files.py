"""Stored files."""

from __future__ import annotations

from ._base import Resource


class AsyncFiles(Resource):
    """Stored files."""

    __slots__ = ()

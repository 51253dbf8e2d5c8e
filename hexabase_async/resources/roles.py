"""Roles."""

from __future__ import annotations

from ._base import Resource


class AsyncRoles(Resource):
    """Roles."""

    __slots__ = ()

"""Workspaces."""

from __future__ import annotations

from ._base import Resource


class AsyncWorkspaces(Resource):
    """Workspaces."""

    __slots__ = ()

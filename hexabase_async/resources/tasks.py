"""Background tasks."""

from __future__ import annotations

from ._base import Resource


class AsyncTasks(Resource):
    """Background tasks."""

    __slots__ = ()

"""Reports."""

from __future__ import annotations

from attrs import frozen

from ._base import Resource


@frozen(eq=False)
class AsyncReport(Resource):
    """One report."""

    _app: str
    _id: str

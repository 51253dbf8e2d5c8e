"""Charts."""

from __future__ import annotations

from attrs import frozen

from ._base import Resource


@frozen(eq=False)
class AsyncChart(Resource):
    """One chart."""

    _app: str
    _id: str

"""Actions."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncActions(DatastoreResource):
    """Actions."""

    __slots__ = ()

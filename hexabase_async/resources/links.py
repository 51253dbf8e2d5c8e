"""Links."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncLinks(DatastoreResource):
    """Links."""

    __slots__ = ()

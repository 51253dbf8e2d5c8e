"""Import jobs."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncImports(DatastoreResource):
    """Import jobs."""

    __slots__ = ()

"""Field definitions."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncSchemaEditor(DatastoreResource):
    """Field definitions."""

    __slots__ = ()

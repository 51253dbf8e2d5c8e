"""Histories and comments."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncHistories(DatastoreResource):
    """Histories and comments."""

    __slots__ = ()

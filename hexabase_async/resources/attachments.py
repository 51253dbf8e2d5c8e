"""Attachments."""

from __future__ import annotations

from ._base import DatastoreResource


class AsyncAttachments(DatastoreResource):
    """Attachments."""

    __slots__ = ()

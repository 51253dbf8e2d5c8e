"""CsvTransfers."""

from __future__ import annotations

from .bulk import BulkWrites


class CsvTransfers(BulkWrites):
    """CsvTransfers."""

    __slots__ = ()

"""A result as the server sent it, for frames and exports, which need no object for each row."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from attrs import frozen

from ..models._schema import Row, Schema


@frozen
class RawPage:
    """Undecoded rows, with the schema that reads them.

    Attributes:
        total: The size of the whole result, or None if the server did not count it.
        began: By the server's clock, a time just before the scan began. None if it gave no time.
    """

    rows: Sequence[Row]
    schema: Schema
    total: int | None
    began: datetime | None = None

"""The time stamps of rows and replies."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

from ..core.replies import Reply
from ..models._base import instant

TIME_KEYS = ("created_at", "updated_at")

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)


def server_time(reply: Reply) -> datetime | None:
    """The `Date` of a reply, which is cut to the second."""
    try:
        moment = parsedate_to_datetime(reply.headers.get("Date", ""))
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def moment_of(stamp: Any) -> datetime | None:
    """A row's `created_at` or `updated_at`, or None if it is absent or unreadable."""
    try:
        return instant(stamp)
    except (TypeError, ValueError):
        return None


def milliseconds(moment: datetime) -> int:
    """A time in milliseconds since 1970."""
    return (moment - EPOCH) // MILLISECOND

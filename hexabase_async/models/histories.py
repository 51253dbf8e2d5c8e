"""The history of an item."""

from __future__ import annotations

from datetime import datetime

from attrs import frozen

from ._base import Model, wire


@frozen(kw_only=True)
class HistoryEntry(Model):
    """A comment, or the record of an action. It does not hold the values that changed.

    Attributes:
        comment: The text, which is empty for an action that had none.
        action_id: The action's internal id, or None for a plain comment.
        action_name: The action's caption.
        unread: Whether the user had not read it before this request.
        edited: Whether the text was changed afterwards.
        updated_by: The id of the user who changed it.
    """

    id: str = wire("history_id")
    comment: str = ""
    created_at: datetime | None = None
    user_id: str | None = None
    user_name: str | None = wire("username", default=None)
    email: str | None = None
    action_id: str | None = None
    action_name: str | None = None
    is_status_action: bool = False
    unread: bool = wire("is_unread", default=False)
    edited: bool = wire("is_updated", default=False)
    updated_at: datetime | None = None
    updated_by: str | None = None

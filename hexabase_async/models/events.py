"""What a watch yields."""

from __future__ import annotations

from datetime import datetime
from typing import Literal, TypeAlias

from attrs import frozen

from ._base import Model, wire


@frozen(kw_only=True)
class ItemEvent(Model):
    """An action or a comment on a watched item. It holds no field values: read the item for those.

    Attributes:
        item_id: The item.
        id: The id of the entry in the item's history.
        action: The name of the action, or None for a plain comment.
        comment: The comment, if there was one.
        changed: Whether the server marks the item as changed.
        user_id: Who did it.
        user_name: That user's name.
        email: That user's address.
        created_at: When it happened.
        file_ids: The files that came with it.
        workspace_id: The internal id of the item's workspace.
        app_id: That of its application.
        datastore_id: That of its datastore.
    """

    item_id: str = wire("i_id")
    id: str | None = wire("_id", default=None)
    action: str | None = wire("actionname", default=None)
    comment: str | None = None
    changed: bool = wire("ischanged", default=False)
    user_id: str | None = None
    user_name: str | None = wire("username", default=None)
    email: str | None = None
    created_at: datetime | None = None
    file_ids: tuple[str, ...] = wire(
        read=lambda ids: ids.split(",") if isinstance(ids, str) else ids, default=()
    )
    workspace_id: str | None = None
    app_id: str | None = wire("project_id", default=None)
    datastore_id: str | None = None


@frozen(kw_only=True)
class EventsMissed:
    """Events may have been missed, and the server replays none. Read the watched items again.

    Attributes:
        reason: The connection was lost and is up again (`reconnected`), the buffer was full and
            dropped its oldest events (`overflow`), or a message made no sense (`unreadable`).
    """

    reason: Literal["reconnected", "overflow", "unreadable"]


Event: TypeAlias = ItemEvent | EventsMissed

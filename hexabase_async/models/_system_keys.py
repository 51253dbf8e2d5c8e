"""The server's own ids, and its own keys in a row, which sit beside the values of the fields."""

from __future__ import annotations

import re
from typing import Any

_INTERNAL_ID = re.compile(r"[0-9a-f]{24}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_ID = re.compile(f"{_INTERNAL_ID.pattern}|IMPORT", re.IGNORECASE)
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT.*")
_ANY_TEXT = re.compile(r".*", re.DOTALL)

# Each key, and the text that it can hold. None stands for a key that never holds text.
SYSTEM_KEYS: dict[str, re.Pattern[str] | None] = {
    **dict.fromkeys(("_id", "a_id", "d_id", "i_id", "seed_i_id", "status_id", "w_id"), _ID),
    **dict.fromkeys(("created_by", "updated_by"), _ID),
    **dict.fromkeys(("created_at", "labeled_at", "updated_at"), _STAMP),
    **dict.fromkeys(("access_keys", "p_id", "rev_no", "title", "unread"), _ANY_TEXT),
    **dict.fromkeys(("item_links", "labels", "links", "lookup_items", "pinned")),
}

_ATTRIBUTES = ("rev_no", "created_at", "created_by", "updated_at", "updated_by")


def is_internal_id(value: object) -> bool:
    """Whether `value` has the form of an id that the server issues."""
    return isinstance(value, str) and _INTERNAL_ID.fullmatch(value) is not None


def could_be_the_systems(key: str, value: Any) -> bool:
    """Whether the server might send this value under one of its own keys."""
    if not isinstance(value, str):
        return value is not None
    form = SYSTEM_KEYS[key]
    return bool(value and form and form.fullmatch(value))


def explain(name: object) -> str | None:
    """Advice for a caller who took one of the item's own properties for a field."""
    if name in ("id", "i_id", "_id", "item_id"):
        return (
            "The item's own id is not a field: read it as item.id, and call it 'i_id' in a "
            "filter or as the key of an upsert"
        )
    if name in _ATTRIBUTES:
        return f"The server sets {name}, which is not a field: read it as item.{name}"
    return None

"""The plain records of a datastore: its options, actions and items."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import Protocol, TypeVar

import attrs

from ._wire import Json, new_id

CHOICE_TYPES = frozenset({"select", "radio", "checkbox"})
LAYOUT_TYPES = frozenset({"label", "separator"})
CREATE, UPDATE, DELETE = "1", "2", "3"


class _Named(Protocol):
    id: str
    display_id: str


N = TypeVar("N", bound=_Named)


def find(things: Iterable[N], ref: object, *, display: bool = True) -> N | None:
    """The thing whose internal id is `ref`, or its display id where that is allowed."""
    return next((t for t in things if t.id == ref or (display and t.display_id == ref)), None)


@attrs.define(eq=False)
class StoredOption:
    """A choice of a select, radio or checkbox field, or a status."""

    display_id: str
    label: str
    label_en: str | None = None
    enabled: bool = True
    sort_id: int = 0
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class StoredAction:
    display_id: str
    name: str
    crud_type: str
    next_status: StoredOption | None = None
    id: str = attrs.field(factory=new_id)


@attrs.define(eq=False)
class StoredItem:
    """One revision of an item. A write stores a new object and never changes this one."""

    id: str
    #: By internal field id. Choices, users, files and lookups are held as internal ids.
    values: Json
    created_at: datetime
    created_by: str
    rev_no: int = 1
    updated_at: datetime | None = None
    updated_by: str | None = None

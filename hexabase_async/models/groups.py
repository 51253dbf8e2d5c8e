"""Groups and their tree."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

from attrs import frozen

from ._base import Model, wire


@frozen(kw_only=True)
class Group(Model):
    """A group of users.

    Attributes:
        index: Its position among its siblings, where the reply has one.
        access_key: The key that opens an item to the group. Only a new group's reply has it.
        children: The groups below it: every level from `groups.tree`, one from `groups.get`, and
            none from elsewhere.
    """

    id: str = wire("g_id", "id")
    display_id: str | None = wire("display_id", "group_id", default=None)
    name: str = wire("name", "group_name", default="")
    index: int | None = None
    access_key: str | None = None
    created_at: datetime | None = None
    children: tuple[Group, ...] = wire("childGroups", default=(), repr=False)

    def walk(self) -> Iterator[Group]:
        """This group and every group below it, each before its children."""
        stack = [self]
        while stack:
            yield (group := stack.pop())
            stack += reversed(group.children)

    def find(self, id: str) -> Group | None:
        """The group, from this one down, that has this internal id or else this display id."""
        groups = list(self.walk())
        found = [g for g in groups if g.id == id] or [g for g in groups if g.display_id == id]
        return found[0] if found else None

"""Users, their groups, their roles and their invitations."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from attrs import field, frozen

from ._base import Model, dig, localized, wire


def _picture(value: Any) -> Any:
    if isinstance(value, list):
        return dig(value[0], "mediaLink") if value else None
    return value


@frozen(kw_only=True)
class Role(Model):
    """A role that a user holds in an application."""

    id: str | None = wire("r_id", default=None)
    display_id: str | None = wire("role_id", default=None)
    name: str = wire("role_name", read=localized, default="")
    app_id: str | None = wire("p_id", default=None)
    app_display_id: str | None = wire("application_id", default=None)
    app_name: str = wire("application_name", read=localized, default="")


@frozen(kw_only=True)
class User(Model):
    """A user. Each route tells only part of this; the rest is None.

    Attributes:
        confirmed: Whether the user has finished signing up.
        email_sent: Whether an invitation has gone out.
        access_key: The key that opens an item to the user.
    """

    id: str = wire("u_id", "id")
    name: str = wire("username", default="")
    email: str | None = None
    user_code: str | None = None
    picture_url: str | None = wire("profile_pic", "profile_pics", read=_picture, default=None)
    confirmed: bool | None = None
    email_sent: bool | None = None
    is_supervisor: bool | None = wire("is_sv", default=None)
    roles: tuple[Role, ...] | None = wire("user_roles", default=None)
    access_key: str | None = None
    created_at: datetime | None = None
    updated_at: datetime | None = None


@frozen(kw_only=True)
class AddedUser(Model):
    """The outcome of `users.add`.

    Attributes:
        account_existed: False if the account was made just now.
        already_member: Whether the user was in the group before.
    """

    user: User = wire("user_profile")
    account_existed: bool = wire("exists", default=False)
    already_member: bool = wire("added", default=False)


@frozen
class Invitee:
    """Someone to invite who was added with a `user_code` or an `exclusive_w_id`: repeat them."""

    email: str
    user_code: str | None = field(default=None, kw_only=True)
    exclusive_w_id: str | None = field(default=None, kw_only=True)


@frozen(kw_only=True)
class Invitation(Model):
    """An invitation that was made.

    Attributes:
        confirmation_id: The secret for a link in your own mail, under `send_mail=False`.
    """

    email: str
    confirmation_id: str | None = field(default=None, repr=False)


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

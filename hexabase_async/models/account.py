"""The user's own account, and the steps of signing up and of changing it."""

from __future__ import annotations

from datetime import datetime

from attrs import field, frozen

from ._base import Model, wire
from .users import Group, Role


@frozen(kw_only=True)
class Profile(Model):
    """The logged-in user.

    Attributes:
        workspace_id: The workspace that the server has selected for the user.
        is_admin: Whether the user administers that workspace.
        groups: The user's groups in that workspace.
    """

    id: str = wire("u_id")
    name: str = wire("username", default="")
    email: str | None = None
    user_code: str | None = None
    picture_url: str | None = wire("profile_pic", default=None)
    workspace_id: str | None = wire("current_workspace_id", default=None)
    is_admin: bool = wire("is_ws_admin", default=False)
    roles: tuple[Role, ...] = wire("user_roles", default=())
    groups: tuple[Group, ...] = wire("user_groups", default=())
    last_login_at: datetime | None = wire("last_login_datetime", default=None)


@frozen(kw_only=True)
class Registration(Model):
    """A sign-up that has been started.

    Attributes:
        confirmation_id: A secret: it is enough to set the account's password.
    """

    confirmation_id: str = field(repr=False)
    email: str | None = None


@frozen(kw_only=True)
class Confirmation(Model):
    """The user whom a mailed link was for.

    Attributes:
        email: The address on record.
        new_email: The address to change to, in a change of address.
        registered: Whether the sign-up had been confirmed before.
    """

    user_id: str = wire("id")
    name: str = wire("username", default="")
    email: str | None = None
    new_email: str | None = wire("tmp_email", default=None)
    registered: bool = wire("confirmed", default=False)


@frozen(kw_only=True)
class PasswordReset(Model):
    """The state of a password reset.

    Attributes:
        opened: Whether its link has been opened.
    """

    id: str = wire("id", "_id", repr=False)
    expired: bool = wire("isElapsed", default=False)
    opened: bool = wire("accessed", default=False)
    created_at: datetime | None = None
    updated_at: datetime | None = None

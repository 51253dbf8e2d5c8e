"""Workspaces, and the applications and datastores in them."""

from __future__ import annotations

from attrs import frozen

from ._base import Model, localized, wire


@frozen(kw_only=True)
class Workspace(Model):
    """A workspace that the user can use."""

    id: str = wire("workspace_id", "w_id")
    name: str = wire("workspace_name", "name", default="")


@frozen(kw_only=True)
class PasswordPolicy(Model):
    """A workspace's password rules. A rule that is switched off is None.

    Attributes:
        expiry_days: How long a password lasts.
        lockout_count: The failed logins that lock an account.
        lockout_minutes: How long it stays locked.
        pattern: 0 no spaces; 1 letters and digits; 2 letters, digits and one of `!#$%-_=+<>`;
            3 alphanumerics or symbols.
        reuse_limit: The vendor's `same_limit`, which appears to limit the reuse of passwords.
    """

    expiry_days: int | None = wire("expired_day", default=None)
    lockout_count: int | None = None
    lockout_minutes: int | None = wire("lockout_time", default=None)
    min_length: int | None = None
    max_length: int | None = None
    pattern: int | None = wire("pattern_check_type", default=None)
    reuse_limit: int | None = wire("same_limit", default=None)


@frozen(kw_only=True)
class WorkspaceFeatures(Model):
    """What a workspace has switched on. None where the server does not say.

    Attributes:
        create_workspace: Who may create one: 0 nobody, 1 administrators, 2 every user.
    """

    create_workspace: int | None = wire("ws_functions.use_create_workspace", default=None)
    password_policy: bool | None = wire("ws_functions.use_password_policy", default=None)
    global_search: bool | None = wire("ws_functions.use_global_search", default=None)
    beta: bool | None = wire("ws_functions.use_beta", default=None)
    create_application: bool | None = wire("app_functions.use_create_application", default=None)
    queries: bool | None = wire("app_functions.use_queries", default=None)
    reports: bool | None = wire("app_functions.use_reports", default=None)
    dashboards: bool | None = wire("app_functions.use_dashboards", default=None)


@frozen(kw_only=True)
class WorkspaceUsage(Model):
    """What a workspace uses, and its quotas. The vendor gives no unit for storage.

    Attributes:
        items: None when the server sends 0, as one that does not count items does.
        items_limit: Likewise.
    """

    users: int | None = None
    users_limit: int | None = None
    storage: float | None = None
    storage_limit: float | None = None
    datastores: int | None = None
    datastores_limit: int | None = None
    items: int | None = wire(read=lambda count: count or None, default=None)
    items_limit: int | None = wire(read=lambda count: count or None, default=None)


@frozen(kw_only=True)
class DatastoreInfo(Model):
    """A datastore as an application lists it. Only `applications.datastores` has its display id."""

    id: str = wire("datastore_id")
    display_id: str | None = None
    name: str = wire(read=localized, default="")
    deleted: bool = False


@frozen(kw_only=True)
class Application(Model):
    """An application, which the vendor also calls a project."""

    id: str = wire("application_id")
    display_id: str | None = None
    name: str = wire(read=localized, default="")
    datastores: tuple[DatastoreInfo, ...] = ()

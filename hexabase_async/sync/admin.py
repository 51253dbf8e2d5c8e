"""The blocking faces of `resources.admin`."""

from __future__ import annotations

from ..resources.admin.applications import AsyncApplications
from ..resources.admin.groups import AsyncGroups
from ..resources.admin.roles import AsyncRoles
from ..resources.admin.users import AsyncUsers
from ..resources.admin.workspaces import AsyncWorkspaces
from .facade import Facade, blocking
from .pager import paged


class Workspaces(Facade[AsyncWorkspaces]):
    """Workspaces."""

    list = blocking(AsyncWorkspaces.list)
    current = blocking(AsyncWorkspaces.current)
    select = blocking(AsyncWorkspaces.select)
    create = blocking(AsyncWorkspaces.create)
    password_policy = blocking(AsyncWorkspaces.password_policy)
    features = blocking(AsyncWorkspaces.features)
    usage = blocking(AsyncWorkspaces.usage)


class Applications(Facade[AsyncApplications]):
    """Applications."""

    list = blocking(AsyncApplications.list)
    datastores = blocking(AsyncApplications.datastores)
    run_function = blocking(AsyncApplications.run_function)


class Groups(Facade[AsyncGroups]):
    """Groups."""

    tree = blocking(AsyncGroups.tree)
    get = blocking(AsyncGroups.get)
    create = blocking(AsyncGroups.create)
    update = blocking(AsyncGroups.update)
    delete = blocking(AsyncGroups.delete)
    members = paged(AsyncGroups.members)
    members_unpaged = blocking(AsyncGroups.members_unpaged)


class Users(Facade[AsyncUsers]):
    """Users."""

    list = blocking(AsyncUsers.list)
    find = blocking(AsyncUsers.find)
    add = blocking(AsyncUsers.add)
    remove = blocking(AsyncUsers.remove)
    invite = blocking(AsyncUsers.invite)
    reset_password = blocking(AsyncUsers.reset_password)
    import_csv = blocking(AsyncUsers.import_csv)


class Roles(Facade[AsyncRoles]):
    """Roles."""

    users = blocking(AsyncRoles.users)
    add_to_user = blocking(AsyncRoles.add_to_user)
    remove_from_user = blocking(AsyncRoles.remove_from_user)
    add_to_group = blocking(AsyncRoles.add_to_group)
    replace_for_group = blocking(AsyncRoles.replace_for_group)

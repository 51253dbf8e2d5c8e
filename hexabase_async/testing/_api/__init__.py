"""The handlers, one module for each area of the API."""

from .._routing import Router
from . import (
    account,
    actions,
    auth,
    charts,
    datastores,
    details,
    fields,
    files,
    groups,
    histories,
    imports,
    items,
    links,
    public,
    reports,
    roles,
    search,
    unmodelled,
    users,
    workspaces,
)

_AREAS = (
    account,
    actions,
    auth,
    charts,
    datastores,
    details,
    fields,
    files,
    groups,
    histories,
    imports,
    items,
    links,
    reports,
    roles,
    search,
    unmodelled,
    users,
    workspaces,
)

_ROUTES = [route for area in _AREAS for route in area.routes]

ROUTER = Router([*_ROUTES, *public.routes_to(Router(_ROUTES))])

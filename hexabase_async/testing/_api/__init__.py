"""The handlers, one module for each area of the API."""

from .._routing import Router
from . import actions, auth, datastores, details, files, items, search, unmodelled, workspaces

_AREAS = (actions, auth, datastores, details, files, items, search, unmodelled, workspaces)

ROUTER = Router(route for area in _AREAS for route in area.routes)

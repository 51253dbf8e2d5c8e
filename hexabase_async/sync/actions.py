"""The blocking face of `resources.actions`."""

from __future__ import annotations

from ..resources.actions import AsyncActions
from ._facade import Facade, blocking


class Actions(Facade[AsyncActions]):
    """The blocking form of `AsyncActions`."""

    list = blocking(AsyncActions.list)
    list_create = blocking(AsyncActions.list_create)
    list_update = blocking(AsyncActions.list_update)
    form = blocking(AsyncActions.form)
    execute = blocking(AsyncActions.execute)
    execute_by_id = blocking(AsyncActions.execute_by_id)
    execute_many = blocking(AsyncActions.execute_many)

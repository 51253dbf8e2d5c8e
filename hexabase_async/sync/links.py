"""The blocking face of `resources.links`."""

from __future__ import annotations

from ..resources.links import AsyncLinks
from ._facade import Facade, blocking


class Links(Facade[AsyncLinks]):
    """The blocking form of `AsyncLinks`."""

    list = blocking(AsyncLinks.list)
    add = blocking(AsyncLinks.add)
    replace = blocking(AsyncLinks.replace)
    remove = blocking(AsyncLinks.remove)
    remove_all = blocking(AsyncLinks.remove_all)
    rebuild = blocking(AsyncLinks.rebuild)
    rebuild_keys = blocking(AsyncLinks.rebuild_keys)
    stale_keys = blocking(AsyncLinks.stale_keys)

"""The blocking face of `resources.imports`."""

from __future__ import annotations

from ..resources.imports import AsyncImports
from ._facade import Facade, blocking


class Imports(Facade[AsyncImports]):
    """The server's import job: one upload for a large file, with less to tell of each row."""

    upsert = blocking(AsyncImports.upsert)
    append = blocking(AsyncImports.append)
    replace = blocking(AsyncImports.replace)
    wait = blocking(AsyncImports.wait)

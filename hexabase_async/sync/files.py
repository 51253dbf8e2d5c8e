"""The blocking face of `resources.files`."""

from __future__ import annotations

from ..resources.files import AsyncFiles
from ._facade import Facade, blocking


class Files(Facade[AsyncFiles]):
    """Stored files, by id. To reach them by item and field, use a datastore's `attachments`."""

    download = blocking(AsyncFiles.download)
    read = blocking(AsyncFiles.read)

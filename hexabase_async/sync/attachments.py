"""The blocking face of `resources.attachments`."""

from __future__ import annotations

from ..resources.attachments import AsyncAttachments
from ._facade import Facade, blocking


class Attachments(Facade[AsyncAttachments]):
    """The files of a datastore's items. See `AsyncAttachments`."""

    list = blocking(AsyncAttachments.list)
    upload = blocking(AsyncAttachments.upload)
    download = blocking(AsyncAttachments.download)
    download_all = blocking(AsyncAttachments.download_all)
    read = blocking(AsyncAttachments.read)
    remove = blocking(AsyncAttachments.remove)
    discard = blocking(AsyncAttachments.discard)

"""The blocking face of `resources.attachments`."""

from __future__ import annotations

from ..resources.attachments import AsyncAttachments
from ._facade import Facade


class Attachments(Facade[AsyncAttachments]):
    """Attachments."""

"""The blocking face of `resources.histories`."""

from __future__ import annotations

from ..resources.histories import AsyncHistories
from ._facade import Facade, blocking, paged


class Histories(Facade[AsyncHistories]):
    """The blocking form of `AsyncHistories`."""

    list = paged(AsyncHistories.list)
    count_unread = blocking(AsyncHistories.count_unread)
    comment = blocking(AsyncHistories.comment)
    update_comment = blocking(AsyncHistories.update_comment)
    delete_comment = blocking(AsyncHistories.delete_comment)

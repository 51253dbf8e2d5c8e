"""The server's queue of background tasks."""

from __future__ import annotations

from ..core.operation import Operation
from ..models._base import entries
from ..models.tasks import Task
from .base import Resource

GET_QUEUE_LIST = Operation("GetQueueList", "GET", "/api/v0/tasks", "read")

_IMPORT = "ReplaceImportData"


class AsyncTasks(Resource):
    """The server's background tasks, such as CSV imports."""

    __slots__ = ()

    async def list(
        self,
        *,
        category: str | None = None,
        stream_id: str | None = None,
        include_ended: bool = False,
    ) -> list[Task]:
        """The tasks that are queued or running.

        Args:
            category: Only this kind, such as `ReplaceImportData`.
            stream_id: Only the task that was queued under this id. If that gives nothing and there
                is no `category`, the request is repeated with the category of imports.
            include_ended: Also those that are over.
        """
        query = {"category": category, "stream_id": stream_id, "all": include_ended or None}
        reply = await self._session.send(GET_QUEUE_LIST, query=query)
        found = reply.build(list[Task], entries(reply.json()))
        if found or category or not stream_id:
            return found
        # The vendor's own requests always name a category, so a server may need one.
        return await self.list(category=_IMPORT, stream_id=stream_id, include_ended=include_ended)

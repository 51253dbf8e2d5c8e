"""The server's background tasks, and the import jobs that run as such."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from attrs import field, frozen

from ._base import Model, wire

_STATES = {"0": "queued", "1": "running", "2": "done", "3": "failed", "4": "dead"}


def _state(status_id: Any) -> str:
    return _STATES.get(str(status_id), "unknown")


def _unless_zero(stamp: Any) -> Any:
    """A time that has not come yet may be sent as the year 1."""
    return None if str(stamp).startswith("0001-") else stamp


@frozen(kw_only=True)
class Task(Model):
    """One entry of the server's queue.

    Attributes:
        category: Its kind, such as `ReplaceImportData`.
        state: `queued`, `running`, `done`, `failed`, `dead`, or `unknown` for any other.
    """

    id: str = wire("qt_id")
    category: str | None = None
    state: str = wire("status.id", read=_state, default="unknown")
    created_at: datetime | None = None
    started_at: datetime | None = wire(read=_unless_zero, default=None)
    finished_at: datetime | None = wire(read=_unless_zero, default=None)
    workspace_id: str | None = wire("metadata.w_id", default=None)
    app_id: str | None = wire("metadata.p_id", default=None)
    datastore_id: str | None = wire("metadata.d_id", default=None)

    @property
    def has_ended(self) -> bool:
        """Whether it is over, well or badly."""
        return self.state in ("done", "failed", "dead")


@frozen(kw_only=True)
class RowError(Model):
    """A row that an import job did not apply.

    Attributes:
        message: The server's own words.
        line: The line in your file, or None if the server named no row that was sent.
    """

    message: str = wire("description", "error", "message", default="")
    line: int | None = None


@frozen(kw_only=True)
class ImportJob:
    """An import that the server has accepted, and what is known of it.

    Attributes:
        state: `done`; `partial` if it ended with row errors; `failed` if the server says so, when
            some rows may still have been applied; `unknown` if no sign of its end has come.
        errors: The rows that failed. The server lists them for an upsert only.
        lines: For each row sent, its line in your file. None if the bytes went as they were.
        left_alone: For each header whose column was not sent, the reason.
        task: The job's entry in the queue, as last seen.
    """

    mode: Literal["upsert", "append", "replace"]
    stream_id: str | None = field(default=None, repr=False)
    temp_datastore_id: str | None = None
    state: Literal["done", "partial", "failed", "unknown"] = "unknown"
    errors: tuple[RowError, ...] = ()
    lines: tuple[int, ...] | None = field(default=None, repr=False)
    left_alone: Mapping[str, str] = field(factory=dict)
    task: Task | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        """Whether it is known to have ended with no error."""
        return self.state == "done"

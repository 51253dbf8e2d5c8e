"""The server's own CSV import job."""

from __future__ import annotations

import asyncio
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any, Literal, Unpack

from attrs import evolve

from ....core.operation import Operation, compact
from ....core.polling import Polling
from ....core.settings import require_seconds
from ....errors import (
    HexabaseError,
    OutcomeUnknownError,
    PartialFailureError,
    Problem,
    ValidationError,
)
from ....formats.options import check_options
from ....models._text import show
from ....models.tasks import ImportJob, RowError
from ....transfers.streaming import open_upload
from ....transfers.text_files import CsvSource
from ...base import DatastoreResource, refuse_unknown
from ...catalog import DATASTORE
from ...items.upsert import key_fields
from ...tasks import AsyncTasks
from .job_upload import prepare
from .options import ImportOptions, Mode

IMPORT_ITEMS = Operation("ImportItems", "POST", DATASTORE + "/import", "write")
GET_IMPORT_RESULTS = Operation(
    "GetImportResults",
    "GET",
    "/api/v0/datastores/{datastore_id}/import/{temp_datastore_id}",
    "read",
)

WAIT_SECONDS = 600.0
_UNLISTED_SECONDS = 15.0  # some jobs may never show in the queue
_SWITCHES = {
    "restart_autonumbers": "overwrite_autonumber",
    "validate": "validate",
    "no_queue": "no_queue",
}


class AsyncImports(DatastoreResource):
    """The server's import job: one upload for a large file, with less to tell of each row.

    The file is read and checked as by `import_file`, then sent with display ids and plain cells.
    A status column is written too, and so is `_group_id_`, a group to share the item with.

    Raises:
        ValidationError: The file has no rows, or something unknown or ambiguous. Nothing was sent.
        PartialFailureError: Rows failed, or the job did. Its `result` is the `ImportJob`.
        OutcomeUnknownError: No sign of the job's end came, so do not send the file again. If the
            server had accepted it, the error's `result` is the `ImportJob`, for `wait`.
    """

    __slots__ = ()

    async def upsert(
        self, source: CsvSource, *, key: str, **options: Unpack[ImportOptions]
    ) -> ImportJob:
        """Update the item that has each row's key, or create one.

        A row with `true` or `1` in the column `_delete_` deletes its item.
        """
        fields = await self._scope.with_schema(partial(key_fields, [key]))
        if not fields:
            raise ValidationError("the server's job cannot match by i_id; use import_file")
        return await self._import("upsert", source, fields[0].display_id, options)

    async def append(self, source: CsvSource, **options: Unpack[ImportOptions]) -> ImportJob:
        """Create an item for each row. The server reports no errors of single rows."""
        return await self._import("append", source, None, options)

    async def replace(self, source: CsvSource, **options: Unpack[ImportOptions]) -> ImportJob:
        """Delete every item of the datastore, then create one for each row.

        Every item gets a new id and new autonums. It refuses an autonum, users, lookup or file
        column that has values, since they would be lost, unless `columns` leaves it out. The
        server reports no errors of single rows.
        """
        return await self._import("replace", source, None, options)

    async def wait(
        self, job: ImportJob, *, timeout: float = WAIT_SECONDS, raise_on_error: bool = True
    ) -> ImportJob:
        """Wait for a job that was started earlier, and give it with its present state."""
        if not isinstance(job, ImportJob):
            raise ValidationError(f"expected an ImportJob, not {show(job)}")
        require_seconds(timeout, "timeout")
        cause = None
        try:
            job = await self._watch(evolve(job, state="unknown"), timeout)
            if job.mode == "upsert":
                job = evolve(job, errors=await self._row_errors(job))
            job = evolve(job, state=_state(job))
        except HexabaseError as error:  # its own words would say that nothing was written
            cause = error
        except BaseException as interruption:
            interruption.result = job  # type: ignore[attr-defined]
            raise
        if raise_on_error and not job.ok:
            raise _failure(job) from cause
        return job

    async def _import(
        self, mode: Mode, source: CsvSource, key: str | None, options: ImportOptions
    ) -> ImportJob:
        refuse_unknown(options, ImportOptions)
        check_options(options)
        timeout = require_seconds(options.get("timeout", WAIT_SECONDS), "timeout")
        form = _form(mode, key, options)
        async with AsyncExitStack() as files:
            job = await self._upload(
                *await prepare(self._scope, mode, source, key, options, files), form, options
            )
        if not options.get("wait", True):
            return job
        return await self.wait(
            job, timeout=timeout, raise_on_error=options.get("raise_on_error", True)
        )

    async def _upload(
        self, content: Any, job: ImportJob, form: dict[str, str], options: ImportOptions
    ) -> ImportJob:
        await self._scope.ids()  # a failure to find them must come before the write
        try:
            async with open_upload(
                content,
                filename=options.get("filename", "import.csv"),
                content_type=options.get("content_type"),
                fields=lambda name: {"filename": name, **form},
                on_progress=options.get("on_progress"),
            ) as upload:
                reply = await self._scope.send(IMPORT_ITEMS, upload=upload)
                body = reply.object()
                stream, temp = (
                    reply.build(str, body[name]) if body.get(name) else None
                    for name in ("stream_id", "temp_datastore_id")
                )
                if not (stream or temp):
                    raise reply.unreadable("the reply does not name the job")
                job = evolve(job, stream_id=stream, temp_datastore_id=temp)
        except BaseException as error:
            if job.stream_id or job.temp_datastore_id:  # the last report of progress failed
                error.result = job  # type: ignore[attr-defined]
            raise
        return job

    async def _watch(self, job: ImportJob, timeout: float) -> ImportJob:
        """The job with its task, once that has ended or the time is up."""
        queue = AsyncTasks(self._scope.session, self._scope.catalog)
        _, datastore_id = await self._scope.ids()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                async for waited in Polling(longest=1.0):
                    if not (job.stream_id and (job.task or waited < _UNLISTED_SECONDS)):
                        break
                    listed = await queue.list(stream_id=job.stream_id, include_ended=True)
                    tasks = [task for task in listed if task.datastore_id in (None, datastore_id)]
                    # Of several, the one that keeps the job from being called done speaks for it.
                    tasks.sort(key=lambda task: (task.has_ended, task.state == "done"))
                    job = evolve(job, task=tasks[0]) if tasks else job
                    if job.task and job.task.has_ended:
                        break
        return job

    async def _row_errors(self, job: ImportJob) -> tuple[RowError, ...]:
        _, datastore_id = await self._scope.ids()
        reply = await self._scope.session.send(
            GET_IMPORT_RESULTS, datastore_id, job.temp_datastore_id or ""
        )
        body = reply.object(tolerate=lambda _: True)
        if not (body.get("errors") and isinstance(body["errors"], list)):
            reply.json()  # any other error is no list of rows
            return ()
        errors = reply.build(list[RowError], body["errors"])
        if job.lines is None:
            return tuple(errors)
        lines: dict[int | None, int] = dict(enumerate(job.lines, 2))
        return tuple(evolve(error, line=lines.get(error.line)) for error in errors)


def _form(mode: Mode, key: str | None, options: ImportOptions) -> dict[str, str]:
    switches = compact({name: options.get(name) for name in _SWITCHES})
    for name, value in switches.items():
        if not isinstance(value, bool):
            raise ValidationError(f"{name} must be True or False, not {show(value)}")
    form = {_SWITCHES[name]: str(value).lower() for name, value in switches.items()}
    if key is not None:
        return {**form, "key_field_displayid": key}
    return {**form, "append" if mode == "append" else "replace_all": "true"}


def _state(job: ImportJob) -> Literal["done", "partial", "failed", "unknown"]:
    if job.task is None or not job.task.has_ended:
        return "unknown"
    if job.task.state != "done":
        return "failed"
    return "partial" if job.errors else "done"


def _failure(job: ImportJob) -> HexabaseError:
    problems = [Problem(message=f"line {e.line or 'unknown'}: {e.message}") for e in job.errors]
    message = {
        "partial": "the job ended, but not every row was applied",
        "failed": "the job failed. Rows may have been written or deleted, so check the datastore",
        "unknown": "the server accepted the file, but the job's outcome is unknown. Do not send "
        "it again: call imports.wait(error.result), or check the datastore",
    }[job.state]
    if problems:
        message += f". {len(problems)} failed: " + "; ".join(p.message for p in problems[:3])
    kind = OutcomeUnknownError if job.state == "unknown" else PartialFailureError
    error = kind(message, operation=IMPORT_ITEMS.name, problems=problems)
    error.result = job
    return error

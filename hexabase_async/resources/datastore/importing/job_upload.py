"""Checking and rewriting a file before it goes to the server's import job."""

from __future__ import annotations

from array import array
from contextlib import AsyncExitStack
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

from ....core.session import logger
from ....core.tasks import in_thread
from ....errors import ValidationError
from ....formats.csv.job_file import check_as_is, check_replacement, job_file
from ....models.tasks import ImportJob
from ....transfers.disk import CHUNK, on_disk
from ....transfers.spool import open_spool
from ....transfers.text_files import CsvSource
from ...base import Scope
from .checks import JobCheck
from .files import open_sheet
from .options import ImportOptions, Mode

_REWRITING = {"send_encoding", "columns", "skip_lines", "empty", "decimal", "date_order"}


async def prepare(
    scope: Scope,
    mode: Mode,
    source: CsvSource,
    key: str | None,
    options: ImportOptions,
    files: AsyncExitStack,
) -> tuple[Any, ImportJob]:
    """What is to be uploaded, which stays open as long as `files` does."""
    if as_is := bool(options.get("as_is")):
        for name in _REWRITING.intersection(options):
            raise ValidationError(f"{name} changes the file, so it cannot go with as_is=True")
        if mode != "replace":
            return source, ImportJob(mode=mode)
    spool = await files.enter_async_context(open_spool(source))
    if as_is and spool.is_text:
        raise ValidationError("as_is=True needs bytes; open the file with 'rb'")
    schema, keys = await scope.fresh_schema(), [key] if key else []
    sheet = await in_thread(partial(open_sheet, spool, schema, options, keys, for_job=True))
    if mode == "replace":
        renumbers = options.get("restart_autonumbers", False)
        await in_thread(partial(check_replacement, sheet, as_is=as_is, renumbers=renumbers))
        for field in schema.fields.values():
            if field.type == "autonum" and not renumbers:
                logger.warning("a replace gives every item a new %r", field.display_id)
    if as_is:
        await in_thread(check_as_is, sheet)
        return await in_thread(spool.file), ImportJob(mode=mode)
    file, lines = files.enter_context(SpooledTemporaryFile(CHUNK)), array("L")  # noqa: SIM115
    check = JobCheck(scope, sheet, keys, lenient=bool(options.get("allow_damaged")))
    batches = job_file(sheet, key, options.get("send_encoding", "utf-8"))
    while batch := await in_thread(next, batches, None):
        rows, content = batch
        lines.extend(line for line, _ in rows)
        await check.look_up(rows)
        await on_disk("write a temporary file", file.write, content)
    check.finish(check.matched)
    file.seek(0)
    return file, ImportJob(mode=mode, lines=tuple(lines), left_alone=sheet.left_alone)

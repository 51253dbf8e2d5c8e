"""Checking and rewriting a table before it goes to the server's import job."""

from __future__ import annotations

from array import array
from contextlib import AsyncExitStack
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from ....core.session import logger
from ....core.tasks import in_thread
from ....errors import ValidationError
from ....formats.cells.parsers import parser
from ....formats.csv.job_file import check_as_is, check_replacement, job_file
from ....formats.table import damage
from ....formats.table.sheet import NumberedRows, Sheet
from ....models._codecs import codec_of
from ....models._schema import Schema
from ....models.tasks import ImportJob
from ....transfers.disk import CHUNK, on_disk
from ....transfers.spool import open_spool
from ....transfers.text_files import CsvSource
from ...base import Scope
from ...items.plan import MatchedRows
from ...items.upsert import look_up, read_row
from .options import ImportOptions, Mode
from .sources import open_sheet
from .table_checks import StoredCheck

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
    if options.get("lookups"):
        raise ValidationError("the server's job cannot fill lookups by a key; use import_file")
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
        await _check_replacement(sheet, as_is, options.get("restart_autonumbers", False))
    if as_is:
        await in_thread(check_as_is, sheet)
        return await in_thread(spool.file), ImportJob(mode=mode)
    file = files.enter_context(SpooledTemporaryFile(CHUNK))  # noqa: SIM115
    lines = await _rewrite(scope, sheet, key, options, file)
    return file, ImportJob(mode=mode, lines=lines, left_alone=sheet.left_alone)


async def _check_replacement(sheet: Sheet, as_is: bool, renumbers: bool) -> None:
    await in_thread(partial(check_replacement, sheet, as_is=as_is, renumbers=renumbers))
    for field in sheet.schema.fields.values():
        if codec_of(field).is_serial and not renumbers:
            logger.warning("a replace gives every item a new %r", field.display_id)


async def _rewrite(
    scope: Scope, sheet: Sheet, key: str | None, options: ImportOptions, file: IO[bytes]
) -> tuple[int, ...]:
    """Check the rows while they go to `file`, and give their lines."""
    lines, matched = array("L"), set[str]()
    check = StoredCheck(scope, sheet.schema, sheet, [key] if key else [], options)
    batches = job_file(sheet, key, options.get("send_encoding", "utf-8"))
    while batch := await in_thread(next, batches, None):
        rows, content = batch
        lines.extend(line for line, _ in rows)
        if key and check.at_risk:
            at, found = await _match_risky(scope, sheet.schema, key, check.at_risk, rows)
            matched.update(item.id for items in found.found for item in items)
            await check.inspect(at, found)
        await on_disk("write a temporary file", file.write, content)
    check.finish(matched)
    file.seek(0)
    return tuple(lines)


async def _match_risky(
    scope: Scope, schema: Schema, key: str, at_risk: list[str], rows: NumberedRows
) -> tuple[list[int], MatchedRows]:
    """The job matches rows itself, so only those that may be damaged are looked up."""
    parsers = {name: parser(schema.fields[name], schema) for name in {key, *at_risk}}

    def may_be_copy(name: str, cell: str) -> bool:
        is_text = schema.codecs[name].is_text
        return (is_text or len(cell) > damage.DIGITS) and damage.is_at_risk(cell)

    fields = [schema.fields[key]]
    risky = {
        line: read_row(fields, {name: read(cells[name]) for name, read in parsers.items()}, schema)
        for line, cells in rows
        if cells[key] and any(may_be_copy(name, cells[name]) for name in parsers)
    }
    keyed = list(risky.values())
    return list(risky), MatchedRows(
        fields, keyed, await look_up(scope, fields, keyed) if keyed else []
    )

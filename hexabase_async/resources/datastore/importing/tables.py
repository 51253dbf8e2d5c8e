"""Importing a file item by item: one pass to check every row, and a second to write."""

from __future__ import annotations

import os
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import partial
from itertools import repeat
from typing import Any, TypeAlias, cast

from ....core.callbacks import require_callback, run_callback
from ....core.tasks import in_thread
from ....errors import NotFoundError, ValidationError
from ....formats.cells.special import ITEM_ID
from ....formats.options import CsvOptions, check_options
from ....formats.table.sheet import Rows, Sheet
from ....models.csv import CsvContents, CsvImportResult, CsvRow
from ....transfers.spool import Spool, open_spool
from ....transfers.text_files import CsvSource
from ...base import Scope, refuse_unknown
from ...items.bulk_run import Job, Run, running
from ...items.create import CONFIRM_SECONDS
from ...items.plan import Plan, planned
from ...items.upsert import key_fields
from . import restoring
from .checks import StoredCheck, refuse_doubles
from .files import is_backup, open_sheet
from .options import CsvImportOptions

Key: TypeAlias = str | Sequence[str] | None
Folder: TypeAlias = str | os.PathLike[str] | None
OnRows: TypeAlias = Callable[[Sequence[CsvRow]], object]


async def import_file(
    scope: Scope,
    source: CsvSource,
    key: Key,
    attachments: Folder,
    idempotent: bool,
    confirm_within: float,
    options: CsvImportOptions,
) -> CsvImportResult:
    """Write the rows of a CSV file, a workbook or JSON Lines."""
    async with _importing(source, options) as spool:
        if await in_thread(partial(is_backup, spool, has_attachments=attachments is not None)):
            return await restoring.restore(
                scope,
                await in_thread(spool.file),
                key=key,
                attachments=attachments,
                idempotent=idempotent,
                confirm_within=confirm_within,
                options=options,
            )
        return await _write(scope, "import_file", spool, key, idempotent, confirm_within, options)


async def import_csv(
    scope: Scope,
    source: CsvSource,
    key: Key,
    idempotent: bool,
    confirm_within: float,
    options: CsvImportOptions,
) -> CsvImportResult:
    """Write the rows of a CSV file."""
    async with _importing(source, options) as spool:
        return await _write(scope, "import_csv", spool, key, idempotent, confirm_within, options)


async def preview_import(
    scope: Scope,
    source: CsvSource,
    key: Key,
    attachments: Folder,
    on_rows: OnRows | None,
    options: CsvOptions,
) -> CsvContents:
    """What `import_file` would do with each row, after every check that it makes."""
    refuse_unknown(options, CsvOptions)
    check_options(options)
    require_callback(on_rows, "on_rows")
    async with open_spool(source) as spool:
        if await in_thread(partial(is_backup, spool, has_attachments=attachments is not None)):
            file = await in_thread(spool.file)
            return await restoring.preview(
                scope, file, key=key, attachments=attachments, on_rows=on_rows, options=options
            )
        return await _preview(scope, "preview_import", spool, key, on_rows, options)


async def read_csv(scope: Scope, source: CsvSource, key: Key, options: CsvOptions) -> CsvContents:
    """What `import_csv` would do with each row, after every check that it makes."""
    refuse_unknown(options, CsvOptions)
    check_options(options)
    async with open_spool(source) as spool:
        return await _preview(scope, "read_csv", spool, key, None, options)


@asynccontextmanager
async def _importing(source: CsvSource, options: CsvImportOptions) -> AsyncIterator[Spool]:
    """The open file. An exception gets a `result` even if it comes before the run has begun."""
    try:
        refuse_unknown(options, CsvImportOptions)
        check_options(options)
        async with open_spool(source) as spool:
            yield spool
    except BaseException as error:
        vars(error).setdefault("result", options.get("into") or CsvImportResult())
        raise


async def _write(
    scope: Scope,
    name: str,
    spool: Spool,
    key: Key,
    idempotent: bool,
    confirm_within: float,
    options: CsvImportOptions,
) -> CsvImportResult:
    async with running(scope, name, options, result=CsvImportResult) as run:
        result = cast(CsvImportResult, run.result)
        sheet, check = await _open(run.scope, name, spool, key, options)
        result.left_alone = sheet.left_alone
        async with _checked(run, sheet, check, key, idempotent, confirm_within) as plan:
            await run.send(plan)
    return result


async def _preview(
    scope: Scope, name: str, spool: Spool, key: Key, on_rows: OnRows | None, options: CsvOptions
) -> CsvContents:
    rows: list[CsvRow] = []
    async with running(scope, name, {}) as run:
        sheet, check = await _open(run.scope, name, spool, key, options)
        check.changed = []
        async with _checked(run, sheet, check, key) as plan:
            outcomes = zip(plan, check.changed or repeat(()), strict=False)
            batches = (_previewed(sheet, batch, outcomes) for batch in sheet.rows())
            while batch := await in_thread(next, batches, None):
                if on_rows:
                    await run_callback(on_rows, batch)
                else:
                    rows += batch
    return CsvContents(
        rows=tuple(rows),
        columns={
            c.header: f.display_id
            for c, f in sheet.read.items()
            if c.header not in sheet.left_alone
        },
        left_alone=sheet.left_alone,
        header_line=sheet.grid.head.line,
        encoding=None if spool.is_text else sheet.grid.encoding(),
    )


def _previewed(
    sheet: Sheet, batch: Rows, outcomes: Iterator[tuple[Job, tuple[str, ...]]]
) -> list[CsvRow]:
    rows = []
    for (line, values), (job, changes) in zip(batch, outcomes, strict=False):
        action: Any = job.action
        if job.error:
            action = "missing" if isinstance(job.error, NotFoundError) else "conflict"
        values = sheet.without_ids(values)
        rows.append(CsvRow(line=line, values=values, action=action, id=job.id, changes=changes))
    return rows


async def _open(
    scope: Scope, name: str, spool: Spool, key: Key, options: CsvOptions
) -> tuple[Sheet, StoredCheck]:
    schema = await scope.schema()
    names = [] if key is None else [f.display_id for f in schema.or_refuse(key_fields, key)]
    keys = names or ([] if key is None else [ITEM_ID])
    sheet = await in_thread(
        partial(open_sheet, spool, schema, options, keys, csv_only=name.endswith("csv"))
    )
    return sheet, StoredCheck(scope, sheet, names, lenient=bool(options.get("allow_damaged")))


@asynccontextmanager
async def _checked(
    run: Run,
    sheet: Sheet,
    check: StoredCheck,
    key: Key,
    idempotent: bool = False,
    confirm_within: float = CONFIRM_SECONDS,
) -> AsyncIterator[Plan]:
    """The plan for a file that has passed every check."""
    unread = sheet.rows()

    async def batches() -> AsyncGenerator[Rows]:
        while rows := await in_thread(next, unread, None):
            if key is None:
                await refuse_doubles(run.scope, sheet, rows)
            yield rows if key else [(line, sheet.without_ids(values)) for line, values in rows]

    async with AsyncExitStack() as stack:
        rows = await stack.enter_async_context(aclosing(batches()))
        planning = planned(
            run,
            rows,
            key=key,
            idempotent=idempotent,
            confirm_within=confirm_within,
            inspect=check.inspect,
            compare=check.edits,
        )
        try:
            plan = await stack.enter_async_context(planning)
        except ValidationError as error:
            if not error.problems:
                await in_thread(_explain, sheet, unread, error)
            raise
        await in_thread(check.finish, (job.id for job in plan))
        yield plan


def _explain(sheet: Sheet, unread: Iterator[Rows], error: ValidationError) -> None:
    """Raise a better error, if there is one: a row with an empty key may be a total."""
    for _ in unread:
        pass
    if any(str(error).startswith(f"line {line}:") for line in sheet.doubts.rows):
        sheet.doubts.refuse_rows()

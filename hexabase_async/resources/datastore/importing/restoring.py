"""Restoring a JSON Lines backup: check all of it, plan each line, then write."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from ....core.callbacks import run_callback
from ....errors import ValidationError
from ....formats.csv.encodings import codec_name
from ....formats.jsonl.reader import BackupReader, Record
from ....models.csv import CsvContents, CsvImportResult, CsvRow
from ....models.items import Item
from ....paging.pager import AsyncPager
from ....transfers.disk import on_disk
from ...base import Scope
from ...items.bulk_run import Run, running
from ...items.create import creator
from ...items.plan import Batches, Match, planned
from ...items.reads import search
from ...items.upsert import key_fields
from ..exporting.backup import optional_path
from ..status_routes import StatusRoutes
from .restore_plan import RestorePlan, Step
from .restore_run import Restore

_IN_MEMORY = 4 * 2**20  # bytes of records, before they go to the disk
_ROWS_PER_CALL = 1000
_FOR_TABLES = ("sheet", "decimal", "date_order", "empty", "unescape")


async def restore(
    scope: Scope,
    file: IO[bytes],
    *,
    key: str | Sequence[str] | None,
    attachments: object,
    idempotent: bool,
    confirm_within: float,
    options: Mapping[str, Any],
) -> CsvImportResult:
    """Write a backup's lines."""
    bulk: Any = {**options, "raise_on_error": False}
    async with running(scope, "import_file", bulk, result=CsvImportResult) as run:
        result = run.result
        assert isinstance(result, CsvImportResult)
        sender = await creator(
            run.scope, {}, reserving=idempotent, confirm_within=confirm_within, return_row=True
        )
        async with _planned(run, file, key, attachments, options) as (plan, reader):
            result.left_alone = reader.ignored
            await Restore(run, plan, sender).send(options.get("on_progress"))
        if options.get("raise_on_error", True) and not result.ok:
            raise run.failure()
    return result


async def preview(
    scope: Scope,
    file: IO[bytes],
    *,
    key: str | Sequence[str] | None,
    attachments: object,
    options: Mapping[str, Any],
    on_rows: Callable[[Sequence[CsvRow]], object] | None = None,
) -> CsvContents:
    """What `restore` would do, after all of its checks."""
    rows: list[CsvRow] = []
    async with (
        running(scope, "preview_import", {}) as run,
        _planned(run, file, key, attachments, options) as (plan, reader),
    ):
        for count, step in enumerate(plan, 1):
            rows.append(_row(step, plan))
            if on_rows and (len(rows) == _ROWS_PER_CALL or count == len(plan)):
                await run_callback(on_rows, rows)
                rows = []
    return CsvContents(
        rows=tuple(rows),
        columns=reader.columns,
        left_alone=reader.ignored,
        header_line=0,
        encoding="utf-8",
    )


@asynccontextmanager
async def _planned(
    run: Run,
    file: IO[bytes],
    key: str | Sequence[str] | None,
    attachments: object,
    options: Mapping[str, Any],
) -> AsyncIterator[tuple[RestorePlan, BackupReader]]:
    _refuse_unused(options)
    scope, schema = run.scope, await run.scope.schema()
    keys = [] if key is None else [f.display_id for f in schema.or_refuse(key_fields, key)]
    reader = BackupReader(
        schema,
        options.get("columns") or {},
        keys,
        options.get("skip_lines") or (),
        optional_path(attachments, "attachments"),
    )
    inward = {
        name
        for name, field in schema.fields.items()
        if field.type == "dslookup" and field.lookup_datastore_id in (None, (await scope.ids())[1])
    }
    async with AsyncExitStack() as stack:
        spool = stack.enter_context(SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        routes = StatusRoutes(scope, schema, options.get("status_actions") or ())
        records = Batches[Record](spool)
        plan = RestorePlan(scope, schema, Batches(spool), inward, routes)
        batches = reader.batches(file)
        while batch := await on_disk("read the file", next, batches, None):
            plan.note(batch)
            records.add(batch)
        by_id = key is not None and not keys
        if by_id and not reader.lines and reader.columns:
            raise ValidationError("no line has an i_id, so it cannot be the key")
        plan.follow(reader)
        if key is None:
            await _require_empty(scope)
            for batch in records:
                await plan.add([(record, None) for record in batch], by_id=False)
        else:
            matched = Batches[tuple[Record, Item | None]](spool)
            await stack.enter_async_context(_matching(run, plan, records, key, matched))
            for matches in matched:
                await plan.add(matches, by_id=by_id)
        await plan.check(reader)
        if key is None:
            run.lines.extend(step.record.line for step in plan)
        yield plan, reader


def _matching(
    run: Run,
    plan: RestorePlan,
    records: Batches[Record],
    key: str | Sequence[str],
    matched: Batches[tuple[Record, Item | None]],
) -> AbstractAsyncContextManager[object]:
    """Find each line's item. Until the block ends, no other upsert of the client takes its keys."""
    unmatched = (record for batch in records for record in batch)

    async def rows() -> AsyncIterator[list[tuple[int, dict[str, Any]]]]:
        for batch in records:
            yield [(record.line, {**record.values, "i_id": record.id}) for record in batch]

    async def inspect(matches: Sequence[Match]) -> None:
        pairs = [(next(unmatched), match.item) for match in matches]
        for record, item in pairs:
            if item and record.id in plan.new_ids:
                plan.new_ids[record.id] = item.id
        matched.add(pairs)

    return planned(run, rows(), key=key, inspect=inspect)


async def _require_empty(scope: Scope) -> None:
    pager: AsyncPager[Item] = search(scope, None)
    if await pager.first() is not None:
        raise ValidationError(
            f"{scope.datastore!r} already has items, which a restore could double. Restore into an "
            "empty datastore, or give key= to update the items that match. Nothing was written"
        )


def _refuse_unused(options: Mapping[str, Any]) -> None:
    for name in _FOR_TABLES:
        if options.get(name) not in (None, (), []):
            raise ValidationError(f"the file is JSON Lines, so {name}= does not apply")
    if not codec_name(options.get("encoding") or "utf-8").startswith("utf-"):
        raise ValidationError("the file is JSON Lines, which is always UTF-8; leave out encoding=")


def _row(step: Step, plan: RestorePlan) -> CsvRow:
    record, status = step.record, plan.routes.field
    values = record.values | {n: [str(f.path) for f in files] for n, files in record.files.items()}
    if status and record.status:
        values[status.display_id] = plan.routes.labels[record.status]
    changes = () if step.action == "create" else step.changes
    return CsvRow(line=record.line, values=values, action=step.action, id=step.id, changes=changes)

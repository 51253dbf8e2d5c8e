"""Importing a file, item by item."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from anyio import to_thread

from ...formats.sheet import CsvOptions, Sheet
from ...models.bulk import OUTCOMES, BulkResult
from ...models.csv import CsvContents, CsvImportResult
from ...transfers.text_files import CsvSource, read_csv_source
from ..base import Scope, refuse_unknown
from ..items.bulk import plan_create, upsert
from ..items.bulk_run import BulkOptions, Run
from ..items.create import creator
from ..items.upsert import key_fields, match_rows


class CsvImportOptions(BulkOptions, CsvOptions, total=False):
    """The keyword arguments of `BulkOptions` and `CsvOptions` together."""


async def read_csv(
    scope: Scope, source: CsvSource, key: str | Sequence[str] | None, options: CsvOptions
) -> CsvContents:
    """The typed rows, after every check that an import makes."""
    refuse_unknown(options, CsvOptions)
    contents = await _contents(scope, source, key, options)
    if key is not None:
        run = Run(scope.session, "read_csv", {}, [row.line for row in contents.rows])
        await match_rows(scope, run, [row.values for row in contents.rows], key)
    return contents


async def import_csv(
    scope: Scope,
    source: CsvSource,
    key: str | Sequence[str] | None,
    idempotent: bool,
    confirm_within: float,
    options: CsvImportOptions,
) -> CsvImportResult:
    """Write a file's rows."""
    refuse_unknown(options, CsvImportOptions)
    contents = await _contents(scope, source, key, options)
    rows = [row.values for row in contents.rows]
    run = Run(scope.session, "import_csv", options, [row.line for row in contents.rows])
    run.result = result = _as_import_result(run.result, contents)
    sender = await creator(scope, {}, reserving=idempotent, confirm_within=confirm_within)
    if key is None:
        await run.each(rows, partial(plan_create, sender), "create")
    else:
        await upsert(sender, run, rows, key, {})
    return result


async def _contents(
    scope: Scope, source: CsvSource, key: str | Sequence[str] | None, options: CsvOptions
) -> CsvContents:
    """The file, held against a fresh schema."""
    data, schema = await read_csv_source(source), await scope.fresh_schema()
    keys = [] if key is None else [f.display_id for f in schema.or_refuse(key_fields, key)]
    return await to_thread.run_sync(
        lambda: Sheet(data, schema, options, keys).contents(), abandon_on_cancel=True
    )


def _as_import_result(result: BulkResult, contents: CsvContents) -> CsvImportResult:
    if not isinstance(result, CsvImportResult):
        # It may be the caller's `into`, which goes on filling because the lists are shared.
        result.total = len(contents.rows)
        result = CsvImportResult(**{name: getattr(result, name) for name in OUTCOMES})
    result.left_alone = contents.left_alone
    return result

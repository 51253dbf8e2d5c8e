"""Exporting a search to a file."""

from __future__ import annotations

import os
from collections.abc import AsyncIterable, Callable, Sequence
from contextlib import aclosing
from functools import partial
from typing import Any

from attrs import evolve

from ....core.callbacks import require_callback, run_callback
from ....errors import ConflictError, ValidationError
from ....filters import Filter
from ....formats.csv.encodings import codec_name
from ....formats.export_formats import BINARY, WRITERS, check_export_options, choose_format
from ....formats.jsonl.writer import why_not_restored
from ....formats.options import Format
from ....formats.table.column_names import ID_COLUMNS, Headers, column_names, require_headers
from ....formats.table.headers import why_left_alone
from ....formats.table.writers import ExportLayout, ExportWriter
from ....models._codecs import codec_of
from ....models._data import Numbers
from ....models._derived import why_derived
from ....models._schema import Schema
from ....models.csv import CsvExportResult
from ....models.fields import DerivedField, Field, ItemRef
from ....models.items import Item
from ....paging.pager import AsyncPager
from ....paging.sources import RawPage
from ....transfers.disk import is_text, on_disk, path_of
from ....transfers.streaming import OnProgress
from ....transfers.targets import FileTarget, atomic_output
from ....transfers.text_files import CsvTarget, binary_target
from ...base import Scope, require_many
from ...items.query import ITEM_LIST, ItemQuery, find_by_id
from ...items.reads import search
from ...items.selection import select
from .backup import BackupCompleter, make_folder, optional_path
from .cursor_file import check_cursor_file, stored_changes

_WRITING = "write a temporary file"


async def export(
    scope: Scope,
    target: CsvTarget,
    where: Filter | None = None,
    *,
    format: Format | None = None,
    ids: bool = False,
    attachments: str | os.PathLike[str] | None = None,
    headers: Headers = "ids",
    numbers: Numbers = "auto",
    fields: Sequence[str] | None = None,
    order_by: str | Sequence[str] = (),
    limit: int | None = None,
    cursor_file: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    on_progress: OnProgress | None = None,
    recover: bool = True,
    completer: BackupCompleter | None = None,
) -> CsvExportResult:
    """Write a search to a file.

    Args:
        recover: Hold an ordered or limited result in memory, so that it survives others' writes.
        completer: For a backup, one to use in place of the usual one.
    """
    require_callback(on_progress, "on_progress")
    require_headers(headers)
    name = path_of(target) or path_of(getattr(target, "name", None))
    form = choose_format(name, format)
    check_export_options(form, encoding, headers, numbers, attachments)
    if form in BINARY and is_text(target):
        raise ValidationError(f"{form} is a binary format; open the file with 'wb'")
    is_backup = form == "jsonl"
    folder = optional_path(attachments, "attachments")
    if cursor_path := optional_path(cursor_file, "cursor_file"):
        await check_cursor_file(cursor_path, name, is_ordered=bool(order_by) or limit is not None)
    encoding = "utf-8" if is_backup else encoding and codec_name(encoding)
    file, encoding = await binary_target(target, encoding)

    whole = await scope.fresh_schema()
    schema = whole if fields is None else await _selected(scope, whole, fields)
    names = [*schema.readers]
    chosen = [schema.fields[name] for name in names]
    ids = bool(ids) or is_backup
    header = [*ID_COLUMNS * ids, *column_names(schema, names, headers)]
    layout = ExportLayout(chosen, header, ids, encoding, numbers)
    completer = (completer or BackupCompleter(scope, folder)) if is_backup else None
    reading: dict[str, Any] = {
        "fields": None if fields is None else names,
        "include_lookups": is_backup and any(codec_of(f).refers_to is ItemRef for f in chosen),
    }
    write = partial(_write, file, WRITERS[form], completer, limit, on_progress)
    if folder is not None:
        await make_folder(folder)

    if cursor_path is None:
        pager: AsyncPager[Item] = search(scope, where, order_by=order_by, limit=limit, **reading)
        async with pager:
            count = await write(layout, pager._raw_pages(recover=recover))
    else:
        async with stored_changes(scope, cursor_path, where, **reading) as changes:
            layout = evolve(layout, steady=not changes._keeps_old_types)
            async with aclosing(changes._raw_pages()) as pages:
                count = await write(layout, pages)

    why = partial(why_not_restored, files=folder is not None) if is_backup else why_left_alone
    return CsvExportResult(
        rows=count, columns=(*ID_COLUMNS * ids, *names), left_alone=_left_alone(chosen, whole, why)
    )


async def export_csv(
    scope: Scope,
    target: CsvTarget,
    where: Filter | None,
    *,
    order_by: str | Sequence[str],
    fields: Sequence[str] | None,
    encoding: str | None,
    on_progress: OnProgress | None,
) -> CsvExportResult:
    """Stream a search to a CSV file, whatever its name."""
    return await export(
        scope,
        target,
        where,
        format="csv",
        order_by=order_by,
        fields=fields,
        encoding=encoding,
        on_progress=on_progress,
        recover=False,
    )


async def search_csv(scope: Scope, where: Filter | None, order_by: str | Sequence[str]) -> bytes:
    """The server's own CSV of a search."""
    query: ItemQuery[Item] = ItemQuery(scope, where, order_by, extra={"format": "csv"})
    condition, body = await query.prepare()
    if condition is False:
        return b""
    reply = await scope.send(ITEM_LIST, json={**body, "page": 1, "per_page": 0})
    if reply.content[:100].lstrip().startswith((b"{", b"<")):
        reply.json()
        raise reply.unreadable("the reply is JSON, not CSV. Use export_csv")
    return reply.content


async def _write(
    file: FileTarget,
    kind: type[ExportWriter],
    completer: BackupCompleter | None,
    limit: int | None,
    on_progress: OnProgress | None,
    layout: ExportLayout,
    pages: AsyncIterable[RawPage],
) -> int:
    count, opened = 0, list[ExportWriter]()
    try:
        await on_disk(_WRITING, lambda: opened.append(kind(layout)))  # it may import a library
        [writer] = opened
        async with atomic_output(file) as output:
            async for page in pages:
                _require_fields(layout.fields, page.schema)
                total = page.total if limit is None else page.total and min(limit, page.total)
                writer.expect(max(total or 0, count + len(page.rows)))
                rows = await completer.complete(page, layout.fields) if completer else page.rows
                render = partial(writer.page, rows, page.schema)
                await output.write(render() if writer.is_quick else await on_disk(_WRITING, render))
                count += len(rows)
                if on_progress and rows:
                    await run_callback(on_progress, count, total)
            rest = writer.finish()
            while chunk := await on_disk(_WRITING, next, rest, b""):
                await output.write(chunk)
    finally:
        for writer in opened:
            await on_disk(_WRITING, writer.close)
    return count


def _left_alone(
    fields: Sequence[Field], whole: Schema, why: Callable[[Field], str | None]
) -> dict[str, str]:
    """The columns that an import would not write, with the reasons."""
    reasons = {
        f.display_id: why_derived(f.display_id, whole) if isinstance(f, DerivedField) else why(f)
        for f in fields
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _require_fields(fields: Sequence[Field], schema: Schema) -> None:
    for field in fields:
        now = schema.fields.get(field.display_id)
        if now is None or now.type != field.type:
            raise ConflictError(
                f"field {field.display_id!r} went away or changed during the export; try again"
            )


async def _selected(scope: Scope, whole: Schema, fields: Sequence[str]) -> Schema:
    """The schema of just these columns."""
    selection = await select(scope, [*require_many(fields, "fields")])
    _, schema = await selection.widen((), whole.only(selection.fetched), find_by_id)
    if not 0 < len(selection.names) == len(schema.readers):
        raise ValidationError("fields must name at least one field that holds values, each once")
    return schema

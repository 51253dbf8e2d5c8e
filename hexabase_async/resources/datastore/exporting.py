"""Exporting a search to a file."""

from __future__ import annotations

from collections.abc import (
    Sequence,
)

from anyio import to_thread

from ...core.callbacks import require_callback, run_callback
from ...errors import ConflictError, DecodeError, ValidationError
from ...filters import Filter
from ...formats.cells import formatter
from ...formats.csv_writer import TableWriter
from ...formats.formulas import protect
from ...formats.headers import why_left_alone
from ...models._schema import Schema
from ...models.csv import CsvExportResult
from ...models.fields import Field
from ...models.items import Item
from ...paging.pager import AsyncPager
from ...transfers.streaming import OnProgress
from ...transfers.targets import atomic_output
from ...transfers.text_files import CsvTarget, binary_target
from ..base import Scope, require_many
from ..items.query import ITEM_LIST, ItemQuery
from ..items.reads import details, search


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
    """Stream a search to a CSV file."""
    require_callback(on_progress, "on_progress")
    pager: AsyncPager[Item] = search(scope, where, order_by=order_by)
    file, encoding = await binary_target(target, encoding)
    schema = await scope.fresh_schema()
    chosen = schema.or_refuse(_chosen, fields)
    formats = [(field.display_id, formatter(field, schema)) for field in chosen]
    writer, count = TableWriter([protect(name) for name, _ in formats], encoding), 0

    def render(items: Sequence[Item]) -> bytes:
        if gone := [name for name, _ in formats if name not in items[0]]:
            raise ConflictError(f"field {gone[0]!r} went away during the export; try again")
        rows = [[write(item[name]) for name, write in formats] for item in items]
        return b"".join(
            writer.row(cells, f"row {number} (item {item.id})")
            for number, (item, cells) in enumerate(zip(items, rows, strict=True), count + 2)
        )

    async with pager, atomic_output(file) as output:
        header = writer.start()  # held back, so that a refused search writes nothing
        async for page in pager.pages():
            try:
                chunk = await to_thread.run_sync(render, page)
            except DecodeError:
                chunk = render([await _readable(scope, item, chosen) for item in page])
            await output.write(header + chunk)
            header, count = b"", count + len(page)
            if on_progress:
                await run_callback(on_progress, count, page.total)
        await output.write(header)
    reasons = {field.display_id: why_left_alone(field) for field in chosen}
    return CsvExportResult(
        rows=count,
        columns=tuple(reasons),
        left_alone={name: reason for name, reason in reasons.items() if reason},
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


async def _readable(scope: Scope, item: Item, fields: Sequence[Field]) -> Item:
    """The item, or its details where its row cannot tell commas from labels that hold them."""
    try:
        for field in fields:
            if field.type == "checkbox":
                item[field.display_id]
    except DecodeError:
        return await details(scope, item)
    return item


def _chosen(names: Sequence[str] | None, schema: Schema) -> list[Field]:
    fields = [schema.field(n) for n in require_many(names, "fields")] if names is not None else None
    readable = [schema.fields[name] for name in schema.readers]
    if fields is not None and not 0 < len(fields) == len(set(fields) & set(readable)):
        raise ValidationError("fields must name at least one field that holds values, each once")
    return fields or readable

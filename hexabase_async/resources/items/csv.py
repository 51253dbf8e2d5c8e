"""Importing and exporting CSV, item by item."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

from anyio import to_thread

from ...core.callbacks import require_callback, run_callback
from ...errors import ConflictError, DecodeError, ValidationError
from ...filters import Filter
from ...models._choices import UnknownName
from ...models._schema import Schema
from ...models.bulk import OUTCOMES, BulkResult
from ...models.csv import CsvContents, CsvExportResult, CsvImportResult
from ...models.fields import Field
from ...models.items import Item
from ...tabular.cells import formatter
from ...tabular.columns import why_left_alone
from ...tabular.formulas import protect
from ...tabular.sheet import CsvOptions, Sheet
from ...tabular.writer import TableWriter
from .._base import refuse_unknown, require_many
from .._csv import (
    CsvSource,
    CsvTarget,
    binary_target,
    read_csv_source,
)
from .._transfer import OnProgress, atomic_output
from .bulk import BulkWrites, plan_create, upsert
from .query import ITEM_LIST, ItemQuery
from .runner import BulkOptions, Run, accounted
from .senders import CONFIRM_SECONDS, creator
from .upsert import key_fields, match_rows


class CsvImportOptions(BulkOptions, CsvOptions, total=False):
    """The keyword arguments of `BulkOptions` and `CsvOptions` together."""


class CsvTransfers(BulkWrites):
    """The methods of a datastore that read and write CSV."""

    __slots__ = ()

    async def read_csv(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        **options: Unpack[CsvOptions],
    ) -> CsvContents:
        """A dry run of `import_csv`: the typed rows, after all of its checks. Nothing is written.

        Raises:
            ValidationError: `import_csv` would refuse the file.
        """
        refuse_unknown(options, CsvOptions)
        contents = await self._read_csv(source, key, options)
        if key is not None:
            run = Run(self._scope.session, "read_csv", {}, [row.line for row in contents.rows])
            await match_rows(self._scope, run, [row.values for row in contents.rows], key)
        return contents

    @accounted
    async def import_csv(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[CsvImportOptions],
    ) -> CsvImportResult:
        """Write a file's rows as `create_many` does, or as `upsert_many` does given a `key`.

        The whole file is read and checked first. An empty cell clears its field, and a time with
        no offset is in the client's time zone. Status, users, lookup, file and computed columns
        are not written; the result lists them in `left_alone`.

        Args:
            source: A path, bytes or an open file.

        Raises:
            ValidationError: Something is unknown or ambiguous; it names the line and the column.
                Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome and line.
        """
        refuse_unknown(options, CsvImportOptions)
        contents = await self._read_csv(source, key, options)
        rows = [row.values for row in contents.rows]
        run = Run(self._scope.session, "import_csv", options, [row.line for row in contents.rows])
        run.result = result = _as_import_result(run.result, contents)
        sender = await creator(self._scope, {}, reserving=idempotent, confirm_within=confirm_within)
        if key is None:
            await run.each(rows, partial(plan_create, sender), "create")
        else:
            await upsert(sender, run, rows, key, {})
        return result

    async def export_csv(
        self,
        target: CsvTarget,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        fields: Sequence[str] | None = None,
        encoding: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> CsvExportResult:
        """Stream a search to a file that Excel opens and `import_csv` reads back the same.

        Text that a spreadsheet would run as a formula gets an apostrophe before it.

        Args:
            target: A path, which changes only if all goes well, or an open file, left open.
            fields: The display ids of the columns. By default, every field.
            encoding: By default UTF-8 with a byte-order mark, or a text-mode file's own.
            on_progress: Called after each page with the rows written and the total, if known.

        Raises:
            ValidationError: A character would not come back the same from `encoding`.
        """
        require_callback(on_progress, "on_progress")
        pager = self.search(where, order_by=order_by)
        file, encoding = await binary_target(target, encoding)
        schema = await self._scope.fresh_schema()
        chosen = _or_refuse(_chosen, fields, schema)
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
                    chunk = render([await self._readable(item, chosen) for item in page])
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

    async def search_csv(
        self, where: Filter | None = None, *, order_by: str | Sequence[str] = ()
    ) -> bytes:
        """The server's own CSV of a search, untouched, from one request.

        The vendor publishes neither its encoding nor its layout. It has no total, so a result cut
        short cannot be detected, and formulas are not defused: prefer `export_csv`.
        """
        query: ItemQuery[Item] = ItemQuery(self._scope, where, order_by, extra={"format": "csv"})
        condition, body = await query.prepare()
        if condition is False:
            return b""
        reply = await self._scope.send(ITEM_LIST, json={**body, "page": 1, "per_page": 0})
        if reply.content[:100].lstrip().startswith((b"{", b"<")):
            reply.json()
            raise reply.unreadable("the reply is JSON, not CSV. Use export_csv")
        return reply.content

    async def _read_csv(
        self, source: CsvSource, key: str | Sequence[str] | None, options: CsvOptions
    ) -> CsvContents:
        data, schema = await read_csv_source(source), await self._scope.fresh_schema()
        keys = [] if key is None else [f.display_id for f in _or_refuse(key_fields, key, schema)]
        return await to_thread.run_sync(
            lambda: Sheet(data, schema, options, keys).contents(), abandon_on_cancel=True
        )

    async def _readable(self, item: Item, fields: Sequence[Field]) -> Item:
        """The item, or its details where its row cannot tell commas from labels that hold them."""
        try:
            for field in fields:
                if field.type == "checkbox":
                    item[field.display_id]
        except DecodeError:
            return await self.details(item)
        return item


def _or_refuse(
    find: Callable[[Any, Schema], list[Field]], names: object, schema: Schema
) -> list[Field]:
    try:
        return find(names, schema)
    except UnknownName as unknown:
        raise unknown.final() from None


def _chosen(names: Sequence[str] | None, schema: Schema) -> list[Field]:
    fields = [schema.field(n) for n in require_many(names, "fields")] if names is not None else None
    readable = [schema.fields[name] for name in schema.readers]
    if fields is not None and not 0 < len(fields) == len(set(fields) & set(readable)):
        raise ValidationError("fields must name at least one field that holds values, each once")
    return fields or readable


def _as_import_result(result: BulkResult, contents: CsvContents) -> CsvImportResult:
    if not isinstance(result, CsvImportResult):
        # It may be the caller's `into`, which goes on filling because the lists are shared.
        result.total = len(contents.rows)
        result = CsvImportResult(**{name: getattr(result, name) for name in OUTCOMES})
    result.left_alone = contents.left_alone
    return result

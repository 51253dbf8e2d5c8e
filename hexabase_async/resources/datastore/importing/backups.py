"""The plan for one datastore's JSON Lines backup."""

from __future__ import annotations

from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from attrs import evolve

from ...._messages import Message, message_of, option
from ....core.tasks import in_thread, map_concurrently
from ....errors import (
    BulkError,
    ConflictError,
    PartialFailureError,
    ValidationError,
)
from ....formats.csv.encodings import codec_name
from ....formats.jsonl.reader import BackupReader
from ....formats.table.sheet import NumberedRows
from ....models._schema import Schema
from ....models._text import show
from ....models.bulk import OUTCOMES, BulkResult
from ....models.csv import CsvContents
from ....models.fields import Field, FileRef, ItemRef
from ....models.items import Item
from ....transfers.disk import on_disk
from ....transfers.spool import Spool
from ...base import Values
from ...items.bulk_run import BulkOptions, BulkRun, Job
from ...items.plan import KeptBatches, MatchedRows, Step
from ...items.reads import search
from ...items.upsert import InputRow, read_row
from ..exporting.backup import optional_path
from ..status_routes import StatusRoutes
from .file_plan import FilePlan
from .restorer import LineWork, Restorer

_FOR_TABLES = ("sheet", "decimal", "date_order", "empty", "unescape")


class RestorePlan(FilePlan):
    """A lookup to an item that does not exist yet waits for a second round of writes."""

    def contents(self) -> CsvContents:
        read, ignored = self._reader.columns, self._reader.ignored
        return CsvContents(
            rows=(), columns=read, left_alone=ignored, header_line=0, encoding="utf-8"
        )

    async def write(self) -> BulkResult:
        """However it ends, a line that is only partly restored is `partial`."""
        run, second = self._run, BulkResult()
        try:
            await self._send_rounds(second)
        except BulkError as error:
            self._settle(second)
            raise run.failure() from error.__cause__
        finally:
            self._settle(second)
        if self._options.get("raise_on_error", True) and not run.result.ok:
            raise run.failure()
        return run.result

    async def _open(self, spool: Spool, as_read: Schema) -> Iterator[NumberedRows]:
        scope, schema, options = self._run.scope, self._schema, self._options
        _refuse_unused(options)
        inward = [
            name
            for name, field in schema.fields.items()
            if schema.codecs[name].refers_to is ItemRef
            and field.lookup_datastore_id in (None, (await scope.ids())[1])
        ]
        routes = StatusRoutes(scope, schema, options.get("status_actions") or ())
        self._restorer = Restorer(self._sender, schema, routes, inward, {})
        self._left: dict[int, LineWork] = {}  # by line, for the second round
        folder = optional_path(options["attachments"], "attachments")
        if folder and not await on_disk(f"read {str(folder)!r}", folder.is_dir):
            raise ValidationError(option("attachments") + f" names no folder: {show(str(folder))}")
        self._reader = BackupReader(as_read, options, self._key_names, folder)
        return self._reader.rows(await in_thread(spool.file))

    def _refuse(self, line: int, name: str, reason: str) -> None:
        self._reader.refuse_field(line, name, reason)

    async def _checked(self, found: AsyncIterator[MatchedRows]) -> AsyncGenerator[MatchedRows]:
        """A lookup may point to a later line, so all lines are matched before one is compared."""
        restorer, batches, count = self._restorer, KeptBatches[MatchedRows](self._waiting), 0
        async for batch in found:
            if self._key is None:
                batch = batch._replace(
                    rows=[read_row([], r.values, self._schema) for r in batch.rows]
                )
            for index, row in enumerate(batch.rows, count):
                restorer.note_targets(self._run.lines[index], row.values)
            batches.add([batch])
            count += len(batch.rows)
        await self._require_place()
        self._follow_lookups(batches)
        for (batch,) in batches:
            yield await self._comparable(batch)

    async def _require_place(self) -> None:
        scope = self._run.scope
        if self._key is not None:
            if not (self._key_names or self._reader.lines) and self._reader.columns:
                raise ValidationError("no line has an i_id, so it cannot be the key")
        elif self._run.lines and await search(scope, None, limit=1).all():
            raise ValidationError(
                f"{scope.datastore!r} already has items, which a restore could double. Restore "
                "into an empty datastore, or give "
                + option("key")
                + " to update the items that match. Nothing was written"
            )

    def _follow_lookups(self, batches: KeptBatches[MatchedRows]) -> None:
        """Find the lines that lookups point to, and the item of each that has one."""
        restorer, new_ids = self._restorer, self._restorer.new_ids
        for name in restorer.inward:
            new_ids.update(dict.fromkeys(restorer.targets[name].keys() & self._reader.lines.keys()))
        self._reader.lines.clear()
        for (batch,) in batches if new_ids else ():
            for row, items in zip(batch.rows, batch.found, strict=True):
                if items and row.id in new_ids:
                    new_ids[row.id] = items[0].id

    async def _comparable(self, batch: MatchedRows) -> MatchedRows:
        """The batch with exact items, and with the files that these still have marked."""
        restorer, stored = self._restorer, [item for items in batch.found for item in items]
        if not stored:
            return batch
        exact = await restorer.exact(stored, self._reader.columns.values())
        found = [[exact[item.id] for item in items if item.id in exact] for items in batch.found]

        async def marked(match: tuple[InputRow, list[Item]]) -> InputRow:
            row, items = match
            values = await restorer.keeping_files(row.values, items[0]) if items else row.values
            return row._replace(values=values)

        limit = self._run.scope.session.settings.max_concurrency
        rows = await map_concurrently(marked, [*zip(batch.rows, found, strict=True)], limit)
        return MatchedRows(batch.fields, rows, found)

    def _differences(self, values: Values, item: Item | None, schema: Schema) -> Values:
        return self._restorer.differences(values, item)

    def _encoded(self, changes: Values, row: InputRow, item: Item | None, schema: Schema) -> Values:
        """Ids of lookups and files come only with the writes, so nothing is encoded yet."""
        work = LineWork(0, row.id, changes)
        if item is not None:
            work = LineWork(
                0, row.id, changes, item.id, item.rev_no, self._restorer.routes.of(item)
            )
        return work._asdict()

    async def add(self, matches: MatchedRows) -> list[Step]:
        lines, steps = self._next_lines(len(matches.rows)), await super().add(matches)
        for line, step in zip(lines, steps, strict=True):
            if step.item:
                self._restorer.note_move(LineWork(**{**step.item, "line": line}))
        return steps

    def _step(self, fields: list[Field], row: InputRow, items: list[Item], schema: Schema) -> Step:
        if self._key is None:  # its i_id is only for the lookups
            changes = self._differences(row.values, None, schema)
            return Step("create", item=self._encoded(changes, row, None, schema))
        step = super()._step(fields, row, items, schema)
        if not isinstance(step.error, ConflictError):
            return step
        message = Message(
            f"item {step.id} has changed since the backup: it is at revision {items[0].rev_no}, "
            f"not {row.rev_no}",
            advice="To overwrite the change, give " + option("columns", {"rev_no": None}),
        )
        return step._replace(error=ConflictError(message, item_id=step.id))

    async def _finish(self) -> None:
        await self._restorer.check_moves(self._refuse)
        for line, name, _, reason in await self._restorer.dangling():
            self._refuse(line, name, reason)
        self._reader.problems.check()

    def _shown(self, values: Values) -> Values:
        shown = dict(values)
        for name, value in values.items():
            if (codec := self._schema.codecs[name]).refers_to is FileRef:
                shown[name] = [str(file.path) for file in value]
            elif codec.is_status:
                shown[name] = self._restorer.routes.labels[value]
        return shown

    async def _send(self, step: Step, job: Job) -> None:
        if left := await self._restorer.write(
            LineWork(**{**(step.item or {}), "line": job.line}), job
        ):
            self._left[left.line] = left

    async def _send_rounds(self, second: BulkResult) -> None:
        run, on_progress = self._run, self._options.get("on_progress")
        try:
            await run.send(self)
        except BulkError as error:
            if error.__cause__:  # the run was stopped
                raise
        if self._left and not run.result.unsent:
            report = (lambda _: on_progress(run.result)) if on_progress else None
            options = BulkOptions(on_progress=report, raise_on_error=False, into=second)
            again = BulkRun(run.scope.session, "import_file", options)
            again.lines.extend(self._left)
            rest = self._left.values()
            await again.send([Job("update", w.item_id, partial(self._send_rest, w)) for w in rest])

    async def _send_rest(self, work: LineWork, job: Job) -> None:
        await self._restorer.write_rest(work, job)
        del self._left[work.line]

    def _settle(self, second: BulkResult) -> None:
        """Move each line that was begun and not finished to the list that says so."""
        result, begun = self._run.result, self._restorer.begun
        unfinished = {*begun, *self._left}
        causes = {entry.line: entry.error for name in OUTCOMES for entry in getattr(second, name)}
        moved = []
        for name in OUTCOMES if unfinished else ():
            entries = getattr(result, name)
            moved += [entry for entry in entries if entry.line in unfinished]
            entries[:] = [entry for entry in entries if entry.line not in unfinished]
        for entry in moved:
            cause = entry.error or causes.get(entry.line)
            error = PartialFailureError(
                "its files, lookups or status were not all restored: "
                + (message_of(cause) if cause else "the run stopped first"),
                item_id=begun.get(entry.line, entry.id),
            )
            result.partial.append(evolve(entry, id=error.item_id, error=error))
        result.partial.sort(key=attrgetter("index"))
        begun.clear()
        self._left.clear()


def _refuse_unused(options: Mapping[str, Any]) -> None:
    for name in _FOR_TABLES:
        if options.get(name) not in (None, (), []):
            raise ValidationError("the file is JSON Lines, so " + option(name) + " does not apply")
    if not codec_name(options.get("encoding") or "utf-8").startswith("utf-"):
        raise ValidationError(
            "the file is JSON Lines, which is always UTF-8; leave out " + option("encoding")
        )

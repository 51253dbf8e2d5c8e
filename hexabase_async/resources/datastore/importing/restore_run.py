"""The writes of a restore. One line can need several: its values, files, lookups and status."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any

from attrs import evolve

from ....errors import BulkError, ConflictError, HexabaseError, NotFoundError, PartialFailureError
from ....formats.jsonl.reader import SavedFile
from ....models.bulk import OUTCOMES, BulkResult
from ....models.fields import FileRef
from ....models.items import Item
from ....transfers.streaming import open_upload
from ...items.bulk_run import BulkOptions, Job, Run
from ...items.create import Creator
from ...items.reads import get
from ...items.update import send_update
from ..uploads import after_storing, store
from .restore_plan import RestorePlan, Step

_FORCE = {"is_force_update": True}


class Restore:
    """A plan's jobs. A lookup to an item that does not exist yet waits for a second round."""

    def __init__(self, run: Run, plan: RestorePlan, creator: Creator) -> None:
        self._run, self._plan, self._creator, self._scope = run, plan, creator, plan.scope
        self._begun: dict[int, str] = {}  # by line: the item is saved, but is not yet whole
        self._waiting: dict[int, Step] = {}  # by line: what is left for the second round

    def __len__(self) -> int:
        return len(self._plan)

    def __iter__(self) -> Iterator[Job]:
        for step in self._plan:
            job = Job("update", step.id, error=_refusal(step))
            if step.action in ("create", "skip"):
                job.action = "create" if step.action == "create" else "skip"
            if step.action in ("create", "update"):
                job.send = partial(self._write, step)
            yield job

    async def send(self, on_progress: Callable[[BulkResult], object] | None) -> None:
        """Write everything. However it ends, a line that is only partly restored is `partial`.

        Args:
            on_progress: The run's own callback, which can also stop the second round.
        """
        result, second = self._run.result, BulkResult()
        report = (lambda _: on_progress(result)) if on_progress else None
        try:
            await self._run.send(self)
            if self._waiting and not result.unsent:
                options = BulkOptions(on_progress=report, raise_on_error=False, into=second)
                run = Run(self._scope.session, "import_file", options)
                run.lines.extend(self._waiting)
                steps = self._waiting.values()
                await run.send([Job("update", s.id, partial(self._write, s)) for s in steps])
        except BulkError as error:  # the callback raised
            self._settle(second)
            raise self._run.failure() from error.__cause__
        finally:
            self._settle(second)

    async def _write(self, step: Step, job: Job) -> None:
        plan, record = self._plan, step.record
        values = {n: plan.target(n, record.values[n]) for n in step.changes if n in record.values}
        later = tuple(n for n, v in values.items() if v is None and record.values[n] is not None)
        if later and record.line in self._waiting:
            raise NotFoundError(f"the line that {later[0]!r} points to was not restored")
        values = {name: value for name, value in values.items() if name not in later}
        item_id, status = step.id, step.status
        if item_id is None:
            item_id, row = await self._creator.send(await self._creator.encode(values))
            job.id = self._begun[record.line] = item_id
            if record.id in plan.new_ids:
                plan.new_ids[record.id] = item_id
            if record.status:
                has_status = isinstance(row, dict) and row.get("status_id") in plan.routes.labels
                item = Item(row, plan.schema) if has_status else await get(self._scope, item_id)
                status = plan.routes.of(item)
            values = {}

        async def save(body: dict[str, Any]) -> None:
            # Scripts can raise the revision, so only a line's first write is checked against it.
            meant = _FORCE if record.line in self._begun else {"rev_no": step.rev_no}
            await send_update(self._scope, item_id, {**meant, **body})
            self._begun[record.line] = item_id

        await self._save_values(step, item_id, values, save)
        if later:  # the status waits too, since it may close the item to changes
            rest = record._replace(values={name: record.values[name] for name in later}, files={})
            self._waiting[record.line] = step._replace(
                record=rest, changes=later, id=item_id, status=status
            )
            return
        for action in (
            await plan.routes.route(status, record.status, item_id) if record.status else ()
        ):
            await save({"action_id": action.id, "item": {}})
        self._begun.pop(record.line, None)
        self._waiting.pop(record.line, None)

    async def _save_values(
        self,
        step: Step,
        item_id: str,
        values: dict[str, Any],
        save: Callable[[dict[str, Any]], Awaitable[None]],
    ) -> None:
        stored: list[FileRef] = []
        with after_storing(stored):
            for name, files in step.record.files.items():
                if name not in step.changes or not (files or step.id):
                    continue
                ids = values[name] = (step.kept or {}).get(name) or [None] * len(files)
                for index, file in enumerate(files):
                    if ids[index] is None:
                        stored.append(await self._upload(item_id, name, file))
                        ids[index] = stored[-1].id
            if values:
                await save({"item": await self._scope.with_schema(lambda s: s.encode(values))})

    async def _upload(self, item_id: str, name: str, file: SavedFile) -> FileRef:
        async with open_upload(
            file.path, filename=file.name, content_type=file.content_type
        ) as upload:
            return await store(self._scope, item_id, self._plan.schema.fields[name], upload)

    def _settle(self, second: BulkResult) -> None:
        """Move each line that was begun and not finished to the list that says so."""
        result, unfinished = self._run.result, {*self._begun, *self._waiting}
        causes = {entry.line: entry.error for name in OUTCOMES for entry in getattr(second, name)}
        moved = []
        for name in OUTCOMES if unfinished else ():
            entries = getattr(result, name)
            moved += [entry for entry in entries if entry.line in unfinished]
            entries[:] = [entry for entry in entries if entry.line not in unfinished]
        for entry in moved:
            cause = entry.error or causes.get(entry.line) or "the run stopped first"
            error = PartialFailureError(
                f"its files, lookups or status were not all restored: {cause}",
                item_id=self._begun.get(entry.line, entry.id),
            )
            result.partial.append(evolve(entry, id=error.item_id, error=error))
        result.partial.sort(key=attrgetter("index"))
        self._begun.clear()
        self._waiting.clear()


def _refusal(step: Step) -> HexabaseError | None:
    if step.action == "conflict":
        return ConflictError(
            f"item {step.id} has changed since the backup: it is at revision {step.rev_no}, not "
            f"{step.record.rev_no}. To overwrite the change, give columns={{'rev_no': None}}",
            item_id=step.id,
        )
    if step.action == "missing":
        message = f"item {step.id} has been deleted, or this user cannot see it"
        return NotFoundError(message, item_id=step.id)
    return None

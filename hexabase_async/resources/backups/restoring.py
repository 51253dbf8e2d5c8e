"""Restoring an application: match, check everything, take up earlier runs, write, report."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import attrs
import orjson
from attrs import evolve, frozen

from ..._messages import Message, message_of, option
from ...core.callbacks import require_callback
from ...core.limiter import background
from ...core.settings import require_seconds
from ...errors import BulkError, HexabaseError, PartialFailureError, ValidationError
from ...formats.table.refusals import refusal
from ...models._codecs import codec_of
from ...models._text import show, suggest
from ...models.backups import Renumbering, RestoreResult
from ...models.workspaces import DatastoreInfo
from ...transfers.disk import on_disk, require_path
from ...transfers.streaming import OnProgress
from ...transfers.targets import atomic_output
from ..base import Scope
from ..datastore.importing.file_plan import IN_MEMORY
from ..datastore.importing.restorer import LineWork
from ..items.query import find_by_id
from ..locator import is_closed_route
from .application import LiveApplication, require_choice
from .destination import Destination
from .journal import Journal
from .manifest import Manifest, data_folder, items_file, read_manifest
from .matching import Allowances, TargetUsers, pair_up
from .recovery import await_late_items, count_other_items, own_items, take_up
from .writing import ApplicationWriter

_ALWAYS = (
    "Links between items, histories with their comments, and access keys are not restored.",
    "Restricted files become ordinary ones.",
    "Items get new ids, and the time and the user of the restore as their stamps.",
    "The scripts and notifications of the create, update and status actions run for each item.",
)
_OTHERS = (
    "Items of {} that came from elsewhere during the restore: {:,}. Check that no script or other "
    "restore has doubled any."
)


@frozen(kw_only=True)
class ApplicationRestore:
    """One call of `restore`, whose arguments these are."""

    app: LiveApplication
    folder: object
    dry_run: bool
    dangling: str
    journal: object
    create_actions: Mapping[str, str] | None
    status_actions: Mapping[str, Collection[str]] | None
    confirm_within: float
    on_progress: OnProgress | None

    async def run(self) -> RestoreResult:
        """Do it all, as bulk work that lets the client's single calls go first."""
        folder = require_path(self.folder, "folder")
        if (manifest := await on_disk(f"read {str(folder)!r}", read_manifest, folder)) is None:
            raise ValidationError(f"{str(folder)!r} holds no finished backup: it has no manifest")
        self._check_arguments(manifest)
        app, datastores = await self.app.find()
        targets = await _matched(manifest, datastores)
        if manifest.id is None:
            return _result(targets, {}, ["The backup has only the schema, and no items."])
        journal = await Journal.of(folder, manifest.id, app.id, self.journal)
        was = background.set(True)
        try:
            async with journal.opened(to_write=not self.dry_run):
                with SpooledTemporaryFile(IN_MEMORY) as waiting:
                    data = data_folder(folder, manifest.id)
                    return await self._restore(manifest, data, targets, journal, waiting)
        finally:
            background.reset(was)

    async def _restore(
        self,
        manifest: Manifest,
        data: Path,
        targets: Sequence[Destination],
        journal: Journal,
        waiting: IO[bytes],
    ) -> RestoreResult:
        present, new_ids = set[str](), dict[str, str | None]()
        for target in targets:
            with _naming(target):
                present |= await own_items(target, journal)
        allowances = await self._allowances(manifest)
        await self._read(data, targets, allowances, new_ids, waiting)
        if not self.dry_run:
            await await_late_items(targets, present, journal, self.confirm_within)
        gone = {target.name: await take_up(target, present, journal) for target in targets}
        present.clear()
        deleted = set[str]().union(*gone.values())
        for target in targets:
            with _naming(target):
                await target.check(allowances.clears, deleted, journal.states)
        notes = [*_notes(manifest, targets, allowances, gone)]
        if self.dry_run:
            due = {t.name: t.saved.items - _restored(t, journal) for t in targets}
            return _result(targets, due, notes)
        writer = ApplicationWriter(journal, new_ids, waiting, self.on_progress)
        await _write_all(writer, targets, notes)
        if journal.is_unfinished:
            await journal.note("finished")
        for target in targets:
            if others := await count_other_items(target, journal):
                notes.append(_OTHERS.format(target.name, others))
        result = _result(targets, writer.created, notes)
        return evolve(result, autonums_file=await _report_autonums(targets, journal))

    def _check_arguments(self, manifest: Manifest) -> None:
        require_choice(self.dry_run, "dry_run", False, True)
        require_choice(self.dangling, "dangling", "raise", "clear")
        require_seconds(self.confirm_within, "confirm_within", zero=True)
        require_callback(self.on_progress, "on_progress")
        names = [saved.display_id for saved in manifest.datastores]
        _require_by_datastore(self.create_actions, "create_actions", names, lists=False)
        _require_by_datastore(self.status_actions, "status_actions", names, lists=True)

    async def _read(
        self,
        data: Path,
        targets: Sequence[Destination],
        allowances: Allowances,
        new_ids: dict[str, str | None],
        waiting: IO[bytes],
    ) -> None:
        for index, target in enumerate(targets):
            create = (self.create_actions or {}).get(target.name)
            moves = (self.status_actions or {}).get(target.name, ())
            with _naming(target):
                await target.prepare(new_ids, create, moves, self.confirm_within)
                await target.read(items_file(data, index, target.name), allowances, waiting)

    async def _allowances(self, manifest: Manifest) -> Allowances:
        missing = frozenset(file.file_id for file in manifest.missing_files)
        members = await self._members() if manifest.users else None
        return Allowances(self.dangling == "clear", members, missing)

    async def _members(self) -> TargetUsers | None:
        try:
            return TargetUsers.of(await self.app.catalog.directory.members())
        except HexabaseError as error:
            if not is_closed_route(error):
                raise
        return None


async def _matched(
    manifest: Manifest, datastores: Sequence[tuple[DatastoreInfo, Scope]]
) -> list[Destination]:
    """The target of each saved datastore. Refuses one that is missing, or lacks a field."""
    scopes = {info.id: scope for info, scope in datastores}
    found = pair_up(manifest.datastores, (info for info, _ in datastores), "id", "display_id")
    if absent := [saved.display_id for saved in manifest.datastores if saved.id not in found]:
        raise refusal([f"the application has no datastore {name!r}" for name in absent])
    targets = {}
    for saved in manifest.datastores:
        scope = scopes[found[saved.id].id]
        targets[saved.id] = Destination(saved, scope, await scope.fresh_schema())
    if wrong := [f"{t.name}: {why}" for t in targets.values() for why in t.match_fields(targets)]:
        raise refusal(wrong)
    return list(targets.values())


def _require_by_datastore(given: Any, name: str, known: list[str], *, lists: bool) -> None:
    def fits(value: object) -> bool:
        if not lists:
            return isinstance(value, str)
        return isinstance(value, list | tuple | set) and all(isinstance(v, str) for v in value)

    if given is not None and not (isinstance(given, Mapping) and all(map(fits, given.values()))):
        wanted = "a list of actions" if lists else "an action"
        raise ValidationError(f"{name} must map each datastore to {wanted}, not {show(given)}")
    for datastore in (given or {}).keys() - known:
        reason = f" names {show(datastore)}, which the backup lacks. {suggest(datastore, known)}"
        raise ValidationError(option(name) + reason)


@contextmanager
def _naming(target: Destination) -> Iterator[None]:
    """Say which datastore a refusal is about."""
    try:
        yield
    except ValidationError as error:
        if error.status:
            raise
        reasons = [problem.message for problem in error.problems] or [message_of(error)]
        raise refusal([f"{target.name}: " + reason for reason in reasons]) from None


def _restored(target: Destination, journal: Journal) -> int:
    return sum(bool(target.restorer.new_ids.get(old_id)) for old_id in journal.ids[target.name])


def _serials(target: Destination) -> list[str]:
    return [field.display_id for field in target.fields.values() if codec_of(field).is_serial]


def _notes(
    manifest: Manifest,
    targets: Sequence[Destination],
    allowances: Allowances,
    gone: Mapping[str, set[str]],
) -> Iterator[str]:
    yield from _ALWAYS
    if serials := [f"{target.name}.{name}" for target in targets for name in _serials(target)]:
        yield f"Autonums are assigned again: {', '.join(serials)}."
    if manifest.users and allowances.members is None:
        yield "This user may not list the workspace's users, so users' ids are written unchecked."
    if manifest.missing_files:
        yield f"Files that the backup lacks are not restored: {len(manifest.missing_files):,}."
    for name, lines in gone.items():
        if count := len(lines):
            yield f"Items of {name} that were restored and then deleted stay deleted: {count:,}."


def _result(
    targets: Sequence[Destination], created: Mapping[str, int], notes: Sequence[str]
) -> RestoreResult:
    return RestoreResult(
        items={target.name: target.saved.items for target in targets},
        created={target.name: created.get(target.name, 0) for target in targets},
        cleared={f"{t.name}.{name}": count for t in targets for name, count in t.cleared.items()},
        notes=tuple(notes),
    )


async def _write_all(
    writer: ApplicationWriter, targets: Sequence[Destination], notes: Sequence[str]
) -> None:
    """Write, and raise `PartialFailureError` unless every line is then wholly restored."""
    try:
        await writer.write(targets)
    except HexabaseError as stop:
        cause = "it stopped: " + (getattr(stop, "stopped_because", None) or message_of(stop))
        error = _unfinished(cause, writer, _result(targets, writer.created, notes))
        raise error from (stop.__cause__ if isinstance(stop, BulkError) else stop)
    if writer.failures:
        cause = f"{writer.failures:,} of its items failed, first at " + writer.problems[0].message
        raise _unfinished(cause, writer, _result(targets, writer.created, notes))


def _unfinished(cause: str, writer: ApplicationWriter, result: RestoreResult) -> HexabaseError:
    message = Message("the restore is not finished: ", cause.rstrip("."), advice="Run it again")
    error = PartialFailureError(message, problems=writer.problems)
    error.result = result
    return error


async def _report_autonums(targets: Sequence[Destination], journal: Journal) -> Path | None:
    """Write each autonum's two values to a file beside the journal."""
    if not (numbered := [target for target in targets if _serials(target)]):
        return None
    path = journal.path.with_suffix(".autonums.jsonl")
    async with atomic_output(path) as output:
        for target in numbered:
            for batch in target.lines():
                for pair in await _renumberings(target, batch, journal):
                    await output.write(orjson.dumps(attrs.asdict(pair)) + b"\n")
    return path


async def _renumberings(
    target: Destination, lines: Sequence[LineWork], journal: Journal
) -> list[Renumbering]:
    names = _serials(target)
    saved = {journal.ids[target.name][str(work.old_id)]: work.changes for work in lines}
    items = await find_by_id(target.scope, list(saved), fields=names)
    return [
        Renumbering(
            datastore=target.name, field=name, item_id=item.id, old=old.get(name), new=item[name]
        )
        for item_id, old in saved.items()
        if (item := items.get(item_id))
        for name in names
    ]

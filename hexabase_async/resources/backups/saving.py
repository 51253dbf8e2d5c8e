"""Backing up an application."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from attrs import define, evolve, field

from ..._messages import Message, option
from ...core.callbacks import require_callback
from ...errors import (
    ConflictError,
    NotFoundError,
    PermissionDeniedError,
    SearchTimeoutError,
    ValidationError,
)
from ...models._codecs import codec_of
from ...models._schema import Row
from ...models.backups import BackupResult, MissingFile
from ...models.fields import Field, FileRef, UserRef
from ...models.items import Item
from ...models.workspaces import DatastoreInfo
from ...paging.sources import RawPage
from ...transfers.disk import on_disk, require_path
from ...transfers.streaming import OnProgress
from ..base import Scope
from ..datastore.exporting.backup import BackupCompleter, make_folder
from ..datastore.exporting.export import export
from ..datastore.status_routes import StatusRoutes
from ..items.reads import count
from .application import LiveApplication, require_choice
from .journal import Journal
from .locks import locked
from .manifest import (
    DATA_FOLDER,
    Manifest,
    SavedApplication,
    SavedDatastore,
    SavedField,
    SavedUser,
    data_folder,
    items_file,
    read_manifest,
    write_manifest,
)


async def backup(
    app: LiveApplication,
    folder: object,
    schema_only: bool,
    missing_files: str,
    on_progress: OnProgress | None,
) -> BackupResult:
    """Write a backup beside the folder's last one, and only then put it in that one's place."""
    path = require_path(folder, "folder")
    require_choice(schema_only, "schema_only", False, True)
    require_choice(missing_files, "missing_files", "raise", "skip")
    require_callback(on_progress, "on_progress")
    found, datastores = await app.find()
    source = SavedApplication(found.id, found.display_id or found.id, found.name)
    await _require_replaceable(path, source, schema_only)
    saver = _Saver(missing_files == "skip", on_progress)
    if schema_only:
        manifest = Manifest(source, tuple([await _described(*pair) for pair in datastores]))
        await make_folder(path)
        await _replace_manifest(path, manifest)
    else:
        async with locked(path / ".lock", f"another backup is being written to {str(path)!r}"):
            try:
                manifest = await saver.save(path, source, datastores)
                await _replace_manifest(path, manifest)
            finally:
                await on_disk(f"tidy {str(path)!r}", _remove_unused_data, path)
    items = {saved.display_id: saved.items for saved in manifest.datastores}
    return BackupResult(items=items, files=saver.files, missing_files=manifest.missing_files)


async def _replace_manifest(folder: Path, manifest: Manifest) -> None:
    """Others may have used the folder since the backup began, so it is checked again."""
    await _require_replaceable(folder, manifest.application, schema_only=manifest.id is None)
    await write_manifest(folder, manifest)


async def _require_replaceable(folder: Path, source: SavedApplication, schema_only: bool) -> None:
    if (last := await on_disk(f"read {str(folder)!r}", read_manifest, folder)) is None:
        return
    if last.application.id != source.id:
        held = f"a backup of another application, {last.application.display_id!r}"
        if last.application.display_id == source.display_id:
            held += ", which has the same name but is in another workspace or was deleted"
    elif schema_only and last.id:
        held = "a backup with items, which one of the schema alone would replace"
    else:
        if last.id:
            await _require_no_restore(await Journal.of(folder, last.id, source.id))
        return
    raise ValidationError(f"{str(folder)!r} holds {held}. Name another folder")


async def _require_no_restore(journal: Journal) -> None:
    """A half-restored application must not replace the backup that has the other half."""
    await journal.read()
    if journal.is_unfinished:
        raise ConflictError(
            "the restore of this folder's backup into the application is not finished. Finish it, "
            f"or name another folder. To give it up, delete {str(journal.path)!r}"
        )


def _remove_unused_data(folder: Path) -> None:
    """Remove the data of earlier and of unfinished backups: all that the manifest does not name."""
    manifest = read_manifest(folder)
    used = data_folder(folder, manifest.id) if manifest and manifest.id else None
    for path in folder.iterdir():
        if DATA_FOLDER.fullmatch(path.name) and path != used:
            shutil.rmtree(path, ignore_errors=True)


async def _described(info: DatastoreInfo, scope: Scope) -> SavedDatastore:
    """A datastore as it is now, without its items."""
    schema = await scope.fresh_schema()
    routes = StatusRoutes(scope, schema)
    fields = tuple(map(SavedField.of, schema.fields.values()))
    first = await routes.first() if routes.field else None
    return SavedDatastore(info.id, info.display_id or info.id, info.name, fields, first, 0)


@define
class _Saver:
    """Writes a data folder, and gathers what the manifest says of it."""

    skips_missing: bool
    on_progress: OnProgress | None
    files: int = 0
    users: dict[str, SavedUser] = field(factory=dict)
    missing: list[MissingFile] = field(factory=list)
    _done: int = 0
    _total: int | None = None

    async def save(
        self,
        folder: Path,
        source: SavedApplication,
        datastores: Sequence[tuple[DatastoreInfo, Scope]],
    ) -> Manifest:
        backup_id, began = secrets.token_hex(8), datetime.now(UTC).isoformat(timespec="seconds")
        data = data_folder(folder, backup_id)
        await make_folder(data / "files")
        if self.on_progress:
            with suppress(SearchTimeoutError):
                self._total = sum([await count(scope, None) for _, scope in datastores])
        saved = [await self._export(data, index, *pair) for index, pair in enumerate(datastores)]
        users = tuple(self.users.values())
        return Manifest(source, tuple(saved), backup_id, began, users, tuple(self.missing))

    async def _export(
        self, data: Path, index: int, info: DatastoreInfo, scope: Scope
    ) -> SavedDatastore:
        before = await _described(info, scope)
        result = await export(
            scope,
            items_file(data, index, before.display_id),
            format="jsonl",
            attachments=data / "files",
            on_progress=self._report if self.on_progress else None,
            completer=_NotingCompleter(scope, data / "files", self, before.display_id),
        )
        self._done += result.rows
        after = await _described(info, scope)
        if not _names(before) <= _names(after):  # the lines have them under one name or the other
            raise ConflictError(
                f"a field or an option of {before.display_id!r} was renamed or deleted during the "
                "backup; try again"
            )
        return evolve(after, items=result.rows)

    def _report(self, rows: int, _: int | None) -> object:
        done = self._done + rows
        return self.on_progress and self.on_progress(done, self._total and max(done, self._total))


def _names(saved: SavedDatastore) -> set[tuple[str, str]]:
    options = {(each.id, each.label) for field in saved.fields for each in field.options}
    return options | {(field.id, field.display_id) for field in saved.fields}


@define
class _NotingCompleter(BackupCompleter):
    """Tells the saver of the users and the files that it meets."""

    saver: _Saver
    datastore: str

    async def complete(self, page: RawPage, fields: Sequence[Field]) -> Sequence[Row]:
        rows = await super().complete(page, fields)
        for name in (each.display_id for each in fields if codec_of(each).refers_to is UserRef):
            for user in (user for row in rows for user in Item(row, page.schema)[name] if user.id):
                self.saver.users[user.id] = SavedUser(user.id, user.name, user.email)
        return rows

    async def _copy(self, item_id: str, field: Field, file: FileRef) -> Row:
        try:
            place = await super()._copy(item_id, field, file)
        except (NotFoundError, PermissionDeniedError) as error:
            if not self.saver.skips_missing:
                advice = "To go on without such files, give " + option("missing_files", "skip")
                error.args = (Message(Message(error.args[0]).rstrip("."), advice=advice),)
                raise
            self.saver.missing.append(
                MissingFile(
                    datastore=self.datastore,
                    item_id=item_id,
                    field=field.display_id,
                    file_id=file.id,
                    name=file.name,
                )
            )
            return {}
        self.saver.files += 1
        return place

"""Making the datastores and the users that a backup's manifest describes."""

import json
from collections.abc import Sequence
from pathlib import Path

import cattrs
from attrs import frozen

from ._records import StoredOption, find
from ._world import StoredApplication, StoredDatastore, StoredField, StoredUser, World

_FORMAT, _VERSION = "hexabase-async backup", 1


@frozen
class _OptionEntry:
    id: str
    display_id: str | None
    label: str
    enabled: bool


@frozen
class _FieldEntry:
    id: str
    display_id: str
    name: str
    type: str
    unique: bool
    as_title: bool
    lookup_datastore_id: str | None
    options: list[_OptionEntry]


@frozen
class _DatastoreEntry:
    id: str
    display_id: str
    name: str
    fields: list[_FieldEntry]
    first_status: str | None


@frozen
class _ApplicationEntry:
    display_id: str
    name: str


@frozen
class _UserEntry:
    id: str
    name: str | None
    email: str | None


@frozen
class Blueprint:
    """The part of a manifest that the sandbox builds from."""

    application: _ApplicationEntry
    datastores: list[_DatastoreEntry]
    users: list[_UserEntry]


def read_blueprint(folder: Path) -> Blueprint:
    try:
        content = json.loads((folder / "manifest.json").read_text("utf-8-sig"))
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise ValueError("it is some other file")
        if (version := content.get("version")) != _VERSION:
            raise ValueError(f"it is in format {version!r}. Upgrade hexabase-async")
        return cattrs.structure(content, Blueprint)
    except (FileNotFoundError, NotADirectoryError):
        raise ValueError(f"{str(folder)!r} holds no finished backup: it has no manifest") from None
    except (ValueError, cattrs.BaseValidationError) as error:
        reason = "it is incomplete" if isinstance(error, cattrs.BaseValidationError) else error
        raise ValueError(f"cannot read the manifest in {str(folder)!r}: {reason}") from None


def add_datastores(
    world: World, app: StoredApplication, blueprint: Blueprint
) -> list[StoredDatastore]:
    """Add all of them to the application, or none. The caller puts it in its workspace."""
    stores: list[StoredDatastore] = []
    for entry in blueprint.datastores:
        known = [*app.workspace.stores(), *stores]
        if find([*app.stores, *stores], entry.display_id) or find(known, entry.id, display=False):
            raise ValueError(f"{app.display_id} already has the datastore {entry.display_id!r}")
        store = StoredDatastore(world, app, entry.display_id, entry.name, id=entry.id)
        for field in entry.fields:
            store.add_column(_column(field))
        if entry.first_status and store.status and entry.first_status in store.status.options:
            store.first_status = entry.first_status
        stores.append(store)
    app.stores += stores
    _connect_lookups(stores, blueprint.datastores)
    return stores


def new_users(world: World, blueprint: Blueprint, password: str) -> list[StoredUser]:
    """Those whom a restore would find neither by id nor by e-mail address."""
    addresses = {user.email.lower() for user in world.users.values() if user.email}
    return [
        StoredUser(entry.email or "", entry.name or "", password, id=entry.id)
        for entry in blueprint.users
        if entry.id not in world.users and (entry.email or "").lower() not in addresses
    ]


def _column(field: _FieldEntry) -> StoredField:
    options = [
        StoredOption(o.display_id or o.id, o.label, enabled=o.enabled, sort_id=place, id=o.id)
        for place, o in enumerate(field.options)
    ]
    column = StoredField(field.display_id, field.type, field.name, id=field.id)
    column.options = {option.id: option for option in options}
    column.flags |= {"unique": field.unique, "as_title": field.as_title}
    return column


def _connect_lookups(stores: Sequence[StoredDatastore], entries: Sequence[_DatastoreEntry]) -> None:
    for store, entry in zip(stores, entries, strict=True):
        known = [*stores, *store.app.workspace.stores()]
        for column, field in zip(store.columns, entry.fields, strict=True):
            if column.type == "dslookup":
                target = find(known, field.lookup_datastore_id, display=False)
                column.lookup = target or _outside(store)


def _outside(store: StoredDatastore) -> StoredDatastore:
    """An empty datastore that stands for all those that the sandbox does not have."""
    workspace, name = store.app.workspace, "NotInBackup"
    if not (app := find(workspace.apps, name)):
        workspace.apps.append(app := StoredApplication(workspace, name))
        app.stores.append(StoredDatastore(store.world, app, name))
    return app.stores[0]

"""A backup's folder, and the manifest that describes it.

manifest.json   Written last and at once, so that it only ever names a whole backup
data-<id>/      A JSON Lines file for each datastore, and the attachments in files/
restores/       The journals of restores
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import attrs
import cattrs
import orjson
from attrs import frozen

from ...errors import ValidationError
from ...models._text import show
from ...models.backups import MissingFile
from ...models.fields import Field
from ...transfers.targets import atomic_output, safe_name

DATA_FOLDER = re.compile(r"data-[0-9a-f]{16}")

_NAME, _FORMAT, _VERSION = "manifest.json", "hexabase-async backup", 1


@frozen
class SavedOption:
    """An option or a status."""

    id: str
    display_id: str | None
    label: str
    enabled: bool


@frozen
class SavedField:
    """A field's definition. The attributes are those of `Field`."""

    id: str
    display_id: str
    name: str
    type: str
    unique: bool
    as_title: bool
    lookup_datastore_id: str | None
    options: tuple[SavedOption, ...]

    @classmethod
    def of(cls, field: Field) -> SavedField:
        """What a backup keeps of a field."""
        return cattrs.structure(attrs.asdict(field), cls)


@frozen
class SavedApplication:
    """The application that was backed up."""

    id: str
    display_id: str
    name: str


@frozen
class SavedDatastore:
    """A datastore, the id of the status that its new items get, and its number of items."""

    id: str
    display_id: str
    name: str
    fields: tuple[SavedField, ...]
    first_status: str | None
    items: int


@frozen
class SavedUser:
    """A user whom an item names."""

    id: str
    name: str | None
    email: str | None


@frozen
class Manifest:
    """What a backup holds. One of the schema alone has no `id`, and no data folder."""

    application: SavedApplication
    datastores: tuple[SavedDatastore, ...]
    id: str | None = None
    created_at: str | None = None
    users: tuple[SavedUser, ...] = ()
    missing_files: tuple[MissingFile, ...] = ()


def data_folder(folder: Path, backup_id: str) -> Path:
    """Where a backup's items and files are."""
    return folder / f"data-{backup_id}"


def items_file(data: Path, index: int, display_id: str) -> Path:
    """A datastore's file. Its number keeps apart names that a file system takes for the same."""
    return data / safe_name(f"{index + 1}-{safe_name(display_id)}.jsonl")


async def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Make this the folder's backup."""
    content = {"format": _FORMAT, "version": _VERSION, **attrs.asdict(manifest)}
    async with atomic_output(folder / _NAME) as output:
        await output.write(orjson.dumps(content, option=orjson.OPT_INDENT_2) + b"\n")


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, if it has one. It blocks."""
    if not (path := folder / _NAME).exists():
        return None
    try:
        return _parsed(orjson.loads(path.read_text("utf-8-sig")))
    except (ValueError, cattrs.BaseValidationError) as error:
        reason = "it is incomplete" if isinstance(error, cattrs.BaseValidationError) else error
        raise ValidationError(f"cannot read {str(path)!r} as a manifest: {reason}") from None


def _parsed(content: Any) -> Manifest:
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("it is some other file")
    if (version := content.get("version")) != _VERSION:
        raise ValueError(
            f"it is in format {show(version)}, and this version reads format {_VERSION}. "
            "Upgrade hexabase-async"
        )
    manifest = cattrs.structure(content, Manifest)
    if manifest.id is None and any(saved.items for saved in manifest.datastores):
        raise ValueError("it counts items, but has no id")
    if manifest.id is not None and not DATA_FOLDER.fullmatch(f"data-{manifest.id}"):
        raise ValueError("its id is damaged")
    return manifest

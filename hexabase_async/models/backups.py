"""The results of backing up and restoring an application."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import orjson
from attrs import frozen


@frozen(kw_only=True)
class MissingFile:
    """An attachment that the server refused or no longer has."""

    datastore: str
    item_id: str
    field: str
    file_id: str
    name: str | None


@frozen(kw_only=True)
class BackupResult:
    """What a backup holds.

    Attributes:
        items: How many each datastore has, by its display id.
        files: How many attachments were saved.
        missing_files: Those that `missing_files="skip"` left out.
    """

    items: Mapping[str, int]
    files: int
    missing_files: tuple[MissingFile, ...]


@frozen(kw_only=True)
class Renumbering:
    """An autonum as the backup has it, and as the restored item `item_id` has it."""

    datastore: str
    field: str
    item_id: str
    old: str | None
    new: str | None


@frozen(kw_only=True)
class RestoreResult:
    """What a restore did or, after a dry run, would do.

    Attributes:
        items: How many the backup has for each datastore, by its display id.
        created: How many of them this run created.
        cleared: How many values `dangling="clear"` left out, by names such as `Orders.Kind`.
        notes: What a restore loses or sets off, in sentences for an operator.
        autonums_file: The JSON Lines file that `autonums` reads, if there are any.
    """

    items: Mapping[str, int]
    created: Mapping[str, int]
    cleared: Mapping[str, int]
    notes: tuple[str, ...]
    autonums_file: Path | None = None

    def autonums(self) -> Iterator[Renumbering]:
        """The old and the new value of every autonum, once a restore is finished."""
        if self.autonums_file:
            with self.autonums_file.open("rb") as file:
                yield from (Renumbering(**orjson.loads(line)) for line in file)

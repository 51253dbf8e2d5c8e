"""What restores of one backup have done to one application, so that none doubles an item.

The file is JSON Lines: a header, then `[event, datastore, ids]` for each note. It only grows.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias, get_args

import orjson

from ..._messages import option
from ...errors import ValidationError
from ...models._text import show
from ...transfers.disk import on_disk, require_path
from ...transfers.targets import safe_name
from .locks import locked, machine_lock

# Reserved: its create may have been sent. Absent: it was refused, or never sent.
# Begun: the item exists, but lacks a lookup or its status.
State: TypeAlias = Literal["reserved", "absent", "begun", "whole"]
JournalEvent: TypeAlias = State | Literal["emptied", "finished"]

_FORMAT, _VERSION = "hexabase-async journal", 1
_LONGEST_HEADER = 4096
_TAKEN = "another restore into this application, or with this journal, is running"


class Journal:
    """Items are named by their ids in the backup, and datastores by their display ids there.

    Attributes:
        ids: By datastore, the id that was reserved for each item.
        states: Of each such item that is not whole.
        outdated: By datastore, those that were emptied after its items had pointed to them.
        is_unfinished: A restore has begun to write, and no run has come to its end since.
    """

    def __init__(self, path: Path, backup_id: str, app_id: str) -> None:
        self.path, self._app_id = path, app_id
        self._header = {
            "format": _FORMAT,
            "version": _VERSION,
            "backup": backup_id,
            "application": app_id,
        }
        self._file: IO[bytes] | None = None
        self._size = 0
        self.ids: defaultdict[str, dict[str, str]] = defaultdict(dict)
        self.states: dict[str, State] = {}
        self.outdated: defaultdict[str, set[str]] = defaultdict(set)
        self.is_unfinished = False

    @classmethod
    async def of(cls, folder: Path, backup_id: str, app_id: str, given: object = None) -> Journal:
        """The journal in the file or the folder that is `given`, or else in the backup's folder."""
        path = folder / "restores" if given is None else require_path(given, "journal")
        if given is None or await on_disk(f"read {str(path)!r}", path.is_dir):
            path /= safe_name(f"{backup_id}-{app_id}.jsonl")
        return cls(path, backup_id, app_id)

    @asynccontextmanager
    async def opened(self, *, to_write: bool) -> AsyncIterator[None]:
        """Read the journal. Unless it is opened to write, notes are kept only in memory."""
        if not to_write:
            await self.read()
            yield
            return
        async with (
            locked(machine_lock(self._app_id), _TAKEN),  # a run with another journal would double
            locked(self.path, _TAKEN) as self._file,
        ):
            await on_disk(f"read {str(self.path)!r}", self._read, self._file)
            yield

    async def read(self) -> None:
        """Read the journal, if there is one, even while a restore writes it."""
        await on_disk(f"read {str(self.path)!r}", self._read_if_there)

    async def note(
        self, event: JournalEvent, datastore: str = "", ids: Mapping[str, str] = {}
    ) -> None:
        """Record an event, with the new id of each item that it is about. It outlasts a crash."""
        if not ids and event in get_args(State):
            return
        self._apply(event, datastore, ids)
        if self._file:
            await on_disk(f"write {str(self.path)!r}", self._append, [event, datastore, ids])

    def _apply(self, event: JournalEvent, datastore: str, ids: Mapping[str, str]) -> None:
        self.is_unfinished = event != "finished"
        if event == "finished":
            self.outdated.clear()
        elif event == "emptied":
            for old_id in self.ids.pop(datastore, ()):
                self.states.pop(old_id, None)
            self.outdated.pop(datastore, None)
            for other in filter(self.ids.get, self.ids):
                self.outdated[other].add(datastore)
        elif event == "whole":
            for old_id in ids:
                self.states.pop(old_id, None)
        elif event in get_args(State):
            self.ids[datastore].update(ids)
            self.states.update(dict.fromkeys(ids, event))
        else:
            raise ValueError(event)

    def _append(self, entry: Any) -> None:
        assert self._file is not None
        entries = [entry] if self._size else [self._header, entry]
        self._file.truncate(self._size)  # a crash can leave half a line
        written = self._file.write(b"".join(orjson.dumps(each) + b"\n" for each in entries))
        self._file.flush()
        os.fsync(self._file.fileno())
        self._size += written

    def _read_if_there(self) -> None:
        if self.path.exists():
            with self.path.open("rb") as file:
                self._read(file)

    def _read(self, file: IO[bytes]) -> None:
        file.seek(0)
        first = file.readline(_LONGEST_HEADER)
        if orjson.dumps(self._header).startswith(first):  # it is new, or a crash cut it short
            return
        self._require_header(first)
        self._size = len(first)
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):
                break
            try:
                self._apply(*orjson.loads(line))
            except (ValueError, TypeError):
                raise ValidationError(
                    f"line {number} of the journal {str(self.path)!r} is damaged. To start again, "
                    "delete it and empty the datastores"
                ) from None
            self._size += len(line)

    def _require_header(self, line: bytes) -> None:
        try:
            found = dict(orjson.loads(line))
        except (ValueError, TypeError):
            found = {}
        if found.get("format") == _FORMAT and (version := found.get("version")) != _VERSION:
            raise ValidationError(
                f"the journal {str(self.path)!r} is in format {show(version)}, and this version "
                f"reads format {_VERSION}. Upgrade hexabase-async"
            )
        if found != self._header:
            raise ValidationError(
                f"{str(self.path)!r} is not the journal of this backup and this application. Name "
                "another file with " + option("journal")
            )

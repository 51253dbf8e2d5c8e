"""A backup's lines against one datastore: what differs, what they need there, and the writes."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from ...._messages import message_of
from ....errors import (
    DecodeError,
    HexabaseError,
    NotFoundError,
    PermissionDeniedError,
    ValidationError,
)
from ....formats.jsonl.reader import SavedFile
from ....formats.jsonl.writer import OPTIONS
from ....models._schema import Schema
from ....models.fields import Field, FileRef, ItemRef
from ....models.items import Item
from ....transfers.disk import on_disk
from ....transfers.streaming import open_upload
from ...base import Values
from ...items.bulk_run import Job
from ...items.completion import with_exact_values
from ...items.create import Creator
from ...items.lookups import target_of
from ...items.query import find_by_id
from ...items.reads import get
from ...items.update import send_update
from ...locator import is_closed_route
from ..exporting.backup import download
from ..status_routes import StatusRoutes
from ..uploads import after_storing, store

_IDS_PER_CHECK = 5000
_NOWHERE = "item {} is neither in the backup nor in the lookup's datastore"


class LineWork(NamedTuple):
    """What one line needs.

    Attributes:
        old_id: Its `i_id`.
        changes: The values to write. Lookups still have the backup's ids.
        item_id: Its item, if that exists.
        rev_no: That item's revision, or None to write over any.
        status: That item's status.
    """

    line: int
    old_id: str | None
    changes: Values
    item_id: str | None = None
    rev_no: int | None = None
    status: str | None = None


class DanglingLookup(NamedTuple):
    """A line's lookup that points to nothing."""

    line: int
    field: str
    target: str
    reason: str


class Restorer:
    """Restores lines, which can each need several writes: values, files, lookups and status.

    Args:
        inward: The lookups that can point to lines of the backup.
        new_ids: For such lines, by `i_id`: the item here, or None as yet. It is kept up to date.

    Attributes:
        begun: By line, the items that have been written to but are not yet whole.
    """

    def __init__(
        self,
        sender: Creator,
        schema: Schema,
        routes: StatusRoutes,
        inward: Collection[str],
        new_ids: dict[str, str | None],
    ) -> None:
        self._sender, self._scope, self._schema = sender, sender.scope, schema
        self.routes, self.inward, self.new_ids = routes, inward, new_ids
        self.begun: dict[int, str] = {}
        self._status = routes.field.display_id if routes.field else ""
        self._files = [n for n, codec in schema.codecs.items() if codec.refers_to is FileRef]
        lookups = [n for n, codec in schema.codecs.items() if codec.refers_to is ItemRef]
        # Each with the first line that needs it.
        self.targets: dict[str, dict[str, int]] = {name: {} for name in lookups}
        self._moves: dict[tuple[str | None, str], int] = {}

    def note_targets(self, line: int, values: Values) -> None:
        """Take note of the items that a line points to."""
        for name, targets in self.targets.items():
            if target := values.get(name):
                targets.setdefault(target, line)

    def note_move(self, work: LineWork) -> None:
        """Take note of the status that a line must reach."""
        if (end := work.changes.get(self._status)) and (work.status or not work.item_id):
            self._moves.setdefault((work.status, end), work.line)

    async def check_moves(
        self, refuse: Callable[[int, str, str], None], create_action: str | None = None
    ) -> None:
        """Refuse a status that cannot be reached, as far as the server says."""
        has_new = any(start is None for start, _ in self._moves)
        first = await self.routes.first(create_action) if has_new else None
        for (start, end), line in self._moves.items():
            try:
                if start or first:
                    await self.routes.route(start or first, end)
            except ValidationError as error:
                refuse(line, self._status, message_of(error))
            except HexabaseError as error:  # then each item's details show the way
                if not is_closed_route(error):
                    raise

    async def dangling(self) -> list[DanglingLookup]:
        """For each target that is neither a line nor an item, the first line that points to it."""
        absent = []
        for name, lines in self.targets.items():
            ids = [i for i in lines if not (name in self.inward and i in self.new_ids)]
            other = target_of(self._scope, self._schema.fields[name])
            with suppress(NotFoundError, PermissionDeniedError):  # then the server decides
                for start in range(0, len(ids), _IDS_PER_CHECK) if other else ():
                    batch = ids[start : start + _IDS_PER_CHECK]
                    found = await find_by_id(other or self._scope, batch)
                    absent += [
                        DanglingLookup(lines[i], name, i, _NOWHERE.format(i))
                        for i in batch
                        if i not in found
                    ]
            lines.clear()
        return absent

    async def exact(self, items: Sequence[Item], names: Collection[str]) -> dict[str, Item]:
        """The items by id, with these fields as exact as a backup has them, unless just deleted."""
        fields = [self._schema.fields[name] for name in names]
        find = partial(find_by_id, self._scope, include_lookups=True)
        rows = [item.raw for item in items]
        whole = await with_exact_values(self._scope, rows, self._schema, fields, find)
        return {row["i_id"]: Item(row, self._schema) for row in whole}

    async def keeping_files(self, values: Values, item: Item) -> Values:
        """The values, in which each file that the item still has is marked as kept."""
        marked = dict(values)
        for name in values.keys() & self._files:
            left, marked[name] = _files_of(item, name), []
            for file in values[name]:
                same = await self._same_file(item, self._schema.fields[name], file, left)
                left = [stored for stored in left if stored is not same]
                marked[name].append(file._replace(kept=same.id if same else None))
        return marked

    def differences(self, values: Values, item: Item | None) -> Values:
        """The values that can be written and that differ from an `exact` item, if there is one."""
        codecs = self._schema.codecs
        return {
            name: value
            for name, value in values.items()
            if (name == self._status or not codecs[name].read_only)
            and (item is None or self._differs(name, value, item))
        }

    def awaited(self, values: Values) -> list[str]:
        """The lookups that point to a line which has no item yet."""
        return [n for n in self.inward if values.get(n) and not self._target(n, values[n])]

    async def write(self, work: LineWork, job: Job) -> LineWork | None:
        """Restore a line, and give what is left because a lookup's target does not exist yet.

        Args:
            job: If it has an id and the line has no item, that is a reserved one to create.
        """
        later = {name: work.changes[name] for name in self.awaited(work.changes)}
        values = {n: self._target(n, v) for n, v in work.changes.items() if n not in later}
        end = values.pop(self._status, None)
        if work.item_id is None:
            files = {} if job.id else {n: values.pop(n) for n in self._files if values.get(n)}
            work, values = await self._create(work, values, job, bool(end)), files
        if values:
            uploaded: list[FileRef] = []
            with after_storing(uploaded):
                item = await self._encoded(str(work.item_id), values, uploaded, internal=False)
                work = await self._save(work, {"item": item})
        if later:  # the status waits too, since it may close the item to changes
            return work._replace(changes=later | ({self._status: end} if end else {}))
        for action in await self.routes.route(work.status, end, work.item_id) if end else ():
            work = await self._save(work, {"action_id": action.id, "item": {}})
        self.begun.pop(work.line, None)
        return None

    async def write_rest(self, work: LineWork, job: Job) -> None:
        """Write what was left of a line, now that no more items are to come."""
        for name in self.awaited(work.changes):
            raise NotFoundError(f"the line that {name!r} points to was not restored")
        await self.write(work, job)

    async def _create(self, work: LineWork, values: Values, job: Job, has_status: bool) -> LineWork:
        uploaded: list[FileRef] = []
        with after_storing(uploaded):
            item = await self._encoded(job.id or "", values, uploaded, self._sender.internal_keys)
            item_id, row = await self._sender.send(item, job.id)
        job.id = self.begun[work.line] = item_id
        if work.old_id in self.new_ids:
            self.new_ids[work.old_id] = item_id
        status = None
        if has_status:
            is_shown = isinstance(row, dict) and row.get("status_id") in self.routes.labels
            saved = Item(row, self._schema) if is_shown else await get(self._scope, item_id)
            status = self.routes.of(saved)
        return work._replace(item_id=item_id, status=status)

    async def _save(self, work: LineWork, body: Values) -> LineWork:
        """Scripts can raise the revision, so only a line's first write is checked against it."""
        meant = {"is_force_update": True} if work.rev_no is None else {"rev_no": work.rev_no}
        await send_update(self._scope, str(work.item_id), {**meant, **body})
        self.begun[work.line] = str(work.item_id)
        return work._replace(rev_no=None)

    async def _encoded(
        self, item_id: str, values: Values, uploaded: list[FileRef], internal: bool
    ) -> dict[str, Any]:
        """The `item` of a write, once its files are uploaded."""
        ready = dict(values)
        for name in values.keys() & self._files:
            ready[name] = []
            for file in values[name]:
                if not file.kept:
                    uploaded.append(await self._upload(item_id, name, file))
                ready[name].append(file.kept or uploaded[-1].id)
        return await self._scope.with_schema(lambda s: s.encode(ready, internal_keys=internal))

    async def _upload(self, item_id: str, name: str, file: SavedFile) -> FileRef:
        opening = open_upload(file.path, filename=file.name, content_type=file.content_type)
        async with opening as upload:
            return await store(self._scope, item_id, self._schema.fields[name], upload)

    def _target(self, name: str, value: Any) -> Any:
        """A value, but for a lookup to a line of the backup: that is its item, or None as yet."""
        return self.new_ids.get(value, value) if name in self.inward else value

    def _differs(self, name: str, value: Any, item: Item) -> bool:
        if name == self._status:
            return bool(value != self.routes.of(item))
        if name in self._files:
            return [file.kept for file in value] != [file.id for file in _files_of(item, name)]
        if value and self._schema.fields[name].options:
            return not self._has_options(item, name, value)
        target = self._target(name, value)
        return bool(value and not target) or not self._schema.unchanged(name, target, item)

    def _has_options(self, item: Item, name: str, value: Any) -> bool:
        """Whether an item has just these options. Only `OPTIONS` tells two with one label apart."""
        wanted = {self._schema.choices[name].find(each) for each in _listed(value)}
        if exact := item.raw.get(OPTIONS, {}).get(name):
            ids = {o.id for o in wanted}, {o.display_id or o.id for o in wanted}
            return set(_listed(exact)) in ids
        with suppress(DecodeError):
            return sorted(_listed(item.get(name) or [])) == sorted(o.label for o in wanted)
        return False

    async def _same_file(
        self, item: Item, field: Field, file: SavedFile, stored: Sequence[FileRef]
    ) -> FileRef | None:
        """The stored file that has this one's name and size, and its id or else its bytes."""
        alike = [found for found in stored if (found.name, found.size) == (file.name, file.size)]
        for found in sorted(alike, key=lambda found: found.id != file.id):
            if found.id == file.id:
                return found
            with TemporaryFile() as copy, suppress(NotFoundError, PermissionDeniedError):
                await download(self._scope, item.id, field, found, copy)
                if await on_disk(f"read {str(file.path)!r}", _has_same_bytes, copy, file):
                    return found
        return None


def _has_same_bytes(copy: Any, file: SavedFile) -> bool:
    copy.seek(0)
    with file.path.open("rb") as saved:
        ours, theirs = (hashlib.file_digest(each, "sha256").digest() for each in (saved, copy))
    return ours == theirs


def _files_of(item: Item, name: str) -> list[FileRef]:
    return [file for file in item.get(name) or () if not file.raw.get("deleted")]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]

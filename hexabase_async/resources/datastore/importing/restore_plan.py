"""What a restore will do with each line of a backup, decided before anything is written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ....core.tasks import map_concurrently
from ....errors import (
    DecodeError,
    HexabaseError,
    NotFoundError,
    PermissionDeniedError,
    ValidationError,
)
from ....formats.jsonl.reader import BackupReader, Record, wrong_value
from ....formats.table.refusals import Problems
from ....models._base import dig
from ....models._codecs import READ_ONLY
from ....models._schema import Schema
from ....models.details import ItemDetails
from ....models.fields import Field, FileRef
from ....models.items import Item
from ...base import Scope
from ...items.completion import shared_labels
from ...items.plan import Batches
from ...items.query import find_by_id
from ...items.reads import details
from ...locator import is_closed_route
from ..status_routes import StatusRoutes

_IDS_PER_CHECK = 5000


class Step(NamedTuple):
    """What one line needs.

    Attributes:
        id: The item that the line was matched to.
        rev_no: That item's revision.
        changes: The display ids of the fields to write.
        status: That item's status.
        kept: By field, the ids of that item's files that need no upload, or None for one that does.
    """

    record: Record
    action: Literal["create", "update", "skip", "conflict", "missing"]
    changes: tuple[str, ...] = ()
    id: str | None = None
    rev_no: int | None = None
    status: str | None = None
    kept: dict[str, list[str | None]] | None = None


class RestorePlan:
    """A step for each line, in order. It can be iterated more than once.

    Attributes:
        new_ids: For each line that a lookup points to, by its `i_id`: its item here, once known.
        inward: The dslookup fields that can point into this datastore.
    """

    def __init__(
        self,
        scope: Scope,
        schema: Schema,
        steps: Batches[Step],
        inward: set[str],
        routes: StatusRoutes,
    ) -> None:
        self.scope, self.schema, self.inward = scope, schema, inward
        self.routes = routes
        self.new_ids: dict[str, str | None] = {}
        self._steps, self._size = steps, 0
        self._lookups = [f for f in schema.fields.values() if f.type == "dslookup"]
        self._targets: dict[str, dict[str, int]] = {f.display_id: {} for f in self._lookups}
        self._moves: dict[tuple[bool, str | None, str], int] = {}

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Step]:
        return (step for batch in self._steps for step in batch)

    def note(self, records: Sequence[Record]) -> None:
        """Take note of the items that these lines point to. All lines come here before `add`."""
        for name, targets in self._targets.items():
            for record in records:
                if target := record.values.get(name):
                    targets.setdefault(target, record.line)

    def follow(self, reader: BackupReader) -> None:
        """Tell the lookups that point to lines of the backup from those that point to items."""
        for name in self.inward:
            inside = self._targets[name].keys() & reader.lines.keys()
            self.new_ids.update(dict.fromkeys(inside))
            for target in inside:
                del self._targets[name][target]
        reader.lines.clear()

    def target(self, name: str, value: object) -> object:
        """A value, but for a lookup to a line of the backup: that is its item, or None as yet."""
        return self.new_ids.get(str(value), value) if name in self.inward else value

    async def add(self, matches: Sequence[tuple[Record, Item | None]], *, by_id: bool) -> None:
        """Plan the next lines, given the items that have their keys."""

        async def step(match: tuple[Record, Item | None]) -> Step:
            record, item = match
            if item is not None:
                return await self._compare(record, item)
            if by_id and record.id:
                return Step(record, "missing", id=record.id)
            return Step(record, "create", (*self._writable(record), *record.files))

        steps = await map_concurrently(step, matches, self.scope.session.settings.max_concurrency)
        for found in steps:
            is_new, end = found.action == "create", found.record.status
            if end and (is_new or found.action == "update"):
                self._moves.setdefault((is_new, found.status, end), found.record.line)
        self._steps.add(steps)
        self._size += len(steps)

    async def check(self, reader: BackupReader) -> None:
        """Refuse a status that cannot be reached, and a lookup to an item that does not exist."""
        problems, keys = Problems(), {name: key for key, name in reader.columns.items()}

        def refuse(line: int, field: Field, reason: object) -> None:
            problems.add(line, wrong_value(line, keys[field.display_id], reason))

        first = await self.routes.first() if any(new for new, _, _ in self._moves) else None
        for (is_new, start, end), line in self._moves.items():
            try:
                if start or (is_new and first):
                    await self.routes.route(start or first, end)
            except ValidationError as error:
                assert self.routes.field is not None
                refuse(line, self.routes.field, error)
            except HexabaseError as error:  # then each item's details show the way
                if not is_closed_route(error):
                    raise
        for field in self._lookups:
            targets = self._targets.pop(field.display_id)
            for target in await self._absent(field, list(targets)):
                reason = f"item {target} is neither in the backup nor in the lookup's datastore"
                refuse(targets[target], field, reason)
        problems.check()

    async def _absent(self, field: Field, ids: list[str]) -> list[str]:
        if not field.lookup_datastore_id:
            return []
        info = "dslookup_info" if "dslookup_info" in field.raw else "ds_lookup_info"
        app = dig(field.raw, f"{info}.dslookup_project_id")
        other = self.scope.sibling(field.lookup_datastore_id, app if isinstance(app, str) else None)
        for start in range(0, len(ids), _IDS_PER_CHECK):
            batch = ids[start : start + _IDS_PER_CHECK]
            try:
                found = await find_by_id(other, batch)
            except (NotFoundError, PermissionDeniedError):  # then the server decides, row by row
                break
            if absent := [item_id for item_id in batch if item_id not in found]:
                return absent
        return []

    def _writable(self, record: Record) -> list[str]:
        return [name for name in record.values if self.schema.fields[name].type not in READ_ONLY]

    async def _compare(self, record: Record, item: Item) -> Step:
        status, stored = self.routes.of(item), item
        has_files = any(files or item.get(name) for name, files in record.files.items())
        if has_files or any(map(self._needs_details, self._differing(record, item))):
            stored = await details(self.scope, item.id)
        kept = {name: _keep(record, name, stored.get(name) or []) for name in record.files}
        changes = self._differing(record, stored)
        changes += [n for n, ids in kept.items() if ids != [f.id for f in stored.get(n) or ()]]
        if self.routes.field and record.status not in (None, status):
            changes.append(self.routes.field.display_id)
        is_stale = record.id == item.id and record.rev_no not in (None, item.rev_no)
        action: Literal["skip", "conflict", "update"] = "conflict" if is_stale else "update"
        action = action if changes else "skip"
        return Step(record, action, tuple(changes), item.id, item.rev_no, status, kept)

    def _differing(self, record: Record, item: Item) -> list[str]:
        def differs(name: str) -> bool:
            value = self.target(name, record.values[name])
            if value is None and record.values[name] is not None:  # its target is still to come
                return True
            if value and self.schema.fields[name].options:
                return not self._has_options(item, name, value)
            return not self.schema.unchanged(name, value, item)

        return list(filter(differs, self._writable(record)))

    def _has_options(self, item: Item, name: str, value: object) -> bool:
        """Whether an item has just these options. Only details tell two with one label apart."""
        choices, field = self.schema.choices[name], self.schema.fields[name]
        wanted = {choices.find(each) for each in (value if isinstance(value, list) else [value])}
        try:
            if isinstance(item, ItemDetails):
                stored, names = item._cells.get(name), {o.display_id or o.id for o in wanted}
            else:
                stored, names = item.get(name), {o.label for o in wanted} - shared_labels(field)
        except DecodeError:
            return False
        stored = stored if isinstance(stored, list) else [stored]
        return len(names) == len(wanted) and set(stored) in (names, {o.id for o in wanted})

    def _needs_details(self, name: str) -> bool:
        """Whether a search row may not show this field's value exactly."""
        field = self.schema.fields[name]
        return field.type in ("users", "dslookup", "checkbox") or bool(shared_labels(field))


def _keep(record: Record, name: str, stored: Sequence[FileRef]) -> list[str | None]:
    """For each of a line's files, the id of a stored one with the same name and size."""
    left = list(stored)
    ids: list[str | None] = []
    for file in record.files[name]:
        same = next((f for f in left if (f.name, f.size) == (file.name, file.size)), None)
        if same:
            left.remove(same)
        ids.append(same.id if same else None)
    return ids

"""Writing the caller's rows and tables over the stored items, with only what has changed."""

from __future__ import annotations

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ...binding.instances import Binding, filled, lookup_depth
from ...core.tasks import in_thread
from ...errors import DecodeError, HexabaseError, NotFoundError, ValidationError
from ...formats.frames.reader import Frame, FrameRow
from ...formats.table.column_names import ID_COLUMNS
from ...models._choices import UnknownName, UnknownUser
from ...models._plain import plain
from ...models._schema import Schema
from ...models.bulk import BulkResult
from ...models.fields import Field, ItemRef, UserRef
from ...models.items import Item
from ..base import Values
from ..locator import is_closed_route
from .bulk_run import BulkRun
from .edits import unrounded
from .lookup_keys import with_lookup_ids
from .notices import LATER_EDIT, LATER_REVISION, SHARED_LIST, UNTITLED, Notices
from .plan import KeptBatches, MatchedRows, ReadRow, Step, WritePlan, WritePolicy, matched
from .upsert import InputRow, key_fields, read_row

_BATCH = 1000


async def write_rows(
    run: BulkRun,
    writer: WritePolicy,
    rows: Sequence[Any],
    key: str | Sequence[str],
    exclude_unset: bool,
) -> BulkResult:
    """Match mappings, items or instances of the caller's class, and write them."""
    read = partial(read_row, exclude_unset=exclude_unset)
    return await _RowsPlan(run, writer).write(rows, key, read)


async def create_from(
    run: BulkRun, writer: WritePolicy, frame: Frame, lookups: object
) -> BulkResult:
    """Create an item for each row of a table."""
    rows = await in_thread(frame.rows, await run.scope.schema(), ())
    resolved = await with_lookup_ids(run, rows, lookups)
    return await _RowsPlan(run, writer).write(resolved, None, read_row)


async def write_frame(
    run: BulkRun,
    writer: WritePolicy,
    frame: Frame,
    original: Frame | None,
    key: str | Sequence[str],
    lookups: object,
) -> BulkResult:
    """Match the rows of a table, and write them. With `original`, only the edited cells."""
    keys = [f.display_id for f in await run.scope.with_schema(partial(key_fields, key))]
    if not keys and not frame.has("i_id"):
        raise ValidationError(
            "the table has no i_id column. Keep that column, or match the rows by a field with "
            "upsert_many(table, key=)"
        )
    schema = await run.scope.schema()
    also = [*(keys or ID_COLUMNS), *(schema.fields if writer.reports_unwritable else ())]
    rows = await in_thread(frame.edits, original, schema, keys, also)
    if lookups is not None:
        await _resolve_lookups(run, rows, lookups)
    plan = _FramePlan(run, writer, by_field=bool(keys))
    return await plan.write(rows, key, plan.read)


class _RowsPlan(WritePlan):
    """The plan for rows that are in memory."""

    def __init__(self, run: BulkRun, writer: WritePolicy) -> None:
        super().__init__(run, writer, KeptBatches(None))
        self._notices = Notices()
        self._user_names: dict[str, str] | None = None

    async def write(
        self, rows: Sequence[Any], key: str | Sequence[str] | None, read: ReadRow
    ) -> BulkResult:
        async def batches() -> AsyncIterator[Sequence[Any]]:
            for start in range(0, len(rows), _BATCH):
                yield rows[start : start + _BATCH]

        async with matched(self._run, batches(), key, None, read) as found:
            async for matches in found:
                await self._learn_user_names(matches)
                await self.add(matches)
            self._notices.log()
            return await self._run.send(self)

    async def _learn_user_names(self, matches: MatchedRows) -> None:
        """Rows show users by name, so a row that gives ids or addresses needs the members."""
        if self._user_names is not None:
            return
        scope = self._run.scope
        schema = await scope.schema()
        names = [name for name, codec in schema.codecs.items() if codec.refers_to is UserRef]
        if any(
            item.get(name) and plain(row.values.get(name)) and _can_write(name, row, schema)
            for row, items in zip(matches.rows, matches.found, strict=True)
            for item in items
            for name in names
        ):
            try:
                self._user_names = await scope.catalog.directory.unique_names()
            except HexabaseError as error:
                if not is_closed_route(error):
                    raise
                self._user_names = {}  # such rows are then written

    def _changes(self, row: InputRow, item: Item, schema: Schema) -> Values:
        if row.instance is None and (row.id == item.id or _is_whole(row, schema)):
            row = row._replace(values=unrounded(row.values, item))
        changes = super()._changes(row, item, schema)
        changes = {n: v for n, v in changes.items() if not self._has_users(item, n, v, schema)}
        untitled = _untitled_lookups(row, changes, item, schema)
        self._notices.add(UNTITLED, item.id, untitled)
        changes = {name: value for name, value in changes.items() if name not in untitled}
        if row.instance is not None:
            binding = Binding(type(row.instance), schema)
            changes = binding.edits(row.instance, changes, item)
            self._notices.add_unset(item.id, binding.unset(row.instance), changes, item)
            self._notices.add_derived(row.instance, item, schema)
        return changes

    def _has_users(self, item: Item, name: str, users: Any, schema: Schema) -> bool:
        """Whether a field is sure to hold just these users already."""
        known = self._user_names
        if not (known and schema.codecs[name].refers_to is UserRef and item.get(name)):
            return False
        try:
            ids = schema.encode_value(schema.fields[name], users) or ()
        except ValidationError:
            return False
        shown = [user.name for user in item[name]]
        return len(ids) == len(shown) and {known.get(i, "") for i in ids} == set(shown)

    def _encoded(self, changes: Values, row: InputRow, item: Item | None, schema: Schema) -> Values:
        if item is None and row.instance is not None:
            derived = Binding(type(row.instance), schema).derived(row.instance)
            changes = {**changes, **filled(derived)}
        return super()._encoded(changes, row, item, schema)


class _FramePlan(_RowsPlan):
    """The plan for a table. Matched by a field, its rows overwrite whatever revision is there."""

    def __init__(self, run: BulkRun, writer: WritePolicy, *, by_field: bool) -> None:
        super().__init__(run, writer)
        self._by_field = by_field

    def read(self, fields: list[Field], given: FrameRow, schema: Schema) -> InputRow:
        """`read_row` for a row of the table. One that was not edited is never refused."""
        if given.was is not None and not given.was:
            needed = [*(field.display_id for field in fields), *given.shared]
            cells = {name: given.cells.get(name) for name in needed}
            with suppress(ValidationError, UnknownName):
                key = read_row(fields, given.cells, schema).key
                return InputRow(cells, given.id, given.rev_no, key, was={}, shared=given.shared)
            return InputRow({}, given.id, None, None, was={})
        row = read_row(fields, given.cells, schema)._replace(was=given.was, shared=given.shared)
        if self._by_field:
            return row._replace(id=given.id, rev_no=given.rev_no)
        is_update_many = self._writer.creator is None
        if is_update_many and row.id and row.rev_no is None and not self._writer.force:
            raise ValidationError(
                "it has no rev_no. Keep that column, or pass force=True to overwrite"
            )
        return row

    def _step(self, fields: list[Field], row: InputRow, items: list[Item], schema: Schema) -> Step:
        if row.shared and len(items) == 1:
            row = row._replace(was={**(row.was or {}), **self._list_edits(row, items[0], schema)})
        if row.is_unedited:
            return Step("skip", row.id)
        try:
            return super()._step(fields, row, items, schema)
        except ValidationError as error:
            if items or row.was is None:
                raise
            # Someone else's delete must not hold up the other rows.
            message = f"no item has its key any more, and it cannot be created again: {error}"
            return Step("create", error=NotFoundError(message, item_id=row.id))

    def _list_edits(self, row: InputRow, item: Item, schema: Schema) -> Values:
        """What the shared lists held that were surely changed in place. The rest get a warning.

        An item at the row's revision is the true original, but for options and users that were
        renamed (a list keeps its length) or removed (their names cannot be written).
        """
        differing = self._writer.compare({n: row.values[n] for n in row.shared}, item, schema)
        is_as_read = (row.id, row.rev_no) == (item.id, item.rev_no)
        edits = {}
        for name in differing if is_as_read else ():
            with suppress(KeyError, DecodeError):
                if len(row.values[name]) != len(item[name]) and _can_write(name, row, schema):
                    edits[name] = item[name]
        self._notices.add(SHARED_LIST, item.id, differing.keys() - edits.keys())
        return edits

    def _revision(self, row: InputRow, item: Item) -> int | None:
        return None if self._by_field else super()._revision(row, item)

    def _changes(self, row: InputRow, item: Item, schema: Schema) -> Values:
        if row.was is not None:
            row = row._replace(values={name: row.values[name] for name in row.was})
        changes = super()._changes(row, item, schema)
        if self._by_field and row.was is not None:
            was = {name: row.was[name] for name in changes}
            self._notices.add(LATER_EDIT, item.id, self._writer.compare(was, item, schema))
        elif self._by_field and row.id == item.id and row.rev_no not in (None, item.rev_no):
            self._notices.add(LATER_REVISION, item.id, changes)
        return changes


async def _resolve_lookups(run: BulkRun, rows: list[FrameRow], lookups: object) -> None:
    """Put ids in place of the keys in the cells that were edited. The others hold titles."""
    edited = [row.cells.keys() if row.was is None else row.was.keys() for row in rows]
    cells = [
        {name: value if name in names else None for name, value in row.cells.items()}
        for row, names in zip(rows, edited, strict=True)
    ]
    resolved = await with_lookup_ids(run, cells, lookups)
    for row, names, ids in zip(rows, edited, resolved, strict=True):
        row.cells.update({name: ids[name] for name in names})


def _is_whole(row: InputRow, schema: Schema) -> bool:
    """Whether a row has every field, as one that was read does."""
    return schema.readers.keys() <= row.values.keys()


def _untitled_lookups(row: InputRow, changes: Values, item: Item, schema: Schema) -> list[str]:
    """The lookups that a row may clear only because it was read without their items."""
    if row.instance is None:
        may_have_been_read = _is_whole(row, schema)
    else:
        may_have_been_read = not lookup_depth(type(row.instance))
    cleared = (name for name, value in changes.items() if may_have_been_read and value is None)
    return [
        name
        for name in cleared
        if schema.codecs[name].refers_to is ItemRef and name in item and not item._cell(name)
    ]


def _can_write(name: str, row: InputRow, schema: Schema) -> bool:
    try:
        schema.encode_value(schema.fields[name], row.values[name])
    except UnknownUser:  # an address that is still to be looked up
        return True
    except (ValidationError, UnknownName):
        return False
    return True

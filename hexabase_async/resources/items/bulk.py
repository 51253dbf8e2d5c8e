"""Writing many items: each function checks its inputs and hands them to a `Run`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ...binding.instances import is_typed
from ...core.tasks import in_thread
from ...errors import ValidationError
from ...filters import Filter
from ...formats.frames.reader import Frame, as_frame
from ...formats.table.column_names import ID_COLUMNS
from ...models._text import show
from ...models.bulk import BulkResult
from ..base import ItemOrId, Scope, Values, id_of, refuse_unknown
from .bulk_run import BulkOptions, Job, Many, Run, running
from .create import Creator, creator
from .delete import delete_options, send_delete
from .lookup_keys import with_lookup_ids
from .matching import Recheck, matching_items
from .options import ChangeOptions, NewItemOptions, shared_options, update_options, update_revision
from .plan import Writer, write_matched
from .update import check_changes, send_update
from .upsert import key_fields

_WAYS_TO_A_REVISION = "pass (item, changes) or (id, changes, rev_no), or force=True to overwrite"


class BulkCreateOptions(BulkOptions, NewItemOptions, total=False):
    """The keyword arguments of `BulkOptions` and `WriteOptions`, and `wait_for_links`.

    Attributes:
        lookups: For a table: lookup field to the field of its target that the cells hold.
    """

    lookups: Mapping[str, str] | None


class BulkUpdateOptions(BulkOptions, ChangeOptions, total=False):
    """The keyword arguments of `BulkOptions` and `WriteOptions`, and `comment` and `action`.

    Attributes:
        lookups: As in `BulkCreateOptions`.
    """

    lookups: Mapping[str, str] | None


async def create_many(
    scope: Scope,
    rows: Any,
    action: str | None,
    idempotent: bool,
    confirm_within: float,
    options: BulkCreateOptions,
) -> BulkResult:
    """Create an item for each row."""
    frame = as_frame(rows)
    async with running(
        scope, "create_many", options, "create", frame.ids if frame else rows
    ) as run:
        lookups = _lookups(options, frame)
        sender = await creator(
            run.scope, options, action=action, reserving=idempotent, confirm_within=confirm_within
        )
        if frame is None:
            return await run.each(rows, partial(_plan_create, sender))
        writer = Writer(sender, {}, compare=frame.differences)
        return await write_matched(run, writer, await _rows(run, frame, (), lookups), None)


async def update_many(
    scope: Scope, pairs: Any, force: bool, options: BulkUpdateOptions
) -> BulkResult:
    """Update an item for each pair of item and changes, or for each row of a table."""
    frame, once = as_frame(pairs), _once()
    inputs = frame.ids if frame else pairs
    async with running(scope, "update_many", options, "update", inputs) as run:
        if "rev_no" in options:
            raise ValidationError("each item has its own revision: pass (id, changes, rev_no)")
        refuse_unknown(options, BulkUpdateOptions)
        lookups = _lookups(options, frame)
        extras = await update_options(run.scope, options, force)
        if frame:
            return await _update_from(run, frame, force, extras, lookups)

        async def plan(pair: Any) -> Job:
            pair = (pair, None) if is_typed(pair) else pair
            if not isinstance(pair, tuple | list) or len(pair) not in (2, 3):
                raise ValidationError(
                    f"expected a pair (item, changes), or (id, changes, rev_no), got {show(pair)}. "
                    "For mappings that hold their i_id, use upsert_many(rows, key='i_id')"
                )
            job = await _plan_update(run.scope, force, extras, *pair)
            once(job.id)
            return job

        return await run.each(pairs, plan)


async def upsert_many(
    scope: Scope,
    rows: Any,
    key: str | Sequence[str],
    idempotent: bool,
    confirm_within: float,
    options: BulkCreateOptions,
) -> BulkResult:
    """Update the item that has each row's key, or create one."""
    frame = as_frame(rows)
    async with running(
        scope, "upsert_many", options, "create", frame.ids if frame else rows
    ) as run:
        lookups = _lookups(options, frame)
        sender = await creator(
            run.scope, options, reserving=idempotent, confirm_within=confirm_within
        )
        options.pop("wait_for_links", None)  # UpdateItem does not take it
        extras = await shared_options(run.scope, options, force=False)
        keys = [f.display_id for f in await run.scope.with_schema(partial(key_fields, key))]
        if frame is None:
            return await write_matched(run, Writer(sender, extras), await run.take(rows), key)
        if not keys:
            _require_ids(frame)
        writer = Writer(sender, extras, compare=frame.differences)
        return await write_matched(
            run, writer, await _rows(run, frame, keys or ID_COLUMNS, lookups), key
        )


async def delete_many(
    scope: Scope, ids: Many[ItemOrId], linked_in: Sequence[str], options: BulkOptions
) -> BulkResult:
    """Delete each item."""
    once = _once()
    async with running(scope, "delete_many", options, "delete", ids) as run:
        refuse_unknown(options, BulkOptions)
        body = await delete_options(run.scope, linked_in, None)

        async def plan(value: ItemOrId) -> Job:
            once(item_id := id_of(value))
            return Job("delete", item_id, lambda _: send_delete(run.scope, item_id, body))

        return await run.each(ids, plan)


async def delete_where(
    scope: Scope, where: Filter, linked_in: Sequence[str], options: BulkOptions
) -> BulkResult:
    """Delete each item that matches, by id, if it still matches when its turn comes."""
    async with running(scope, "delete_where", options, "delete") as run:
        refuse_unknown(options, BulkOptions)
        body = await delete_options(run.scope, linked_in, None)
        await run.scope.fresh_schema()
        ids = [item.id async for item in matching_items(run.scope, where)]
        recheck = Recheck(run.scope, where, ids)

        async def send(index: int, job: Job) -> None:
            if await recheck.matches(index):
                await send_delete(run.scope, ids[index], body)
            else:
                job.action = "skip"

        return await run.send([Job("delete", i, partial(send, n)) for n, i in enumerate(ids)])


async def _plan_create(sender: Creator, row: Any) -> Job:
    """Check one new row."""
    item = await sender.encode(row)

    async def send(job: Job) -> None:
        job.id, _ = await sender.send(item)

    return Job("create", None, send)


async def _plan_update(
    scope: Scope, force: bool, extras: Values, target: Any, values: Any, rev_no: int | None = None
) -> Job:
    item_id = id_of(target)
    meant = update_revision(target, values, rev_no, force, _WAYS_TO_A_REVISION)
    changes = await check_changes(scope, target, values, meant.get("rev_no"))

    async def send(job: Job) -> None:
        item = await changes()
        if item or extras:
            await send_update(scope, item_id, {**extras, **meant, "item": item})
        else:
            job.action = "skip"

    return Job("update", item_id, send)


async def _update_from(
    run: Run, frame: Frame, force: bool, extras: Values, lookups: object
) -> BulkResult:
    _require_ids(frame)
    rows = await _rows(run, frame, [*ID_COLUMNS, *(await run.scope.schema()).fields], lookups)
    for index, row in enumerate(rows):
        if row["i_id"] and row.get("rev_no") is None and not force:
            with run.refusing(index):
                raise ValidationError(
                    "it has no rev_no. Keep that column, or pass force=True to overwrite"
                )
    writer = Writer(None, extras, force, frame.differences, reports_unwritable=True)
    return await write_matched(run, writer, rows, "i_id")


def _require_ids(frame: Frame) -> None:
    if not frame.has("i_id"):
        raise ValidationError(
            "the table has no i_id column. Keep that column, or match the rows by a field with "
            "upsert_many(table, key=)"
        )


def _lookups(options: BulkCreateOptions | BulkUpdateOptions, frame: Frame | None) -> object:
    """Take `lookups` out of the options."""
    if (lookups := options.pop("lookups", None)) and frame is None:
        raise ValidationError("lookups= is only for a table. Elsewhere give the item, or its id")
    return lookups


async def _rows(run: Run, frame: Frame, also: Sequence[str], lookups: object) -> Sequence[Values]:
    rows = await in_thread(frame.rows, await run.scope.schema(), also)
    return await with_lookup_ids(run, rows, lookups)


def _once() -> Callable[[str | None], None]:
    """A check that refuses an id that it has had before: the order of the two would be chance."""
    seen: set[str | None] = set()

    def check(item_id: str | None) -> None:
        if item_id in seen:
            raise ValidationError(f"item {item_id} appears twice")
        seen.add(item_id)

    return check

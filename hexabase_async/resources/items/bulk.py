"""Writing many items: each function checks its inputs and hands them to a `BulkRun`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ...binding.instances import is_typed
from ...errors import ValidationError
from ...filters import Filter
from ...formats.frames.reader import Frame, as_frame
from ...models._text import show
from ...models.bulk import BulkResult
from ..base import ItemOrId, Scope, Values, id_of, refuse_unknown
from .bulk_run import BulkOptions, Job, Many, running
from .create import Creator, creator
from .delete import delete_options, send_delete
from .edits import Edits
from .matching import Recheck, matching_items
from .notices import Notices, logger
from .options import ChangeOptions, NewItemOptions, shared_options, update_options, update_revision
from .plan import WritePolicy
from .update import send_update
from .upsert import key_fields
from .write_back import create_from, write_frame, write_rows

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
        writer = WritePolicy(sender, {}, compare=frame.differences)
        return await create_from(run, writer, frame, lookups)


async def update_many(
    scope: Scope,
    pairs: Any,
    force: bool,
    original: Any,
    exclude_unset: bool,
    options: BulkUpdateOptions,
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
        as_read = _original(original, pairs, frame)
        if frame:
            writer = WritePolicy(None, extras, force, frame.differences, reports_unwritable=True)
            return await write_frame(run, writer, frame, as_read, "i_id", lookups)
        notices = Notices()
        edits = Edits(run.scope, notices, exclude_unset)

        async def plan(pair: Any) -> Job:
            pair = (pair, None) if is_typed(pair) else pair
            if not isinstance(pair, tuple | list) or len(pair) not in (2, 3):
                raise ValidationError(
                    f"expected a pair (item, changes), or (id, changes, rev_no), got {show(pair)}. "
                    "For mappings that hold their i_id, use upsert_many(rows, key='i_id')"
                )
            job = await _plan_update(run.scope, edits, force, extras, *pair)
            once(job.id)
            return job

        try:
            return await run.each(pairs, plan)
        finally:
            notices.log()


async def upsert_many(
    scope: Scope,
    rows: Any,
    key: str | Sequence[str],
    original: Any,
    exclude_unset: bool,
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
        as_read = _original(original, rows, frame)
        if frame:
            writer = WritePolicy(sender, extras, compare=frame.differences)
            return await write_frame(run, writer, frame, as_read, key, lookups)
        await run.scope.with_schema(partial(key_fields, key))  # before an iterator is used up
        taken = await run.take(rows)
        return await write_rows(run, WritePolicy(sender, extras), taken, key, exclude_unset)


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
    scope: Scope,
    edits: Edits,
    force: bool,
    extras: Values,
    target: Any,
    values: Any,
    rev_no: int | None = None,
) -> Job:
    item_id = id_of(target)
    meant = update_revision(target, values, rev_no, force, _WAYS_TO_A_REVISION)
    changes = await edits.check(target, values, meant.get("rev_no"))

    async def send(job: Job) -> None:
        item = await changes()
        if item is not None or extras:
            await send_update(scope, item_id, {**extras, **meant, "item": item or {}})
        else:
            job.action = "skip"

    return Job("update", item_id, send)


def _original(original: Any, rows: Any, frame: Frame | None) -> Frame | None:
    """The table that `original=` gives, if it is given."""
    if original is None:
        return None
    if frame is None or (as_read := as_frame(original)) is None:
        raise ValidationError(
            "with original=, both it and the rows must be pandas, polars or Arrow tables"
        )
    if original is rows:
        logger.warning(
            "original= is the very table that is being written, so no row counts as edited. "
            "Make a copy before you edit"
        )
    return as_read


def _lookups(options: BulkCreateOptions | BulkUpdateOptions, frame: Frame | None) -> object:
    """Take `lookups` out of the options."""
    if (lookups := options.pop("lookups", None)) and frame is None:
        raise ValidationError("lookups= is only for a table. Elsewhere give the item, or its id")
    return lookups


def _once() -> Callable[[str | None], None]:
    """A check that refuses an id that it has had before: the order of the two would be chance."""
    seen: set[str | None] = set()

    def check(item_id: str | None) -> None:
        if item_id in seen:
            raise ValidationError(f"item {item_id} appears twice")
        seen.add(item_id)

    return check

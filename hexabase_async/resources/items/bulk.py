"""Writing many items: each function checks its inputs and hands them to a `Run`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...errors import (
    DecodeError,
    ValidationError,
)
from ...filters import Filter
from ...filters.conditions import holds
from ...models._text import show
from ...models.bulk import BulkResult
from ...models.items import Item
from ...models.typed import is_typed
from ...models.writes import WriteOptions
from ...paging.scan import Scan
from ..base import ItemOrId, Scope, Values, id_of, refuse_unknown
from .bulk_run import BulkOptions, Job, Many, Run, running
from .create import Creator, creator
from .delete import delete_options, require_narrowing, send_delete
from .options import UpdateOptions, shared_options, update_options, update_revision
from .plan import Writer, write_matched
from .query import PAGE_SIZE, ItemQuery
from .reads import details
from .update import check_changes, send_update


class BulkCreateOptions(BulkOptions, WriteOptions, total=False):
    """The keyword arguments of `BulkOptions` and `WriteOptions` together."""


class BulkUpdateOptions(BulkOptions, UpdateOptions, total=False):
    """The keyword arguments of `BulkOptions` and `UpdateOptions` together."""


async def create_many(
    scope: Scope,
    rows: Many[Any],
    action: str | None,
    idempotent: bool,
    confirm_within: float,
    options: BulkCreateOptions,
) -> BulkResult:
    """Create an item for each row."""
    async with running(scope, "create_many", options, "create", rows) as run:
        sender = await creator(
            run.scope, options, action=action, reserving=idempotent, confirm_within=confirm_within
        )
        return await run.each(rows, partial(plan_create, sender))


async def update_many(
    scope: Scope, pairs: Many[Any], force: bool, options: BulkUpdateOptions
) -> BulkResult:
    """Update an item for each pair of item and changes."""
    once = _once()
    run = Run(scope.session, "update_many", options, None, "update")
    extras = await update_options(scope, options, force)

    async def plan(pair: Any) -> Job:
        pair = (pair, None) if is_typed(pair) else pair
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValidationError(f"expected a pair of item and changes, got {show(pair)}")
        job = await _plan_update(scope, pair[0], pair[1], force, extras)
        once(job.id)
        return job

    return await run.each(pairs, plan, "update")


async def upsert_many(
    scope: Scope,
    rows: Many[Any],
    key: str | Sequence[str],
    idempotent: bool,
    confirm_within: float,
    options: BulkCreateOptions,
) -> BulkResult:
    """Update the item that has each row's key, or create one."""
    async with running(scope, "upsert_many", options, "create", rows) as run:
        sender = await creator(
            run.scope, options, reserving=idempotent, confirm_within=confirm_within
        )
        extras = await shared_options(run.scope, options, force=False)
        return await write_matched(run, Writer(sender, extras), await run.take(rows), key)


async def delete_many(
    scope: Scope, ids: Many[ItemOrId], linked_in: Sequence[str], options: BulkOptions
) -> BulkResult:
    """Delete each item."""
    once = _once()
    run = Run(scope.session, "delete_many", options, None, "delete")
    refuse_unknown(options, BulkOptions)
    body = await delete_options(scope, linked_in, None)

    async def plan(value: ItemOrId) -> Job:
        once(item_id := id_of(value))
        return Job("delete", item_id, lambda _: send_delete(scope, item_id, body))

    return await run.each(ids, plan, "delete")


async def delete_where(
    scope: Scope, where: Filter, linked_in: Sequence[str], options: BulkOptions
) -> BulkResult:
    """Delete each item that matches, by id."""
    ids = list(await matching_revisions(scope, where))
    return await delete_many(scope, ids, linked_in, options)


async def matching_revisions(scope: Scope, where: Filter) -> dict[str, int | None]:
    """The id and revision of every item that a write by filter is to reach."""
    query: ItemQuery[Item] = ItemQuery(scope, where)
    await scope.fresh_schema()  # the server may ignore a condition on a field that was renamed
    condition, _ = await query.prepare()
    require_narrowing(condition)
    scan, found = Scan(scope.session, query, size=PAGE_SIZE), {}
    while page := await scan.next_page():
        for item in page:
            try:
                confirmed = holds(condition, item)
            except DecodeError:  # such as checkbox labels with commas, which details keep apart
                confirmed = holds(condition, await details(scope, item))
            if confirmed:
                found[item.id] = item.rev_no
    return found


async def plan_create(sender: Creator, row: Any) -> Job:
    """Check one new row."""
    item = await sender.encode(row)

    async def send(job: Job) -> None:
        job.id, _ = await sender.send(item)

    return Job("create", None, send)


async def upsert(
    sender: Creator, run: Run, rows: Sequence[Any], key: str | Sequence[str], extras: Values
) -> BulkResult:
    """Match the rows, then write them."""
    run.scope = sender.scope
    return await write_matched(run, Writer(sender, extras), rows, key)


async def _plan_update(
    scope: Scope, target: Any, values: Any, force: bool, extras: Values, rev_no: int | None = None
) -> Job:
    item_id = id_of(target)
    meant = update_revision(target, values, rev_no, force)
    changes = await check_changes(scope, target, values, meant.get("rev_no"))

    async def send(job: Job) -> None:
        item = await changes()
        if item or extras:
            await send_update(scope, item_id, {**extras, **meant, "item": item})
        else:
            job.action = "skip"

    return Job("update", item_id, send)


def _once() -> Callable[[str | None], None]:
    """A check that refuses an id that it has had before: the order of the two would be chance."""
    seen: set[str | None] = set()

    def check(item_id: str | None) -> None:
        if item_id in seen:
            raise ValidationError(f"item {item_id} appears twice")
        seen.add(item_id)

    return check

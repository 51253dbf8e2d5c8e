"""Writing many items."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

from attrs import AttrsInstance

from ...core.callbacks import collect
from ...core.conditions import holds
from ...core.scan import Scan
from ...core.tasks import share_loop
from ...errors import DecodeError, ValidationError
from ...filters import Filter
from ...models._text import show
from ...models.bulk import BulkResult
from ...models.items import Item
from ...models.typed import is_typed
from ...models.writes import WriteOptions
from .._base import ItemOrId, Scope, Values, id_of, refuse_unknown, require_many
from .bodies import shared_options, update_revision
from .changes import check_changes
from .query import PAGE_SIZE, ItemQuery
from .runner import BulkOptions, Job, Many, Run, accounted
from .senders import CONFIRM_SECONDS, Creator, creator, send_delete, send_update
from .upsert import match_rows
from .writes import (
    ItemWrites,
    UpdateOptions,
    delete_options,
    require_narrowing,
    update_options,
)


class BulkCreateOptions(BulkOptions, WriteOptions, total=False):
    """The keyword arguments of `BulkOptions` and `WriteOptions` together."""


class BulkUpdateOptions(BulkOptions, UpdateOptions, total=False):
    """The keyword arguments of `BulkOptions` and `UpdateOptions` together."""


class BulkWrites(ItemWrites):
    """The methods of a datastore that write many items, concurrently and in no fixed order."""

    __slots__ = ()

    @accounted
    async def create_many(
        self,
        rows: Many[Values | AttrsInstance],
        *,
        action: str | None = None,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[BulkCreateOptions],
    ) -> BulkResult:
        """Create an item for each row. The options are those of `create`.

        A list is checked whole before the first write. An iterator is read as the writes go, and
        a bad row in it fails alone.

        Raises:
            ValidationError: A row of a list is wrong. Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome.
        """
        run = Run(self._scope.session, "create_many", options)
        sender = await creator(
            self._scope, options, action=action, reserving=idempotent, confirm_within=confirm_within
        )
        return await run.each(rows, partial(plan_create, sender), "create")

    @accounted
    async def update_many(
        self,
        pairs: Many[tuple[ItemOrId, Values | AttrsInstance] | AttrsInstance],
        *,
        force: bool = False,
        **options: Unpack[BulkUpdateOptions],
    ) -> BulkResult:
        """`update` for each `(item, changes)` pair, or each changed instance of your class.

        A bare id has no revision, so it needs `force=True`. An item may appear only once.

        Raises:
            ValidationError: A pair of a list is wrong. Nothing was written.
            BulkError: Not every pair succeeded. Its `result` has each one's outcome.
        """
        scope, once = self._scope, _once()
        run = Run(scope.session, "update_many", options)
        extras = await update_options(scope, options, force)

        async def plan(pair: Any) -> Job:
            pair = (pair, None) if is_typed(pair) else pair
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValidationError(f"expected a pair of item and changes, got {show(pair)}")
            job = await _plan_update(scope, pair[0], pair[1], force, extras)
            once(job.id)
            return job

        return await run.each(pairs, plan, "update")

    @accounted
    async def upsert_many(
        self,
        rows: Many[Values | AttrsInstance],
        *,
        key: str | Sequence[str],
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[BulkCreateOptions],
    ) -> BulkResult:
        """Update the item that has each row's key, or create one.

        All rows are read, checked and matched before the first write. Keys match literally, and a
        row that would change nothing is skipped. The server has no locks, so two upserts of one
        new key at the same time can both create it, unless the field is set to be unique.

        Args:
            key: The display id of the key field, or several for a compound key.

        Raises:
            ValidationError: A row is wrong, or its key is empty, repeated or held by several
                items. Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome.
        """
        run = Run(self._scope.session, "upsert_many", options)
        sender = await creator(
            self._scope, options, reserving=idempotent, confirm_within=confirm_within
        )
        extras = await shared_options(self._scope, options, force=False)
        return await upsert(sender, run, await collect(require_many(rows, "rows")), key, extras)

    @accounted
    async def delete_many(
        self, ids: Many[ItemOrId], *, linked_in: Sequence[str] = (), **options: Unpack[BulkOptions]
    ) -> BulkResult:
        """Delete each item. `linked_in` is as in `delete`. An item may appear only once.

        Raises:
            ValidationError: An id of a list is empty or repeated. Nothing was deleted.
            BulkError: Not every item was deleted. Its `result` has each one's outcome.
        """
        scope, once = self._scope, _once()
        run = Run(scope.session, "delete_many", options)
        refuse_unknown(options, BulkOptions)
        body = await delete_options(scope, linked_in, None)

        async def plan(value: ItemOrId) -> Job:
            once(item_id := id_of(value))
            return Job("delete", item_id, lambda _: send_delete(scope, item_id, body))

        return await run.each(ids, plan, "delete")

    @accounted
    async def delete_where(
        self, where: Filter, *, linked_in: Sequence[str] = (), **options: Unpack[BulkOptions]
    ) -> BulkResult:
        """Search, check each match against the filter once more here, then delete by id.

        Raises:
            ValidationError: The filter is missing or would match every item.
            BulkError: Not every item was deleted. Its `result` has each one's outcome.
        """
        ids = list(await matching_revisions(self._scope, where))
        return await self.delete_many(ids, linked_in=linked_in, **options)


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
                confirmed = holds(condition, await ItemWrites(scope).details(item))
            if confirmed:
                found[item.id] = item.rev_no
    return found


async def plan_create(sender: Creator, row: Any) -> Job:
    """Check one new row."""
    item = await sender.scope.with_schema(lambda schema: sender.encode(schema, row))

    async def send(job: Job) -> None:
        job.id, _ = await sender.send(item)

    return Job("create", None, send)


async def upsert(
    sender: Creator, run: Run, rows: Sequence[Any], key: str | Sequence[str], extras: Values
) -> BulkResult:
    """Match the rows, then write them."""
    jobs: list[Job] = []
    for match in await match_rows(sender.scope, run, rows, key):
        await share_loop(len(jobs))
        if match.item is None:
            jobs.append(await plan_create(sender, match.values))
        elif match.values:
            jobs.append(
                await _plan_update(
                    sender.scope, match.item, match.values, False, extras, match.rev_no
                )
            )
        else:
            jobs.append(Job("skip", match.item.id))
    return await run.jobs(jobs)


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

"""Writing one item."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar, Unpack, overload

from attrs import AttrsInstance

from ...core.callbacks import run_callback
from ...core.conditions import Condition, Group, Leaf, resolve, to_wire
from ...core.operation import DATASTORE, Operation, compact, require_count, require_id
from ...core.settings import Retry, backoff
from ...errors import ConflictError, ValidationError
from ...filters import Filter
from ...models.items import Item
from ...models.typed import is_typed
from ...models.writes import WriteOptions
from .._base import ItemOrId, Scope, Values, id_of, require_many
from .bodies import shared_options, update_revision
from .changes import check_changes, saved_item
from .reads import ItemReads
from .senders import CONFIRM_SECONDS, creator, reserve_id, send_delete, send_update
from .uploads import NewFiles, create_with_files

M = TypeVar("M", bound=AttrsInstance)

DELETE_BY_CONDITIONS = Operation(
    "DeleteItemByConditions", "DELETE", DATASTORE + "/items/delete", "write"
)

_CONTENDED = Retry(wait_initial=0.01, wait_max=0.5)


class CreateOptions(WriteOptions, total=False):
    """Keyword arguments of `create`, besides `WriteOptions`.

    Attributes:
        action: The create action to run instead of the standard one.
        idempotent: Reserve an id first, so that a lost reply can be settled by looking the id up.
            It costs one more request, and takes none of the `WriteOptions`.
        confirm_within: How many seconds to keep looking after a lost reply. 15 by default.
        item_id: An id from `reserve_id()` to create the item under. Implies `idempotent`.
        files: Files to upload and attach, as a list for each field. An entry is a path, an open
            binary file, or a pair of a name and any source, bytes included. Implies `idempotent`.
        force: Let related updates go ahead without a revision.
    """

    action: str | None
    idempotent: bool
    confirm_within: float
    item_id: str | None
    files: NewFiles | None
    force: bool


class UpdateOptions(WriteOptions, total=False):
    """Keyword arguments of `update` and its kin, besides `WriteOptions`.

    Attributes:
        comment: Stored in the item's history.
        action: The update action to run instead of the standard one.
    """

    comment: str | None
    action: str | None


class ItemWrites(ItemReads):
    """The methods of a datastore that write one item."""

    __slots__ = ()

    @overload
    async def create(self, values: Values, **options: Unpack[CreateOptions]) -> Item: ...
    @overload
    async def create(self, values: M, **options: Unpack[CreateOptions]) -> M: ...
    async def create(self, values: Any, **options: Unpack[CreateOptions]) -> Any:
        """Create an item, and give it back as it was saved.

        Args:
            values: Values by field display id, or an instance of your own attrs class.

        Raises:
            ValidationError: A field, option or value is wrong. Nothing was sent.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
            PartialFailureError: The item was saved (see `item_id`), but a related write failed or
                it could not be read back.
        """
        scope, item_id = self._scope, options.pop("item_id", None)
        files = options.pop("files", None)
        if item_id is not None:
            require_id(item_id, "item_id")
        sender = await creator(
            scope,
            action=options.pop("action", None),
            reserving=options.pop("idempotent", False) or item_id is not None or bool(files),
            confirm_within=options.pop("confirm_within", CONFIRM_SECONDS),
            force=options.pop("force", False),
            return_row=True,
            options=options,
        )
        item = await scope.with_schema(lambda schema: sender.encode(schema, values))
        if files:
            item_id, row = await create_with_files(sender, item, item_id, files)
        else:
            item_id, row = await sender.send(item, item_id)
        return await saved_item(scope, "CreateItem", item_id, row, item, {}, model_of(values))

    async def reserve_id(self) -> str:
        """An id for an item that does not exist yet. Pass it to `create` as `item_id`."""
        return await reserve_id(self._scope)

    @overload
    async def update(
        self,
        item_or_id: Item | str,
        values: Values,
        *,
        rev_no: int | None = None,
        force: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> Item: ...
    @overload
    async def update(
        self,
        item_or_id: M,
        values: M | Values | None = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> M: ...
    @overload
    async def update(
        self,
        item_or_id: Item | str,
        values: M,
        *,
        rev_no: int | None = None,
        force: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> M: ...
    async def update(
        self,
        item_or_id: Any,
        values: Any = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> Any:
        """Change some of an item's values, and give it back as it was saved. `None` clears.

        With your own attrs class only what changed is sent. `update(old, new)` compares the two;
        `update(order)` reads the item again and compares with that.

        Args:
            item_or_id: The item, which knows its revision, or its id.
            rev_no: The revision that the change is meant for.
            force: Overwrite whatever revision is there.

        Raises:
            ValidationError: A value is wrong, or there is neither a revision nor `force`.
            ConflictError: Someone else changed the item first. See `modify`.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
            PartialFailureError: The item was saved, but a related write failed or it could not
                be read back.
        """
        scope, item_id = self._scope, id_of(item_or_id)
        model = model_of(values) or model_of(item_or_id)
        extras = await update_options(scope, options, force)
        meant = update_revision(item_or_id, values, rev_no, force)
        changes = await check_changes(scope, item_or_id, values, meant.get("rev_no"))
        item = await changes()
        if not item and not extras:
            return await self.get(item_id, model=model)
        body = {**extras, **meant, "item": item, "return_item_result": True}
        row = (await send_update(scope, item_id, body)).get("item")
        before = item_or_id if isinstance(item_or_id, Item) else None
        return await saved_item(scope, "UpdateItem", item_id, row, item, before, model)

    async def modify(
        self,
        item_or_id: ItemOrId,
        fn: Callable[[Item], Awaitable[Values | None] | Values | None],
        *,
        attempts: int = 100,
        **options: Unpack[UpdateOptions],
    ) -> Item:
        """Read an item, write the changes that `fn(item)` gives, and start over on a conflict.

        `fn` may run several times, so it should have no other effect. If it gives no changes,
        nothing is written. No failure but a conflict is tried again.

        Example:
            `await counters.modify(item_id, lambda item: {"Count": item["Count"] + 1})`

        Raises:
            ConflictError: Every one of the `attempts` met a conflict.
        """
        require_count(attempts, "attempts")
        if not callable(fn):
            raise ValidationError("fn must be a function that takes the item and gives changes")
        failures = 0
        while True:
            item: Item = await self.get(item_or_id)
            changes = await run_callback(fn, item)
            if not changes:
                return item
            try:
                return await self.update(item, changes, **options)
            except ConflictError as error:
                failures += 1
                if error.status != 409 or failures == attempts:
                    raise
            await asyncio.sleep(backoff(_CONTENDED, failures))

    async def delete(
        self, item_or_id: ItemOrId, *, linked_in: Sequence[str] = (), action: str | None = None
    ) -> None:
        """Delete an item. The server checks no revision.

        Args:
            linked_in: Datastores of this application whose linked items go too, 100 at the most.
            action: The internal id of the delete action to run instead of the standard one.
        """
        item_id = id_of(item_or_id)
        await send_delete(
            self._scope, item_id, await delete_options(self._scope, linked_in, action)
        )

    async def delete_by_conditions(self, where: Filter) -> None:
        """Have the server delete every match, in one request that reports no count.

        Prefer `delete_where`. This route may ignore a negation or an OR, and so delete more than
        was meant; therefore only plain conditions joined by `&` are accepted.
        """
        condition = await self._scope.with_schema(lambda schema: resolve(where, schema))
        require_narrowing(condition)
        if isinstance(condition, bool):
            return
        parts = condition.parts if isinstance(condition, Group) else (condition,)
        any_of = isinstance(condition, Group) and condition.any_of
        if any_of or not all(isinstance(part, Leaf) and not part.negated for part in parts):
            raise ValidationError(
                "the server may ignore |, ~, != and in_() here; use delete_where()",
                operation=DELETE_BY_CONDITIONS.name,
            )
        await self._scope.call(
            DELETE_BY_CONDITIONS, json={**to_wire(condition), "use_display_id": True}
        )


def require_narrowing(condition: Condition) -> None:
    """Refuse a filter that leaves every item in."""
    if condition is True:
        raise ValidationError(
            "the filter has no condition, so it would reach every item. If you mean that, pass "
            "the ids from search() instead"
        )


def model_of(value: Any) -> type[Any] | None:
    """The caller's own attrs class, if `value` is an instance of one."""
    return type(value) if is_typed(value) else None


async def update_options(scope: Scope, options: UpdateOptions, force: bool) -> dict[str, Any]:
    """`UpdateOptions` under their wire names, checked."""
    options = options.copy()
    comment, action = options.pop("comment", None), options.pop("action", None)
    if not isinstance(comment, str | None):
        raise ValidationError("comment must be a str")
    own = {
        "comment": comment,
        "action_id": action if action is None else require_id(action, "action"),
    }
    return compact(own) | await shared_options(scope, options, force=force)


async def delete_options(
    scope: Scope, linked_in: Iterable[str], action: str | None
) -> dict[str, Any]:
    """The body of DeleteItem."""
    names = require_many(linked_in, "linked_in")
    targets = [(await scope.sibling(name).address())[1] for name in names]
    body = {"delete_linked_items": True, "target_datastores": targets} if targets else {}
    return body if action is None else {**body, "a_id": require_id(action, "action")}

"""Creating one item: check the options, encode the values, send, decode."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from attrs import frozen

from ..._messages import for_programs, option
from ...binding.instances import Binding, is_typed, model_of
from ...core.operation import Operation, compact, require_id
from ...core.polling import Polling
from ...core.session import write_watch
from ...core.settings import require_seconds
from ...errors import HexabaseError, OutcomeUnknownError, ValidationError, WorkspaceError
from ...models._codecs import codec_of, is_internal_id
from ...models._derived import derived_names
from ...models._schema import Schema
from ...models.actions import Action
from ...models.items import Item
from ..base import Scope, Values, refuse_unknown
from ..catalog import DATASTORE
from .options import CreateOptions, NewItemOptions, shared_options
from .query import find_by_id
from .saved import concerning, saved_item

CREATE_ITEM = Operation("CreateItem", "POST", DATASTORE + "/items/new", "write", exact=True)
CREATE_WITH_ID = Operation(
    "CreateItemWithItemID", "POST", "/api/v0/items/{item_id}/new-actions/{action_id}", "write"
)
GET_NEW_ACTIONS = Operation(
    "GetNewActions", "GET", "/api/v0/datastores/{datastore_id}/new-action", "read"
)
# An id that is never used has no effect, so asking twice does no harm.
RESERVE_ID = Operation(
    "CreateNewItemID", "POST", "/api/v0/datastores/{datastore_id}/items/create-id", "read"
)

CONFIRM_SECONDS = 15.0


async def create(scope: Scope, values: Any, options: CreateOptions) -> Any:
    """Create an item, and give it back as it was saved."""
    item_id, lookups = options.pop("item_id", None), options.pop("include_lookups", False)
    sender = await single_creator(scope, item_id, options)
    item = await sender.encode(values)
    item_id, row = await sender.send(item, item_id)
    model = model_of(values)
    return await saved_item(scope, CREATE_ITEM.name, item_id, row, item, {}, model, lookups)


async def single_creator(scope: Scope, item_id: str | None, options: CreateOptions) -> Creator:
    """`creator`, from the options of `create`."""
    if item_id is not None:
        require_id(item_id, "item_id")
    refuse_unknown(options, CreateOptions)
    return await creator(
        scope,
        action=options.pop("action", None),
        reserving=options.pop("idempotent", False) or item_id is not None,
        confirm_within=options.pop("confirm_within", CONFIRM_SECONDS),
        force=options.pop("force", False),
        return_row=True,
        options=options,
    )


async def creator(
    scope: Scope,
    options: NewItemOptions,
    *,
    action: str | None = None,
    reserving: bool = False,
    confirm_within: float = CONFIRM_SECONDS,
    force: bool = False,
    return_row: bool = False,
) -> Creator:
    """The creator that suits the options, or `ValidationError` if none does."""
    require_seconds(confirm_within, "confirm_within", zero=True)
    if action is not None:
        action = require_id(action, "action")
    rest = {name: value for name, value in options.items() if name != "wait_for_links"}
    shared = await shared_options(scope, rest, force=force)
    if options.get("wait_for_links"):
        shared["realtime_auto_link"] = True
    if not reserving:
        row = return_row or None
        own = {
            "return_item_result": row,
            "return_display_id": row,
            "is_force_update": force or None,
        }
        return Creator(scope, shared | compact({**own, "action_id": action}))
    if shared:
        raise ValidationError(
            f"{', '.join(name for name, value in options.items() if value)} cannot be combined "
            "with idempotent, item_id or files: the route that creates under a reserved id takes "
            "only values and an action"
        )
    app_id, datastore_id = await scope.ids()
    body: dict[str, Any] = {"project_id": app_id, "datastore_id": datastore_id}
    if action is None:
        actions = await scope.catalog.cached(("new", datastore_id), lambda: new_actions(scope))
        if len(actions) != 1:
            names = ", ".join(f"{found.id} ({found.name})" for found in actions) or "none"
            raise ValidationError(
                f"a create under a reserved id must name its action, and there is no single create "
                f"action: {names}. "
                + for_programs(
                    "Give action= to create() or create_many(), or leave out ", "Leave out "
                )
                + option("idempotent", True)
            )
        action = actions[0].id
    elif not is_internal_id(action):
        body["use_display_id"] = True
    return ReservingCreator(scope, body, action, confirm_within)


@frozen
class Creator:
    """Creates items by CreateItem, with options that have been checked."""

    scope: Scope
    options: Mapping[str, Any]

    @property
    def internal_keys(self) -> bool:
        """Whether this route names fields by their internal ids."""
        return False

    async def encode(self, values: Any) -> dict[str, Any]:
        """The `item` object, from a mapping or from an instance of the caller's class."""
        return await self.scope.with_schema(partial(self.encoded, values))

    def encoded(self, values: Any, schema: Schema) -> dict[str, Any]:
        """`encode`, with a schema at hand."""
        given = Binding(type(values), schema).for_create(values) if is_typed(values) else values
        return schema.encode(writable(given, schema), internal_keys=self.internal_keys)

    async def send(self, item: Mapping[str, Any], item_id: str | None = None) -> tuple[str, Any]:
        """Create the item. Gives its id, and its row if the reply has one."""
        reply = await self.scope.send(CREATE_ITEM, json={**self.options, "item": item})
        body = reply.object()
        if not isinstance(body.get("item_id"), str) or not body["item_id"]:
            raise reply.unreadable("the reply has no item_id")
        return body["item_id"], body.get("item")


@frozen
class ReservingCreator(Creator):
    """Creates items under reserved ids, so that a lost reply can be settled by looking."""

    action: str
    confirm_within: float

    @property
    def internal_keys(self) -> bool:
        return not self.options.get("use_display_id")

    async def send(self, item: Mapping[str, Any], item_id: str | None = None) -> tuple[str, Any]:
        item_id = require_id(item_id, "item_id") if item_id else await reserve_id(self.scope)
        if watch := write_watch.get():
            watch.item_id = item_id
        body = {**self.options, "item": item}
        with concerning(item_id):
            try:
                await self.scope.session.call(CREATE_WITH_ID, item_id, self.action, json=body)
            except OutcomeUnknownError as error:
                lost = error
            else:
                return item_id, None
        return item_id, await self._confirm(item_id, lost)

    async def _confirm(self, item_id: str, lost: OutcomeUnknownError) -> Mapping[str, Any]:
        # Absence proves nothing, since the first request may still be running. So: never resend.
        async for _ in Polling(self.confirm_within):
            try:
                if found := await find_by_id(self.scope, [item_id]):
                    return found[item_id].raw
            except HexabaseError as error:
                if isinstance(error, WorkspaceError) or self.scope.session.is_closed:
                    break
        raise OutcomeUnknownError(
            f"the reply was lost and item {item_id} has not appeared in time. It still may: "
            "look for that id before you create it again",
            operation=lost.operation,
            item_id=item_id,
        ) from lost


def writable(values: Values, schema: Schema) -> Values:
    """The caller's values. An item that was read loses those that cannot be written."""
    if not isinstance(values, Item):
        return values
    derived = derived_names(values._schema)
    fields = (name for name in values if name not in derived)
    return {name: values[name] for name in fields if not codec_of(schema.field(name)).read_only}


async def reserve_id(scope: Scope) -> str:
    """CreateNewItemID."""
    reply = await scope.session.send(RESERVE_ID, (await scope.ids())[1])
    if item_id := reply.load(str, "item_id"):
        return item_id
    raise reply.unreadable("the reply has an empty item_id")


async def new_actions(scope: Scope) -> list[Action]:
    """GetNewActions."""
    reply = await scope.session.send(GET_NEW_ACTIONS, (await scope.ids())[1])
    return reply.load(list[Action], "actions")

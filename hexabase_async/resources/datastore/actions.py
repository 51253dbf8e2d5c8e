"""Listing actions, and running them."""

from __future__ import annotations

import builtins
from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

from attrs import evolve

from ...core.operation import Operation, compact
from ...core.tasks import map_concurrently
from ...errors import NotFoundError, PartialFailureError, ValidationError
from ...filters import Filter
from ...models._base import dig, entries
from ...models._choices import UnknownName
from ...models._codecs import codec_of, is_internal_id
from ...models._schema import Schema
from ...models._text import show, suggest
from ...models.actions import Action, ActionForm, FormField
from ...models.bulk import BulkResult
from ...models.fields import Field, Option
from ...models.items import Item
from ...models.writes import AccessKeys, Related, WriteOptions
from ..base import DatastoreResource, ItemOrId, Scope, Values, id_of, refuse_unknown, require_many
from ..items.bulk_run import BulkOptions, Many, running
from ..items.create import new_actions
from ..items.edits import encode_edits
from ..items.options import UpdateOptions, revision, shared_options, update_options
from ..items.saved import concerning, saved_item
from ..items.update import EXECUTE_ACTION, send_update
from .bulk_action import MAX_BATCH, run_bulk_action

EXECUTE_BY_ID = Operation(
    "ExecuteActionByActionID", "POST", "/api/v0/items/{item_id}/actions/{action_id}", "write"
)
GET_ACTIONS = Operation("GetActions", "GET", "/api/v0/datastores/{datastore_id}/actions", "read")
GET_UPDATE_ACTIONS = Operation(
    "GetUpdateActions", "GET", "/api/v0/datastores/{datastore_id}/update-action", "read"
)
GET_INPUT_FIELDS = Operation(
    "GetInputFields", "GET", "/api/v0/datastores/{datastore_id}/actions/{action_id}/fields", "read"
)


class AsyncActions(DatastoreResource):
    """The actions of a datastore, each named by display id, by internal id or by its `Action`."""

    __slots__ = ()

    async def list(self, *, status: Option | str | None = None) -> builtins.list[Action]:
        """The actions that the user may run whatever the status, and those that `status` offers.

        Args:
            status: A status by label, display id or internal id.
        """
        if status is not None:
            status = await self._scope.with_schema(partial(status_id, id_of(status, "status")))
        return await offered(self._scope, status)

    async def list_create(self) -> builtins.list[Action]:
        """The create actions that the user may run.

        Raises:
            NotFoundError: There is none, or no such datastore: the server does not say which.
        """
        return await new_actions(self._scope)

    async def list_update(self) -> builtins.list[Action]:
        """The update actions that the user may run.

        Raises:
            NotFoundError: There is none, or no such datastore: the server does not say which.
        """
        reply = await self._scope.session.send(GET_UPDATE_ACTIONS, (await self._scope.ids())[1])
        return reply.load(list[Action], "actions")

    async def form(self, action: Action | str) -> ActionForm:
        """The fields of an action's form, and which are shown, editable and required."""
        scope, action_id = self._scope, await _internal_id(self._scope, action)
        reply = await scope.session.send(GET_INPUT_FIELDS, (await scope.ids())[1], action_id)
        body = reply.object()
        found = reply.build(Action, body.get("action"))
        defined, rules = (
            reply.build(list[dict[str, Any]], entries(body.get(key)))
            for key in ("action_fields", "action_field_settings")
        )
        by_id = {str(rule.get("field_id")): rule for rule in rules}
        fields = [
            reply.build(FormField, by_id.get(str(f.get("field_id")), {}) | f) for f in defined
        ]
        return ActionForm(action=found, fields={f.display_id: f for f in fields}, raw=body)

    async def execute(
        self,
        item_or_id: ItemOrId,
        action: Action | str,
        values: Values | None = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        comment: str | None = None,
        wait_for_links: bool = False,
        skip_links: bool = False,
        include_lookups: bool = False,
        **options: Unpack[WriteOptions],
    ) -> Item | None:
        """Run an action on an item, such as a change of status, and give the item as it was saved.

        After a copy action that is the copy, if the server names it. It is None if the item is
        gone, or the action took it out of the user's sight.

        Args:
            values: Changes to make with the action.
            rev_no: The revision that the action is meant for. An item knows its own.
            force: Run it on whatever revision is there.
            comment: Stored in the item's history.
            wait_for_links: Have the server build automatic links before it answers.
            skip_links: Build no automatic links. The vendor's reference does not list it.
            include_lookups: Give the lookups of the returned item their ids and rows.

        Raises:
            ValidationError: A value is wrong, or there is neither a revision nor `force`.
            PermissionDeniedError: The action is unknown, or closed to this user or this status.
            ConflictError: Someone else changed the item first.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
            PartialFailureError: The action ran, but a related write or the read-back failed.
        """
        scope, item_id = self._scope, id_of(item_or_id)
        refuse_unknown(options, WriteOptions)
        given: UpdateOptions = {
            **options,
            "comment": comment,
            "action": id_of(action, "action"),
            "include_lookups": include_lookups,
        }
        before = item_or_id if isinstance(item_or_id, Item) else None
        meant = revision(item_or_id, rev_no, force)
        item: dict[str, Any] = {}
        if values is not None:
            item = await encode_edits(scope, item_or_id, values, meant.get("rev_no")) or {}
        links = {"realtime_auto_link": wait_for_links or None, "disable_linker": skip_links or None}
        body = await update_options(scope, given, force) | meant | compact(links)
        answer = await send_update(
            scope, item_id, {**body, "item": item, "return_item_result": True}
        )
        named = (dig(answer, "item.i_id"), answer.get("item_id"), item_id)
        saved_id = next(found for found in named if found and isinstance(found, str))
        row = answer.get("item")
        try:
            saved: Item = await saved_item(
                scope, EXECUTE_ACTION.name, saved_id, row, item, before, None, include_lookups
            )
        except PartialFailureError as error:
            if isinstance(error.__cause__, NotFoundError) and error.__cause__.item_id == saved_id:
                return None
            raise
        return saved

    async def execute_by_id(
        self,
        item_or_id: ItemOrId,
        action: Action | str,
        values: Values | None = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        comment: str | None = None,
        related: Sequence[Related] = (),
    ) -> None:
        """`execute` through the vendor's older route, which gives nothing back. Prefer `execute`.

        Related writes can create, update and delete here, but not link or unlink.
        """
        scope, item_id = self._scope, id_of(item_or_id)
        meant = revision(item_or_id, rev_no, force)
        writes = list(require_many(related, "related"))
        body = await update_options(scope, {"comment": comment, "related": writes}, force)
        if writes:  # checked as a whole above
            body["related_ds_items"] = await _related_by_id(scope, writes, force)
        body |= meant | await _changes(scope, values) | {"datastore_id": (await scope.ids())[1]}
        action_id = await _internal_id(scope, action)
        with concerning(item_id):
            await scope.session.call(EXECUTE_BY_ID, item_id, action_id, json=body)

    async def execute_many(
        self,
        items: Filter | Many[ItemOrId],
        action: Action | str,
        values: Values | None = None,
        *,
        force: bool = False,
        comment: str | None = None,
        access_keys: AccessKeys | None = None,
        batch_size: int = MAX_BATCH,
        **options: Unpack[BulkOptions],
    ) -> BulkResult:
        """Run one action on many items, up to 300 in a request. It is not atomic.

        All ids are collected before the first write, so it ends even if the action leaves items
        matching. The server answers with counts, and names only the items that failed. Where
        those do not add up, the rest of that request's items are `unknown`.

        Args:
            items: A filter, or items. Bare ids have no revision, so they need `force=True`.
            values: Changes to make to every item.
            force: Do not check that each item is still at the revision that was read.
            batch_size: Items per request.

        Raises:
            ValidationError: An argument is wrong, an item appears twice, or the filter would match
                every item. Nothing was written.
            BulkError: Not every item succeeded. Its `result` has each one's outcome.
        """
        action_id = id_of(action, "action")
        refuse_unknown(options, BulkOptions)
        given: UpdateOptions = {"comment": comment}
        if access_keys is not None:
            given["access_keys"] = access_keys
        async with running(self._scope, "execute_many", options, "action", items) as run:
            scope = run.scope
            body = await update_options(scope, given, force) | await _changes(scope, values)
            return await run_bulk_action(run, items, action_id, body, force, batch_size)


async def _changes(scope: Scope, values: Values | None) -> dict[str, Any]:
    if values is None:
        return {}
    item = await scope.with_schema(lambda schema: schema.encode(values, internal_keys=True))
    return {"item": item} if item else {}


async def _related_by_id(parent: Scope, writes: Sequence[Related], force: bool) -> dict[str, Any]:
    """`related_ds_items` for the older route, which takes no display id anywhere."""
    grouped: dict[str, Any] = {}
    for write in writes:
        if write.operation in ("link", "unlink"):
            message = f"this route cannot {write.operation} related items; use execute()"
            raise ValidationError(message, operation=EXECUTE_BY_ID.name)
        if write.access_keys is not None:
            message = "this route takes no access keys for related items; use execute()"
            raise ValidationError(message, operation=EXECUTE_BY_ID.name)
        scope = parent.sibling(write.datastore, write.app)
        alone = await shared_options(parent, {"related": [evolve(write, related=())]}, force=force)
        ((entry,),) = alone["related_ds_items"].values()
        entry |= await _changes(scope, write.values)
        if write.action is not None:
            entry["action_id"] = await _internal_id(scope, write.action)
        if write.related:
            entry["related_ds_items"] = await _related_by_id(scope, write.related, force)
        grouped.setdefault((await scope.ids())[1], []).append(entry)
    return grouped


def _status_field(schema: Schema) -> Field:
    """The field that holds an item's status."""
    for field in schema.fields.values():
        if codec_of(field).is_status:
            return field
    raise UnknownName("the datastore has no statuses")


def status_id(name: str, schema: Schema) -> str:
    """The internal id of the status with this label, display id or internal id."""
    return str(schema.encode_value(_status_field(schema), name))


async def offered(scope: Scope, status: str | None) -> list[Action]:
    """GetActions, for the status with this internal id."""
    _, datastore_id = await scope.ids()
    reply = await scope.session.send(GET_ACTIONS, datastore_id, query={"status_id": status})
    return reply.load(list[Action])


async def _internal_id(scope: Scope, action: Action | str) -> str:
    name = id_of(action, "action")
    if isinstance(action, Action) or is_internal_id(name):
        return name
    key = "actions", (await scope.ids())[1]
    return await scope.catalog.using(key, partial(_every_action, scope), partial(_id_among, name))


async def _every_action(scope: Scope) -> list[Action]:
    # Only a request that names a status lists that status's actions.
    statuses = await scope.catalog.statuses(scope.app, scope.datastore)
    asked = [None, *(status.id for status in statuses)]
    limit = scope.session.settings.max_concurrency
    lists = await map_concurrently(partial(offered, scope), asked, limit)
    return [found for listed in lists for found in listed]


def _id_among(name: str, actions: list[Action]) -> str:
    ids = sorted({found.id for found in actions if found.display_id == name})
    if len(ids) > 1:
        raise ValidationError(f"several actions are {show(name)}; give {' or '.join(ids)}")
    if not ids:
        hint = suggest(name, (found.display_id or found.id for found in actions))
        raise UnknownName(f"the user has no action with the display id {show(name)}. {hint}")
    return ids[0]

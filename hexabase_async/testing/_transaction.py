"""The writes of one request: checked one by one, then saved together or not at all."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from ._records import CREATE, DELETE, UPDATE, StoredAction, StoredItem, find
from ._routing import Call
from ._values import from_wire, item_factory, revised, to_python
from ._wire import ApiError, Json, checked, error_entry, flags, invalid, texts
from ._world import StoredDatastore

_LINK, _UNLINK = "11", "12"
_RELATED_KEYS = {
    "operation": int,
    "rev_no": int,
    "item": dict,
    "related_ds_items": dict,
    "access_key_updates": dict,
    "link_to_parent": bool,
    **texts("i_id action_id"),
}
_ACCESS_KEYS = {
    **flags("overwrite ignore_action_settings apply_related_ds"),
    **dict.fromkeys(("groups_to_publish", "roles_to_publish", "users_to_publish"), list),
}


def conflict(store: StoredDatastore, item: StoredItem, rev_no: int) -> Json | None:
    """The error entry for a stale revision; None if it is current."""
    if rev_no == item.rev_no:
        return None
    description = f"item:{item.id}(d_id:{store.id}) has rev_no:{item.rev_no}, not {rev_no}"
    return error_entry("ITEM_REV_CONFLICT", "Revision number mismatch", description, item.id)


def no_privileges(store: StoredDatastore, ref: str) -> ApiError:
    message = f"the action {ref} of {store.display_id} is unknown, or not open in this status"
    return ApiError(403, {"error": message, "error_code": "NO_PRIVILEGES"})


def pick_action(
    store: StoredDatastore, ref: str | None, crud_type: str, *, display: bool = True
) -> StoredAction:
    """The action named, which must be of this kind; the standard one if none is."""
    if ref is None:
        return store.standard_action(crud_type)
    action = find(store.actions, ref, display=display)
    if not action:
        raise no_privileges(store, ref)
    if action.crud_type != crud_type:
        raise invalid(f"the action {ref} has crud_type {action.crud_type}, not {crud_type}")
    return action


def run_pre_script(store: StoredDatastore, item: StoredItem) -> None:
    if store.pre_script:
        values = {k: v for k, v in to_python(store, item.values).items() if v is not None}
        if (result := store.pre_script(values)) is not None:
            details = {"result": result, "status": "REJECTED", "stop_execution": True}
            raise ApiError(200, {"details": details, "error": ""})


@attrs.define
class Transaction:
    call: Call
    #: Whether fields may be named by display id even without `use_display_id`.
    display_keys: bool = False
    #: The related items that failed.
    errors: list[Json] = attrs.field(factory=list)
    _staged: dict[tuple[StoredDatastore, str], StoredItem | None] = attrs.field(factory=dict)
    _effects: list[Callable[[], object]] = attrs.field(factory=list)

    def __attrs_post_init__(self) -> None:
        self._check_access(self.call.body)

    def _check_access(self, source: Json) -> None:
        access = source.get("access_key_updates", {})
        for ref in checked(access, "access_key_updates", _ACCESS_KEYS).get("users_to_publish", ()):
            if str(ref) not in self.call.workspace.root.everyone():
                raise invalid(f"users_to_publish: {ref!r} is not a user of this workspace")

    def read_values(self, store: StoredDatastore, source: Json) -> Json:
        """The stored form of the values under `item` and `changes`."""
        given: Json = {}
        for change in source.get("changes", ()):
            checked(change, "a change", {"id": str, "value": object}, ["id", "value"])
            given[change["id"]] = change["value"]
        display = self.call.body.get("use_display_id", False)
        values = {}
        for ref, value in (given | source.get("item", {})).items():
            column = find(store.columns, ref)
            if not column:
                raise invalid(f"{store.display_id} has no field {ref!r}")
            if ref != column.id and not (display or self.display_keys):
                raise invalid(f"{ref!r} is a display id; this operation needs the internal one")
            try:
                values[column.id] = from_wire(store, column, value, display=display)
            except ValueError as error:
                raise invalid(f"{column.display_id}: {error}", "INVALID_VALUE") from None
        return values

    def create(
        self, store: StoredDatastore, values: Json, item_id: str | None = None
    ) -> StoredItem:
        item = item_factory(store, self.call.user.id)(values)
        item.id = item_id or item.id
        return self._stage(store, item)

    def update(
        self, store: StoredDatastore, item: StoredItem, values: Json, action: StoredAction
    ) -> StoredItem:
        if action.next_status and store.status:
            if store.status_id(item) == action.next_status.id:
                raise no_privileges(store, action.display_id)
            values = values | {store.status.id: action.next_status.id}
        return self._stage(store, revised(store, item, values, self.call.user.id))

    def relate(self, above: list[StoredDatastore], parent: StoredItem, related: Json) -> None:
        """Stage `related_ds_items`. `above` ends with the parent's datastore."""
        for ref, entries in related.items():
            store = self.call.related_store(above[-1], ref)
            if store in above[1:]:
                raise invalid(f"related_ds_items has {ref} at more than one level")
            if not isinstance(entries, list):
                raise invalid(f"related_ds_items must have a list under {ref!r}")
            for entry in entries:
                checked(entry, "a related item", _RELATED_KEYS, ["operation"])
                self._check_access(entry)
                if child := self._write_related(store, entry):
                    self._link(above[-1], parent, store, child, entry)
                    self.relate([*above, store], child, entry.get("related_ds_items", {}))

    def commit(self) -> None:
        if self.errors and self.call.body.get("ensure_transaction"):
            aborted = error_entry(
                "TRANSACTION_ABORTED", "transaction aborted", "all changes were rolled back", ""
            )
            status = 409 if self.errors[0]["error_code"] == "ITEM_REV_CONFLICT" else 400
            raise ApiError(status, {"error": [*self.errors, aborted]})
        for (store, item_id), item in self._staged.items():
            if item:
                store.put(item)
            else:
                store.remove(item_id)
        for effect in self._effects:
            effect()

    def _stage(self, store: StoredDatastore, item: StoredItem) -> StoredItem:
        for column in store.columns:
            value = item.values.get(column.id)
            if column.flags["unique"] and value not in (None, ""):
                staged = {ref: i for (owner, ref), i in self._staged.items() if owner is store}
                others = (store.items | staged | {item.id: None}).values()
                if any(other and other.values.get(column.id) == value for other in others):
                    raise invalid(f"{column.display_id}: the value is not unique", "INVALID_VALUE")
        self._staged[store, item.id] = item
        return item

    def _write_related(self, store: StoredDatastore, entry: Json) -> StoredItem | None:
        """Stage one entry. Returns its item, unless that failed or was deleted."""
        operation = str(entry["operation"])
        if operation not in (CREATE, UPDATE, DELETE, _LINK, _UNLINK):
            raise invalid(f"a related item's operation is 1, 2, 3, 11 or 12, not {operation}")
        if ("i_id" in entry) == (operation == CREATE):
            raise invalid("a related item has an i_id for every operation but 1")
        item = None if operation == CREATE else self._existing(store, entry["i_id"])
        if operation in (_LINK, _UNLINK):
            return item
        action = pick_action(store, entry.get("action_id"), operation)
        values = self.read_values(store, entry)
        if operation == CREATE:
            item = self.create(store, values)
        elif not item or (operation == UPDATE and self._is_stale(store, item, entry)):
            return None
        elif operation == DELETE:
            self._staged[store, item.id] = None
            return None
        else:
            item = self.update(store, item, values, action)
        self._effects.append(partial(store.record, item.id, self.call.user, "", action))
        return item

    def _existing(self, store: StoredDatastore, item_id: str) -> StoredItem | None:
        item = self._staged.get((store, item_id), store.items.get(item_id))
        if not item:
            description = f"related item not found. ds:{store.id} i:{item_id}"
            self.errors.append(
                error_entry("NOT_FOUND", "couldn't check rev_no", description, f"d_id:{store.id}")
            )
        return item

    def _is_stale(self, store: StoredDatastore, item: StoredItem, entry: Json) -> bool:
        unstated = item.rev_no if self.call.body.get("is_force_update") else 0
        if error := conflict(store, item, entry.get("rev_no", unstated)):
            self.errors.append(error)
        return error is not None

    def _link(
        self,
        store: StoredDatastore,
        parent: StoredItem,
        child_store: StoredDatastore,
        child: StoredItem,
        entry: Json,
    ) -> None:
        ends: list[tuple[Any, ...]] = [(store, parent.id, child_store, child.id)]
        if entry.get("link_to_parent"):
            ends.append((child_store, child.id, store, parent.id))
        for source, source_id, target, target_id in ends:
            if str(entry["operation"]) == _UNLINK:
                self._effects.append(partial(source.unlink, source_id, target_id))
            else:
                self._effects.append(partial(source.link, source_id, target, target_id))

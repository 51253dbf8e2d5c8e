"""The options of item writes: what a caller may give, and what the request then holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ...binding.instances import own
from ...core.operation import compact, require_count, require_id
from ...errors import ValidationError
from ...models._codecs import is_internal_id
from ...models._text import show
from ...models.writes import AccessKeys, Related, WriteOptions
from ...transfers.streaming import FileEntry
from ..base import Scope, id_of, refuse_unknown, require_many
from .edits import encode_edits

NewFiles: TypeAlias = Mapping[str, Sequence[FileEntry]]

WAYS_TO_A_REVISION = "pass the item itself, its id with rev_no=, or force=True to overwrite"

_WIRE_NAMES = {
    "related": "related_ds_items",
    "transaction": "ensure_transaction",
    "related_in_order": "is_sync_related_items",
    "related_post_scripts": "exec_children_post_procs",
    "access_keys": "access_key_updates",
    "script_params": "as_params",
    "notify_sender": "is_notify_to_sender",
}
_OPERATIONS = {"create": 1, "update": 2, "delete": 3, "link": 11, "unlink": 12}


class NewItemOptions(WriteOptions, total=False):
    """What `create`, `create_many` and `upsert_many` share."""

    wait_for_links: bool


class ChangeOptions(WriteOptions, total=False):
    """What `update` and `update_many` share."""

    comment: str | None
    action: str | None


class CreateOptions(NewItemOptions, total=False):
    """Keyword arguments of `create`, besides `WriteOptions`.

    Attributes:
        action: The create action to run instead of the standard one.
        idempotent: Reserve an id first, so that a lost reply can be settled by looking the id up.
            It costs one more request, and takes none of the `WriteOptions`.
        confirm_within: How many seconds to keep looking after a lost reply. 15 by default.
        item_id: An id from `reserve_id()` to create the item under. Implies `idempotent`.
        files: Files to upload and attach, as a list for each field. An entry is a path, an open
            binary file, `(name, source)` or `(name, source, content_type)`. A named source may
            also be bytes. Implies `idempotent`.
        force: Let related updates go ahead without a revision.
        wait_for_links (bool): Have the server build automatic links before it answers.
        include_lookups: Give the lookups of the returned item their ids and rows.
    """

    action: str | None
    idempotent: bool
    confirm_within: float
    item_id: str | None
    files: NewFiles | None
    force: bool
    include_lookups: bool


class UpdateOptions(ChangeOptions, total=False):
    """Keyword arguments of `update` and its kin, besides `WriteOptions`.

    Attributes:
        comment (str): Stored in the item's history.
        action (str): The update action to run instead of the standard one.
        include_lookups: Give the lookups of the returned item their ids and rows.
    """

    include_lookups: bool


def revision(
    item_or_id: Any, rev_no: int | None, force: bool, advice: str = WAYS_TO_A_REVISION
) -> dict[str, Any]:
    """The keys that say which revision a write is meant for. `advice` is for when none is known."""
    if force:
        if rev_no is not None:
            raise ValidationError("give either rev_no or force=True, not both")
        return {"is_force_update": True}
    if rev_no is None:
        rev_no = own(item_or_id, "rev_no")
    if rev_no is None:
        raise ValidationError(f"an update needs the revision that you read: {advice}")
    return {"rev_no": require_count(rev_no, "rev_no", 0)}


def update_revision(
    old: Any, new: Any, rev_no: int | None, force: bool, advice: str
) -> dict[str, Any]:
    """`revision` for an update. Given a bare id, an instance of the caller's class has it."""
    return revision(new if own(old, "rev_no") is None else old, rev_no, force, advice)


def access_keys(keys: AccessKeys) -> dict[str, Any]:
    """The `access_key_updates` object."""
    if not isinstance(keys, AccessKeys):
        raise ValidationError(f"access_keys must be an AccessKeys, not {show(keys)}")
    lists = {
        f"{name}_to_publish": [id_of(v, name) for v in require_many(getattr(keys, name), name)]
        for name in ("groups", "roles", "users")
    }
    return {
        "overwrite": keys.overwrite,
        "ignore_action_settings": keys.ignore_action_settings,
        "apply_related_ds": keys.apply_to_related,
        **{name: ids for name, ids in lists.items() if ids},
    }


async def shared_options(
    scope: Scope, options: Mapping[str, Any], *, force: bool
) -> dict[str, Any]:
    """`WriteOptions` under their wire names, checked."""
    given: dict[str, Any] = compact(options)
    refuse_unknown(options, WriteOptions)
    if not isinstance(given.get("script_params", {}), Mapping):
        raise ValidationError("script_params must be a mapping")
    if "access_keys" in given:
        given["access_keys"] = access_keys(given["access_keys"])
    if "related" in given:
        given["related"] = await _related(scope, given["related"], force, frozenset())
    body = {_WIRE_NAMES[name]: value for name, value in given.items() if value}
    return body | ({"use_display_id": True} if _names_groups(body) else {})


async def update_options(scope: Scope, options: Mapping[str, Any], force: bool) -> dict[str, Any]:
    """`UpdateOptions` under their wire names, checked."""
    refuse_unknown(options, UpdateOptions)
    options = dict(options)
    options.pop("include_lookups", None)  # it concerns the read that follows
    comment, action = options.pop("comment", None), options.pop("action", None)
    if not isinstance(comment, str | None):
        raise ValidationError("comment must be a str")
    given = {
        "comment": comment,
        "action_id": action if action is None else require_id(action, "action"),
    }
    return compact(given) | await shared_options(scope, options, force=force)


def _names_groups(write: Mapping[str, Any]) -> bool:
    """Whether a write, or one related to it, shares its item with a group by display id."""
    groups = write.get("access_key_updates", {}).get("groups_to_publish", ())
    related = write.get("related_ds_items", {}).values()
    return not all(map(is_internal_id, groups)) or any(
        _names_groups(entry) for entries in related for entry in entries
    )


async def _related(
    parent: Scope, writes: Sequence[Related], force: bool, above: frozenset[str]
) -> dict[str, list[dict[str, Any]]]:
    writes = list(require_many(writes, "related"))
    if not all(isinstance(write, Related) for write in writes):
        raise ValidationError("related takes a list of Related, such as Related.create(...)")
    scopes = [parent.sibling(write.datastore, write.app) for write in writes]
    keys = [(await scope.address())[1] for scope in scopes]
    if above.intersection(keys):
        raise ValidationError("a datastore can appear on only one level of related writes")
    grouped: dict[str, list[dict[str, Any]]] = {}
    for write, scope, key in zip(writes, scopes, keys, strict=True):
        entry = await _entry(scope, write, force)
        if write.related:
            entry["related_ds_items"] = await _related(scope, write.related, force, above | {*keys})
        grouped.setdefault(key, []).append(entry)
    return grouped


async def _entry(scope: Scope, write: Related, force: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {"operation": _OPERATIONS[write.operation]}
    if write.operation != "create":
        entry["i_id"] = id_of(write.item)
    if write.operation == "update" and not force:
        entry |= revision(
            write.item, write.rev_no, False, "give Related.update the item itself, or rev_no="
        )
    if write.operation == "create":
        entry["item"] = await scope.with_schema(lambda schema: schema.encode(write.values))
    elif write.operation == "update":
        edits = await encode_edits(scope, write.item, write.values, entry.get("rev_no"))
        entry["item"] = edits or {}
    if write.action is not None:
        entry["action_id"] = require_id(write.action, "action")
    if write.access_keys is not None:
        entry["access_key_updates"] = access_keys(write.access_keys)
    if write.link_to_parent:
        entry["link_to_parent"] = True
    return entry

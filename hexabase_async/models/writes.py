"""The options of an item write."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, TypedDict

from attrs import asdict, frozen


@frozen(kw_only=True)
class AccessKeys:
    """Who may see an item after a write.

    Attributes:
        groups: Group display ids. One that the user does not belong to is skipped with a warning.
        roles: Role display ids, likewise.
        users: User ids.
        overwrite: Replace the item's keys instead of adding to them.
        ignore_action_settings: Leave out the keys that the action and user fields would grant.
        apply_to_related: Apply the same to the related items of the write.
    """

    groups: Sequence[str] = ()
    roles: Sequence[str] = ()
    users: Sequence[str] = ()
    overwrite: bool = False
    ignore_action_settings: bool = False
    apply_to_related: bool = False


@frozen(kw_only=True)
class Related:
    """A write to another datastore that goes in the same request. Build it with a class method.

    Attributes:
        datastore: Its display id or internal id.
        app: Its application, if that is not the parent's.
        action: The action to run instead of the datastore's standard one.
        link_to_parent: Link child to parent as well as parent to child.
        related: The child's own related writes. A datastore may appear on one level only.
        access_keys: Who may see the child afterwards.
    """

    operation: Literal["create", "update", "delete", "link", "unlink"]
    datastore: str
    app: str | None = None
    item: Any = None
    values: Mapping[str, Any] | None = None
    rev_no: int | None = None
    action: str | None = None
    link_to_parent: bool = False
    related: Sequence[Related] = ()
    access_keys: AccessKeys | None = None

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)  # an older pickle has no access_keys

    @classmethod
    def create(
        cls,
        datastore: str,
        values: Mapping[str, Any],
        *,
        app: str | None = None,
        action: str | None = None,
        link_to_parent: bool = False,
        related: Sequence[Related] = (),
        access_keys: AccessKeys | None = None,
    ) -> Self:
        """Create an item and link the parent to it."""
        return cls(
            operation="create",
            datastore=datastore,
            app=app,
            values=values,
            action=action,
            link_to_parent=link_to_parent,
            related=related,
            access_keys=access_keys,
        )

    @classmethod
    def update(
        cls,
        datastore: str,
        item_or_id: Any,
        values: Mapping[str, Any],
        *,
        rev_no: int | None = None,
        app: str | None = None,
        action: str | None = None,
        link_to_parent: bool = False,
        related: Sequence[Related] = (),
        access_keys: AccessKeys | None = None,
    ) -> Self:
        """Update an item. Given only an id it needs `rev_no`, or `force=True` on the parent."""
        return cls(
            operation="update",
            datastore=datastore,
            app=app,
            item=item_or_id,
            values=values,
            rev_no=rev_no,
            action=action,
            link_to_parent=link_to_parent,
            related=related,
            access_keys=access_keys,
        )

    @classmethod
    def delete(cls, datastore: str, item_or_id: Any, *, app: str | None = None) -> Self:
        """Delete an item."""
        return cls(operation="delete", datastore=datastore, app=app, item=item_or_id)

    @classmethod
    def link(
        cls,
        datastore: str,
        item_or_id: Any,
        *,
        app: str | None = None,
        link_to_parent: bool = False,
    ) -> Self:
        """Link the parent to an item."""
        return cls(
            operation="link",
            datastore=datastore,
            app=app,
            item=item_or_id,
            link_to_parent=link_to_parent,
        )

    @classmethod
    def unlink(cls, datastore: str, item_or_id: Any, *, app: str | None = None) -> Self:
        """Remove the parent's link to an item."""
        return cls(operation="unlink", datastore=datastore, app=app, item=item_or_id)


class WriteOptions(TypedDict, total=False):
    """Keyword arguments that creates, updates and actions share.

    Attributes:
        related: Writes to other datastores, made in the same request.
        transaction: Roll everything back if a related write fails. By default the rest stays.
        related_in_order: Make the related writes in the order given, which is a little slower.
        related_post_scripts: Run post scripts, webhooks and notifications for related items too.
        access_keys: Who may see the item afterwards.
        script_params: Handed to the ActionScripts as `data.as_params`.
        notify_sender: Notify the writing user too. The vendor's reference does not list it.
    """

    related: Sequence[Related]
    transaction: bool
    related_in_order: bool
    related_post_scripts: bool
    access_keys: AccessKeys
    script_params: Mapping[str, Any]
    notify_sender: bool

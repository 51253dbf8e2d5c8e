"""Links between items."""

from __future__ import annotations

import builtins

from ...core.operation import Operation
from ...errors import ValidationError
from ...models._base import entries
from ...models.details import LinkedItems, LinkedRows, StaleKeys
from ..base import DatastoreResource, ItemOrId, id_of
from ..catalog import DATASTORE
from ..items.reads import decode_linked
from ..items.saved import concerning

GET_LINKED = Operation(
    "GetLinkedItems", "GET", DATASTORE + "/items/links/{item_id}", "read", exact=True
)
ADD_LINK = Operation("AddItemLink", "POST", DATASTORE + "/items/addlink/{item_id}", "write")
UPDATE_LINK = Operation(
    "UpdateItemLink", "POST", DATASTORE + "/items/updatelink/{item_id}", "write"
)
DELETE_LINK = Operation("DeleteItemLink", "DELETE", DATASTORE + "/items/dellink/{item_id}", "write")
BUILD_LINKS = Operation("BuildAutoLink", "POST", DATASTORE + "/datalink/autolinks", "write")
BUILD_KEYS = Operation("BuildDatalinkKey", "POST", DATASTORE + "/datalink/keys", "write")
VALIDATE_KEYS = Operation("ValidateDatalinkKey", "GET", DATASTORE + "/datalink/validate", "read")


class AsyncLinks(DatastoreResource):
    """The links from this datastore's items to those of others.

    In each method `datastore` names the other datastore, and `app` its application if that is not
    this one.
    """

    __slots__ = ()

    async def list(
        self,
        item_or_id: ItemOrId,
        datastore: str | None = None,
        *,
        app: str | None = None,
        include_lookups: bool = False,
    ) -> builtins.list[LinkedItems]:
        """The items that an item links to, by datastore. A group can be empty.

        Args:
            include_lookups: Give dslookup values their ids, and their rows in `ItemRef.raw`.
        """
        scope, item_id = self._scope, id_of(item_or_id)
        query: dict[str, object] = {
            "use_display_id": True,
            "include_lookups": include_lookups or None,
        }
        if datastore is not None:  # this filter is documented for display ids only
            other = scope.sibling(datastore, app)
            owner = await scope.catalog.locator.application(other.app)
            found = await scope.catalog.locator.datastore(other.app, datastore)
            query["linked_p_id"] = owner.display_id or owner.id
            query["linked_d_id"] = found.display_id or found.id
        elif app is not None:
            raise ValidationError("app needs a datastore too", operation=GET_LINKED.name)
        reply = await scope.send(GET_LINKED, item_id, query=query)
        body = reply.object()
        # The oldest reply is a single datastore's entry, with nothing around it.
        groups = reply.build(list[LinkedRows], entries(body.get("result", [body])))
        return list(await decode_linked(scope, groups, GET_LINKED.name))

    async def add(
        self, item_or_id: ItemOrId, datastore: str, target: ItemOrId, *, app: str | None = None
    ) -> None:
        """Link an item to `target`, in that direction. Doing it twice may add a second link."""
        await self._write(ADD_LINK, item_or_id, await self._end("link", datastore, app, target))

    async def replace(
        self,
        item_or_id: ItemOrId,
        datastore: str,
        old: ItemOrId,
        new: ItemOrId,
        *,
        app: str | None = None,
        new_datastore: str | None = None,
        new_app: str | None = None,
    ) -> None:
        """Replace the link to `old` with one to `new`.

        Args:
            new_datastore: The datastore of `new`, if it is not that of `old`.
            new_app: The application of `new`, likewise.
        """
        before = await self._end("old_link", datastore, app, old)
        datastore = datastore if new_datastore is None else new_datastore
        after = await self._end("new_link", datastore, new_app or app, new)
        await self._write(UPDATE_LINK, item_or_id, before | after)

    async def remove(
        self, item_or_id: ItemOrId, datastore: str, target: ItemOrId, *, app: str | None = None
    ) -> None:
        """Remove the link to `target`. Both items stay.

        Raises:
            NotFoundError: There is no such link.
        """
        await self._write(DELETE_LINK, item_or_id, await self._end("link", datastore, app, target))

    async def remove_all(
        self, item_or_id: ItemOrId, datastore: str, *, app: str | None = None
    ) -> None:
        """Remove every link from an item to the items of `datastore`.

        Raises:
            NotFoundError: There is none.
        """
        body = {"link_datastore_id": await self._datastore_id(datastore, app)}
        await self._write(DELETE_LINK, item_or_id, body)

    async def rebuild(self, *, keys: bool = False, background: bool = False) -> None:
        """Build or refresh the automatic links of every item.

        Args:
            keys: Refresh the data-link keys too.
            background: Return before the work is done. The server gives no id to follow it by.
        """
        body = {"async": bool(background), "build_datalink_key": bool(keys)}
        await self._scope.call(BUILD_LINKS, json=body)

    async def rebuild_keys(self, *, background: bool = False) -> None:
        """Build or refresh the data-link keys of every item. `stale_keys` tells what is left."""
        await self._scope.call(BUILD_KEYS, json={"async": bool(background)})

    async def stale_keys(self) -> StaleKeys:
        """The items whose data-link keys are out of date."""
        return (await self._scope.send(VALIDATE_KEYS)).load(StaleKeys)

    async def _write(self, operation: Operation, item: ItemOrId, body: dict[str, str]) -> None:
        with concerning(item_id := id_of(item)):
            await self._scope.call(operation, item_id, json=body)

    async def _end(
        self, prefix: str, datastore: str, app: str | None, item: ItemOrId
    ) -> dict[str, str]:
        return {
            f"{prefix}_item_id": id_of(item, "the linked item's id"),
            f"{prefix}_datastore_id": await self._datastore_id(datastore, app),
        }

    async def _datastore_id(self, datastore: str, app: str | None) -> str:
        # The body has no key for an application, so only an internal id can reach another one.
        other = self._scope.sibling(datastore, app)
        return (await (other.address() if other.app == self._scope.app else other.ids()))[1]

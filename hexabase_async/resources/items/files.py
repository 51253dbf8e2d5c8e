"""Attaching a file to an item."""

from __future__ import annotations

from collections.abc import Callable
from typing import Unpack

from ...models.fields import Field, FileRef
from ...models.items import Item
from .._base import ItemOrId, Scope, id_of
from .._transfer import FileSource, OnProgress, open_upload
from .uploads import after_storing, file_field, store
from .writes import ItemWrites, UpdateOptions, update_options


class FileTransfers(ItemWrites):
    """The methods of a datastore that send files."""

    __slots__ = ()

    async def attach(
        self,
        item_or_id: ItemOrId,
        field: str,
        source: FileSource,
        *,
        filename: str | None = None,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
        **options: Unpack[UpdateOptions],
    ) -> Item:
        """Upload a file, add it to those in the field, and give the item as it was saved.

        The item is read afresh, so files that others attach meanwhile are kept too. If the upload
        succeeds and the write fails, the write's error names the id of the stored file.

        Args:
            source: A path, bytes, or an open binary file, which is sent from its position.
            filename: The name to store it under. Needed if the source has none.
            restricted: Use the route on which the server checks access to the item and the field.
            on_progress: Called with the bytes sent so far and the total.

        Raises:
            ValidationError: The field holds no files, or the source cannot be read.
            OutcomeUnknownError: A reply was lost. The request was not sent again.
        """
        scope, item_id = self._scope, id_of(item_or_id)
        found = await file_field(scope, field)
        await update_options(scope, options, force=False)  # refuse a bad one before the upload
        async with open_upload(source, filename=filename, on_progress=on_progress) as upload:
            file = await store(scope, item_id, found, upload, restricted)
        with after_storing([file]):
            return await rewrite_files(scope, item_id, found, lambda ids: [*ids, file.id], options)


async def files_in(scope: Scope, item_id: str, field: Field) -> list[FileRef]:
    """The files in a field now. Only the details are documented to list them, and with names."""
    reads = ItemWrites(scope)
    item: Item = await reads.details(item_id)
    if field.display_id not in item:
        item = await reads.get(item_id)
    return list(item[field.display_id])


async def rewrite_files(
    scope: Scope,
    item_id: str,
    field: Field,
    change: Callable[[list[str]], list[str]],
    options: UpdateOptions,
) -> Item:
    """Replace a field's file ids by `change(ids)`, losing nobody else's change."""

    async def changes(_: Item) -> dict[str, list[str]]:
        # Read after the revision was, so a change in between is a conflict and not an overwrite.
        files = await files_in(scope, item_id, field)
        return {field.display_id: change([file.id for file in files])}

    return await ItemWrites(scope).modify(item_id, changes, **options)

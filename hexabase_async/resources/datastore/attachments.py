"""The files of items."""

from __future__ import annotations

import builtins
import os
from pathlib import Path
from typing import Unpack

from ...core.operation import Operation
from ...errors import HexabaseError, NotFoundError, PartialFailureError, ValidationError
from ...models._text import show
from ...models.fields import Field, FileRef
from ...models.items import Item
from ...transfers.disk import on_disk, path_of
from ...transfers.sources import FileSource
from ...transfers.streaming import OnProgress, SendDownload, download, open_upload
from ...transfers.targets import FileTarget
from ..base import DatastoreResource, ItemOrId, id_of
from ..catalog import DATASTORE
from ..files import GET_FILE, save
from ..items.options import UpdateOptions
from ..items.saved import concerning
from .uploads import UPLOAD_ITEM_FILE, file_field, files_in, rewrite_files, store

_RESTRICTED = DATASTORE + "/items/files/{item_id}/{field_id}/{file_id}"

GET_RESTRICTED_FILE = Operation("GetRestrictedFile", "GET", _RESTRICTED, "read")
DELETE_RESTRICTED_FILE = Operation("DeleteRestrictedFile", "DELETE", _RESTRICTED, "write")
DELETE_FILE = Operation("DeleteFile", "DELETE", UPLOAD_ITEM_FILE.path + "/{file_id}", "write")


class AsyncAttachments(DatastoreResource):
    """The files of a datastore's items. To add one, use the datastore's `attach`.

    `restricted=True` picks the routes on which the server checks access to the item and the field.
    `on_progress` is called with the bytes moved so far and the total, None if it is unknown.
    """

    __slots__ = ()

    async def list(self, item_or_id: ItemOrId, field: str) -> builtins.list[FileRef]:
        """The files in a field now, with their names, types and sizes."""
        return await files_in(self._scope, id_of(item_or_id), await file_field(self._scope, field))

    async def upload(
        self,
        item_or_id: ItemOrId,
        field: str,
        source: FileSource,
        *,
        filename: str | None = None,
        content_type: str | None = None,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
    ) -> FileRef:
        """Store a file without attaching it. Write the result into the field to attach it.

        Args:
            item_or_id: An item, or an id from `reserve_id()`.
            content_type: The media type to store. By default it is guessed from the file name.

        Raises:
            ValidationError: The field holds no files, or the source cannot be read.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
        """
        item_id, found = id_of(item_or_id), await file_field(self._scope, field)
        async with open_upload(
            source, filename=filename, content_type=content_type, on_progress=on_progress
        ) as upload:
            return await store(self._scope, item_id, found, upload, restricted)

    async def download(
        self,
        item_or_id: ItemOrId,
        field: str,
        target: FileTarget,
        *,
        file: FileRef | str | None = None,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
    ) -> Path | None:
        """Stream one file to a path, a folder or an open binary file, whole or not at all.

        A path is replaced. In a folder nothing is: a name that is taken gets a number.

        Args:
            file: The file or its id. Needed unless the field holds exactly one.

        Returns:
            The path that was written, or None for an open file.

        Raises:
            NotFoundError: The field holds no such file.
            ValidationError: `file` is needed, or the target cannot be written to.
        """
        chosen, send = await self._choose(id_of(item_or_id), field, file, restricted)
        return await save(send, chosen, target, on_progress)

    async def download_all(
        self,
        item_or_id: ItemOrId,
        field: str,
        folder: str | os.PathLike[str],
        *,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
    ) -> builtins.list[Path]:
        """Download a field's files in turn into a folder, which is made if need be.

        Nothing there is replaced. `on_progress` starts again for each file.

        Returns:
            The paths, in the field's order.

        Raises:
            PartialFailureError: A file failed after others had landed. `result` has their paths.
        """
        item_id, found = id_of(item_or_id), await file_field(self._scope, field)
        if not (given := path_of(folder)):
            raise ValidationError(f"folder must be a path, not {show(folder)}")
        files = await files_in(self._scope, item_id, found)
        await on_disk(
            f"make the folder {given!r}", lambda: Path(given).mkdir(parents=True, exist_ok=True)
        )
        paths: builtins.list[Path] = []
        for file in files:
            send = self._sender(item_id, found, file.id, restricted)
            try:
                paths += filter(None, [await save(send, file, given + os.sep, on_progress)])
            except HexabaseError as error:
                if not paths:
                    raise
                done = f"{len(paths)} of {len(files)} files were saved, but not {show(file.name)}"
                raise _partly(done, error, item_id, paths) from error
        return paths

    async def read(
        self,
        item_or_id: ItemOrId,
        field: str,
        *,
        file: FileRef | str | None = None,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
    ) -> bytes:
        """The bytes of one file, all in memory. It is chosen as for `download`."""
        chosen, send = await self._choose(id_of(item_or_id), field, file, restricted)
        return await download(send, None, on_progress=on_progress, size=chosen.size)

    async def remove(
        self,
        item_or_id: ItemOrId,
        field: str,
        file: FileRef | str,
        *,
        restricted: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> Item:
        """Take a file out of the field, then delete it for good. Gives the item as it was saved.

        Raises:
            NotFoundError: The field holds no such file. Nothing was deleted.
            PartialFailureError: The item was saved, but the file may still be stored. Finish with
                `discard`.
        """
        item_id, file_id = id_of(item_or_id), id_of(file, "file id")
        found = await file_field(self._scope, field)

        def without(ids: builtins.list[str]) -> builtins.list[str]:
            if file_id not in ids:
                raise _missing(item_id, found, file_id)
            return [kept for kept in ids if kept != file_id]

        item = await rewrite_files(self._scope, item_id, found, without, options)
        try:
            await self.discard(item_id, field, file_id, restricted=restricted)
        except HexabaseError as error:
            done = f"file {file_id} is out of the field but may still be stored; use discard()"
            raise _partly(done, error, item_id, item) from error
        return item

    async def discard(
        self, item_or_id: ItemOrId, field: str, file: FileRef | str, *, restricted: bool = False
    ) -> None:
        """Delete a stored file that is not attached: the opposite of `upload`.

        The item is not written, so an attached file's id could stay in it. Use `remove` for those.
        """
        item_id, file_id = id_of(item_or_id), id_of(file, "file id")
        ids = item_id, (await file_field(self._scope, field)).id, file_id
        with concerning(item_id):
            if restricted:
                await self._scope.call(DELETE_RESTRICTED_FILE, *ids)
            else:
                await self._scope.session.call(DELETE_FILE, *ids)

    async def _choose(
        self, item_id: str, name: str, file: FileRef | str | None, restricted: bool
    ) -> tuple[FileRef, SendDownload]:
        field = await file_field(self._scope, name)
        if not (isinstance(file, FileRef) and file.name):
            wanted = None if file is None else id_of(file, "file id")
            files = [
                f for f in await files_in(self._scope, item_id, field) if wanted in (None, f.id)
            ]
            if not files:
                raise _missing(item_id, field, wanted)
            if wanted is None and len(files) > 1:
                raise ValidationError(
                    f"field {field.display_id!r} holds {len(files)} files; pick one from list() "
                    "as file=, or use download_all()",
                    item_id=item_id,
                )
            file = files[0]
        return file, self._sender(item_id, field, file.id, restricted)

    def _sender(self, item_id: str, field: Field, file_id: str, restricted: bool) -> SendDownload:
        scope = self._scope
        if restricted:
            return lambda sink: scope.send(
                GET_RESTRICTED_FILE, item_id, field.id, file_id, sink=sink
            )
        return lambda sink: scope.session.send(GET_FILE, file_id, sink=sink)


def _missing(item_id: str, field: Field, file_id: str | None) -> NotFoundError:
    what = "file" if file_id is None else f"file with the id {show(file_id)}"
    return NotFoundError(
        f"field {field.display_id!r} of item {item_id} holds no {what}", item_id=item_id
    )


def _partly(done: str, cause: HexabaseError, item_id: str, result: object) -> PartialFailureError:
    error = PartialFailureError(
        f"{done}: " + cause.args[0], operation=cause.operation, status=cause.status, item_id=item_id
    )
    error.result = result
    return error

"""Storing files for an item's file fields, and attaching them."""

from __future__ import annotations

from collections.abc import (
    AsyncIterator,
    Callable,
    Iterator,
    Mapping,
    Sequence,
)
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from typing import Any

from attrs import evolve

from ...binding.instances import model_of
from ...core.operation import Operation
from ...core.streams import Upload
from ...errors import (
    HexabaseError,
    OutcomeUnknownError,
    PartialFailureError,
    ValidationError,
)
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field, FileRef
from ...models.items import Item
from ...transfers.sources import FileSource
from ...transfers.streaming import OnProgress, open_entry, open_upload
from ..base import ItemOrId, Scope, id_of
from ..catalog import DATASTORE
from ..files import stored_file
from ..items.create import CREATE_ITEM, reserve_id, single_creator
from ..items.options import CreateOptions, NewFiles, UpdateOptions, update_options
from ..items.reads import details, get
from ..items.saved import concerning, saved_item
from ..items.update import MODIFY_ATTEMPTS, modify

UPLOAD_ITEM_FILE = Operation(
    "UploadItemFile", "POST", "/api/v0/items/{item_id}/fields/{field_id}/attachments", "write"
)
UPLOAD_RESTRICTED_FILE = Operation(
    "UploadRestrictedFile", "POST", DATASTORE + "/items/field/{item_id}/{field_id}", "write"
)


async def attach(
    scope: Scope,
    item_or_id: ItemOrId,
    field: str,
    source: FileSource,
    *,
    filename: str | None,
    restricted: bool,
    on_progress: OnProgress | None,
    options: UpdateOptions,
    content_type: str | None = None,
) -> Item:
    """Upload a file, and add it to those in the field."""
    item_id = id_of(item_or_id)
    found = await file_field(scope, field)
    await update_options(scope, options, force=False)  # refuse a bad one before the upload
    async with open_upload(
        source, filename=filename, content_type=content_type, on_progress=on_progress
    ) as upload:
        file = await store(scope, item_id, found, upload, restricted)
    with after_storing([file]):
        return await rewrite_files(scope, item_id, found, lambda ids: [*ids, file.id], options)


async def create_with_files(
    scope: Scope, values: Any, files: NewFiles, options: CreateOptions
) -> Any:
    """Upload under a reserved id, and create the item with the files among its values."""
    item_id, stored = options.pop("item_id", None), list[FileRef]()
    lookups = options.pop("include_lookups", False)
    sender = await single_creator(scope, item_id, {**options, "idempotent": True})
    item = await sender.encode(values)
    async with _opened(scope, files) as uploads:
        item_id = item_id or await reserve_id(scope)
        with after_storing(stored):
            for field, upload in uploads:
                try:
                    stored.append(await store(scope, item_id, field, upload))
                except HexabaseError as error:
                    _add(error, f"That was uploading {show(upload.filename)}: no item was created")
                    raise
                key = field.id if sender.internal_keys else field.display_id
                item[key] = [*(item.get(key) or ()), stored[-1].id]
            item_id, row = await sender.send(item, item_id)
    return await saved_item(
        scope, CREATE_ITEM.name, item_id, row, item, {}, model_of(values), lookups
    )


async def file_field(scope: Scope, name: str) -> Field:
    """The file field with this display id or internal id."""

    def find(schema: Schema) -> Field:
        field = schema.field(name)
        if codec_of(field).refers_to is not FileRef:
            raise ValidationError(f"field {field.display_id!r} holds {field.type}, not files")
        return field

    return await scope.with_schema(find)


async def store(
    scope: Scope, item_id: str, field: Field, upload: Upload, restricted: bool = False
) -> FileRef:
    """UploadItemFile, or UploadRestrictedFile."""
    form = {"filename": upload.filename}
    ids: tuple[str, ...]
    if restricted:
        operation, ids = UPLOAD_RESTRICTED_FILE, (*await scope.address(), item_id, field.id)
    else:
        form["application_id"], form["datastore_id"] = await scope.ids()
        operation, ids = UPLOAD_ITEM_FILE, (item_id, field.id)
    with concerning(item_id):
        reply = await scope.session.send(operation, *ids, upload=evolve(upload, fields=form))
        return stored_file(reply, upload)


async def files_in(scope: Scope, item_id: str, field: Field) -> list[FileRef]:
    """The files in a field now. Only the details are documented to list them, and with names."""
    item: Item = await details(scope, item_id)
    if field.display_id not in item:
        item = await get(scope, item_id)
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

    return await modify(scope, item_id, changes, MODIFY_ATTEMPTS, options)


@contextmanager
def after_storing(files: Sequence[FileRef]) -> Iterator[None]:
    """Have an error from writing the item name the files that it leaves stored."""
    try:
        yield
    except PartialFailureError:  # the item was saved, and so holds them
        raise
    except HexabaseError as error:
        if files:
            listed = ", ".join(f"{show(file.name)} as file {file.id}" for file in files)
            state = "perhaps not" if isinstance(error, OutcomeUnknownError) else "not"
            _add(error, f"Uploaded but {state} attached: {listed}")
        raise


@asynccontextmanager
async def _opened(scope: Scope, files: NewFiles) -> AsyncIterator[list[tuple[Field, Upload]]]:
    """Every field checked and every source open, before the first is sent."""
    if not isinstance(files, Mapping):
        raise ValidationError(f"files must map each field to a list of files, not {show(files)}")
    uploads = []
    async with AsyncExitStack() as stack:
        for name, entries in files.items():
            field = await file_field(scope, name)
            if not isinstance(entries, list):  # a tuple could be two paths, or a name and a path
                raise ValidationError(f"files[{name!r}] must be a list, not {show(entries)}")
            for entry in entries:
                uploads.append((field, await stack.enter_async_context(open_entry(entry))))
        yield uploads


def _add(error: HexabaseError, sentence: str) -> None:
    error.args = (error.args[0].rstrip(".") + f". {sentence}",)

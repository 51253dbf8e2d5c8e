"""Storing files for an item's file fields. Storing one does not attach it."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from typing import Any, TypeAlias

from attrs import evolve

from ...core.operation import DATASTORE, Operation
from ...core.streams import Upload
from ...errors import HexabaseError, OutcomeUnknownError, PartialFailureError, ValidationError
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field, FileRef
from .._base import Scope
from .._transfer import FileSource, open_upload
from .senders import Creator, concerning, reserve_id

UPLOAD_ITEM_FILE = Operation(
    "UploadItemFile", "POST", "/api/v0/items/{item_id}/fields/{field_id}/attachments", "write"
)
UPLOAD_RESTRICTED_FILE = Operation(
    "UploadRestrictedFile", "POST", DATASTORE + "/items/field/{item_id}/{field_id}", "write"
)

NewFiles: TypeAlias = Mapping[str, Sequence[FileSource | tuple[str, FileSource]]]


async def file_field(scope: Scope, name: str) -> Field:
    """The file field with this display id or internal id."""

    def find(schema: Schema) -> Field:
        field = schema.field(name)
        if field.type != "file":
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
        stored = reply.load(FileRef)
        if not stored.id:
            raise reply.unreadable("the reply has an empty file_id")
    return evolve(stored, name=upload.filename, content_type=upload.content_type, size=upload.size)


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


async def create_with_files(
    sender: Creator, item: dict[str, Any], item_id: str | None, files: NewFiles
) -> tuple[str, Any]:
    """Upload under a reserved id, add the files to `item`, and create it."""
    scope, stored = sender.scope, list[FileRef]()
    async with _opened(scope, files) as uploads:
        item_id = item_id or await reserve_id(scope)
        with after_storing(stored):
            for field, upload in uploads:
                try:
                    stored.append(await store(scope, item_id, field, upload))
                except HexabaseError as error:
                    _add(error, f"That was uploading {show(upload.filename)}: no item was created")
                    raise
                key = field.display_id if sender.options.get("use_display_id") else field.id
                item[key] = [*(item.get(key) or ()), stored[-1].id]
            return await sender.send(item, item_id)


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
                is_named = isinstance(entry, tuple) and len(entry) == 2
                filename, source = entry if is_named else (None, entry)
                upload = await stack.enter_async_context(open_upload(source, filename=filename))
                uploads.append((field, upload))
        yield uploads


def _add(error: HexabaseError, sentence: str) -> None:
    error.args = (f"{error.args[0].rstrip('.')}. {sentence}",)

"""Attachments."""

from typing import Any

from .._routing import STORE, Call, FilePart, Routes
from .._wire import Json, Reply, invalid, not_found, texts
from .._world import StoredDatastore, StoredFile

routes = Routes()

FILE_KEYS = {"file": FilePart, "filename": str}
_ATTACHMENTS = "/items/{item_id}/fields/{field_id}/attachments"
_RESTRICTED = STORE + "/items/files/{item_id}/{field_id}/{file_id}"


@routes.add(
    "UploadItemFile",
    f"POST {_ATTACHMENTS}",
    body=FILE_KEYS | texts("application_id datastore_id"),
    required="file filename application_id datastore_id",
)
def upload_item_file(call: Call) -> Json:
    store = call.store_by_id(call.body["datastore_id"])
    if call.body["application_id"] != store.app.id:
        raise invalid("application_id must be the internal id of the datastore's application")
    return _upload(call, store)


@routes.add(
    "UploadRestrictedFile",
    "POST " + STORE + "/items/field/{item_id}/{field_id}",
    body=FILE_KEYS,
    required="file filename",
)
def upload_restricted_file(call: Call) -> Json:
    return _upload(call, call.store())


@routes.add(
    "UploadStandaloneFile",
    "POST /files",
    body=FILE_KEYS | texts("fileName"),
    required="file filename",
)
def upload_standalone_file(call: Call) -> Json:
    return _keep(call)


@routes.add("GetFile", "GET /files/{file_id}")
@routes.add("GetRestrictedFile", f"GET {_RESTRICTED}", query={"token": str})
def get_file(call: Call) -> Reply:
    file = _file(call)
    return Reply(file.content, file.content_type)


@routes.add("DeleteFile", "DELETE " + _ATTACHMENTS + "/{file_id}")
@routes.add("DeleteRestrictedFile", f"DELETE {_RESTRICTED}")
def delete_file(call: Call) -> None:
    # The item keeps the id: no source says that Hexabase takes it out of the field.
    file = _file(call)
    file.deleted, file.content = True, b""


def _upload(call: Call, store: StoredDatastore) -> Json:
    column, item_id = call.column(store, display=False), call.path["item_id"]
    if column.type != "file":
        raise invalid(f"{column.display_id} is not a file field")
    if item_id not in store.reserved_ids:
        call.item(store)
    return _keep(call, store_id=store.id, item_id=item_id, field_id=column.id)


def _keep(call: Call, **place: Any) -> Json:
    upload, name = call.body["file"], call.body["filename"]
    file = StoredFile(
        name, upload.content_type, upload.content, call.workspace, call.user.id, **place
    )
    call.world.files[file.id] = file
    return {"file_id": file.id}


def _file(call: Call) -> StoredFile:
    """The file in the path, if it belongs to whatever else the path names."""
    path = call.path
    file = call.world.files.get(path["file_id"])
    if (
        not file
        or file.deleted
        or not file.workspace.has(call.user)
        or path.get("item_id", file.item_id) != file.item_id
        or path.get("field_id", file.field_id) != file.field_id
        or ("datastore_id" in path and call.store().id != file.store_id)
    ):
        raise not_found(f"file {path['file_id']} is not found")
    return file

from hexabase_async import FileRef
from tests.conformance.harness import Case, field_id
from tests.support import APP_ID, DATASTORE_ID, ITEM_ID

FILE = FileRef(id="f" * 24, name="請求書 (1).pdf")
FIELD = {"item_id": ITEM_ID, "field_id": field_id("Files")}
STORED = {**FIELD, "file_id": FILE.id}
FORM = {"file": b"%PDF", "filename": FILE.name.encode()}
OWNER = {"application_id": APP_ID.encode(), "datastore_id": DATASTORE_ID.encode()}


def attachments(hx):
    return hx.datastore("Shop", "Orders").attachments


def upload(hx, **options):
    return attachments(hx).upload(ITEM_ID, "Files", b"%PDF", filename=FILE.name, **options)


def is_stored(file):
    return (file.id, file.name, file.size) == ("59af720c0e247958c7011a88", FILE.name, 4)


CASES = [
    Case(
        "UploadItemFile",
        upload,
        [is_stored],
        path=FIELD,
        sends=lambda request: (
            request.form == FORM | OWNER and f'filename="{FILE.name}"'.encode() in request.content
        ),
    ),
    Case(
        "UploadRestrictedFile",
        lambda hx: upload(hx, restricted=True),
        [is_stored],
        path=FIELD,
        sends=lambda request: request.form == FORM,
    ),
    Case(
        "GetFile",
        lambda hx: hx.files.read(FILE),
        [lambda content: content == b"example file content\n"],
        path={"file_id": FILE.id},
    ),
    Case(
        "GetRestrictedFile",
        lambda hx: attachments(hx).read(ITEM_ID, "Files", file=FILE, restricted=True),
        [lambda content: content == b'{"error": "stored"}'],
        path=STORED,
        replies=[b'{"error": "stored"}'],
    ),
    Case(
        "DeleteFile",
        lambda hx: attachments(hx).discard(ITEM_ID, "Files", FILE),
        [lambda result: result is None],
        path=STORED,
    ),
    Case(
        "DeleteRestrictedFile",
        lambda hx: attachments(hx).discard(ITEM_ID, "Files", FILE, restricted=True),
        [lambda result: result is None],
        path=STORED,
    ),
]

"""The files that web frameworks receive, given wherever a file is due."""

import io
from tempfile import SpooledTemporaryFile

import pytest
from starlette.datastructures import Headers, UploadFile
from werkzeug.datastructures import FileStorage

from hexabase_async import ValidationError


@pytest.fixture(params=["starlette", "starlette, on disk", "flask"])
def posted(request):
    with SpooledTemporaryFile(1 if "disk" in request.param else 2**20) as file:

        def posted(content, filename, content_type):
            file.write(content)
            file.seek(0)
            if request.param == "flask":
                return FileStorage(file, filename, "form-field", content_type)
            headers = Headers({"content-type": content_type})
            return UploadFile(file, filename=filename, headers=headers)

        yield posted


def stored(hx, orders, item):
    files = orders.attachments.list(item, "Files")
    return [(file.name, file.content_type, hx.files.read(file)) for file in files]


def test_it_keeps_its_name_and_type_and_can_be_sent_again(hx, orders, posted):
    file = posted(b"%PDF", "見積", "application/pdf")
    item = orders.create({}, files={"Files": [file, ("控え", file, "text/plain")]})
    orders.attach(item, "Files", file)
    assert stored(hx, orders, item) == [
        ("見積", "application/pdf", b"%PDF"),
        ("控え", "text/plain", b"%PDF"),
        ("見積", "application/pdf", b"%PDF"),
    ]


def test_a_type_that_is_none_is_guessed_from_the_name(hx, orders, posted):
    item = orders.attach(orders.create({}), "Files", posted(b"1", "a.png", "picture"))
    assert stored(hx, orders, item) == [("a.png", "image/png", b"1")]


def test_it_can_be_imported(orders, table, posted):
    file = posted("Title\n抹茶\n".encode("cp932"), "注文.csv", "application/vnd.ms-excel")
    orders.preview_import(file)
    orders.import_file(file)
    orders.imports.append(file)
    assert [row["Title"] for row in table.rows()] == ["抹茶"] * 2


def test_one_with_no_name_or_already_read_is_refused(sb, orders):
    item, spent = orders.create({}), io.BytesIO(b"1")
    with pytest.raises(ValidationError, match="no name"):
        orders.attach(item, "Files", UploadFile(spent, filename=""))
    spent.read()
    with pytest.raises(ValidationError, match=r"seek\(0\)"):
        orders.attach(item, "Files", UploadFile(spent, filename="a"))
    assert sb.count("UploadItemFile") == 0

import io
import pickle
from functools import partial

import pytest

from hexabase_async import (
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import together


@pytest.fixture
def item(table):
    return table.seed([{"Title": "注文"}])[0]


def names(orders, item):
    return [file.name for file in orders.attachments.list(item, "Files")]


def test_attach_keeps_the_files_already_there(orders, item, tmp_path):
    path = tmp_path / "請求書 (1).pdf"
    path.write_bytes(b"%PDF")
    stale = orders.get(item)
    orders.attach(item, "Files", path)
    orders.attach(stale, "Files", b"", filename="空.txt")
    with path.open("rb") as file:
        saved = orders.attach(stale, "Files", file, comment="添付")
        assert not file.closed

    files = orders.attachments.list(item, "Files")
    assert [(f.name, f.size, f.content_type) for f in files] == [
        ("請求書 (1).pdf", 4, "application/pdf"),
        ("空.txt", 0, "text/plain"),
        ("請求書 (1).pdf", 4, "application/pdf"),
    ]
    assert [file.id for file in saved["Files"]] == [file.id for file in files]
    assert saved["Title"] == "注文"


def test_concurrent_attaches_of_one_open_file_all_stay_whole(hx, orders, item):
    shared, wanted = io.BytesIO(b"content"), [f"{n}.txt" for n in range(8)]
    together(*(partial(orders.attach, item, "Files", shared, filename=name) for name in wanted))
    assert sorted(names(orders, item)) == wanted
    assert {hx.files.read(file) for file in orders.get(item)["Files"]} == {b"content"}


def test_bad_arguments_are_refused_before_the_upload(sb, orders, item, tmp_path):
    closed = io.BytesIO(b"x")
    closed.close()
    with (tmp_path / "a").open("w+") as text, (tmp_path / "b").open("wb") as write_only:
        write_only.write(b"x")
        write_only.flush()
        for field, source, options, message in [
            ("Title", b"x", {}, "holds text, not files"),
            ("Fils", b"x", {}, "Did you mean 'Files'"),
            ("Files", b"x", {"filename": None}, "Pass filename="),
            ("Files", b"x", {"filename": " "}, "non-empty"),
            ("Files", b"x", {"filename": "\udc80"}, "not valid text"),
            ("Files", b"x", {"coment": "x"}, "no option 'coment'"),
            ("Files", b"x", {"on_progress": 1}, "must be a function"),
            ("Files", tmp_path / "missing.pdf", {}, "missing.pdf"),
            ("Files", tmp_path, {}, "cannot read"),
            ("Files", "a\0b", {}, "null"),
            ("Files", text, {}, "text mode"),
            ("Files", io.StringIO("x"), {}, "text mode"),
            ("Files", write_only, {}, "not open for that"),
            ("Files", closed, {}, "closed file"),
            ("Files", None, {}, "a path, bytes or an open binary file"),
        ]:
            with pytest.raises(ValidationError, match=message):
                orders.attach(item, field, source, **{"filename": "a", **options})
    assert sb.count("UploadItemFile") == 0


@pytest.mark.parametrize(
    ("fault", "kind", "state"),
    [
        (Fault.status(403), PermissionDeniedError, "but not attached"),
        (Fault.drop_request(), OutcomeUnknownError, "perhaps not attached"),
    ],
)
def test_a_failed_write_names_the_uploaded_file(sb, hx, orders, item, fault, kind, state):
    sb.inject(fault, "UpdateItem")
    with pytest.raises(kind, match=state) as caught:
        orders.attach(item, "Files", b"kept", filename="a")
    assert hx.files.read(str(pickle.loads(pickle.dumps(caught.value))).split()[-1]) == b"kept"


def test_an_upload_whose_reply_is_lost_is_not_resent(sb, orders, item):
    sb.inject(Fault.drop_reply(), "UploadItemFile")
    with pytest.raises(OutcomeUnknownError):
        orders.attach(item, "Files", b"x", filename="a")
    assert (sb.count("UploadItemFile"), names(orders, item)) == (1, [])


@pytest.mark.parametrize("action", [None, "CreateItem"])
def test_create_with_files(sb, orders, tmp_path, action):
    (tmp_path / "見積.txt").write_bytes(b"1")
    files = {"Files": [tmp_path / "見積.txt", ("納品.txt", b"2")]}
    created = orders.create({"Title": "新規"}, files=files, action=action)
    assert (created["Title"], len(created["Files"])) == ("新規", 2)
    assert names(orders, created) == ["見積.txt", "納品.txt"]
    assert sb.count("UpdateItem") == 0


def test_create_keeps_file_ids_given_as_values(orders):
    item_id = orders.reserve_id()
    first = orders.attachments.upload(item_id, "Files", b"1", filename="1")
    orders.create({"Files": [first]}, item_id=item_id, files={"Files": [("2", b"2")]})
    assert names(orders, item_id) == ["1", "2"]


def test_create_checks_everything_before_the_first_upload(sb, orders, tmp_path):
    good = ("a", b"x")
    for values, files in [
        ({"Total": "many"}, {"Files": [good]}),
        ({}, {"Files": [good, tmp_path / "missing"]}),
        ({}, {"Files": [good], "Title": [good]}),
        ({}, {"Files": good}),
        ({}, [good]),
    ]:
        with pytest.raises(ValidationError):
            orders.create(values, files=files)
    assert sb.count("UploadItemFile") == 0


def test_a_failed_upload_creates_no_item(sb, orders, table):
    sb.inject(Fault.drop_reply(), "UploadItemFile", after=1)
    with pytest.raises(OutcomeUnknownError, match=r"'b': no item was created.*'a' as file"):
        orders.create({}, files={"Files": [("a", b"1"), ("b", b"2")]})
    assert table.rows() == []


@pytest.mark.parametrize("restricted", [False, True])
def test_the_life_of_a_file(sb, hx, orders, item, tmp_path, restricted):
    route, attachments = {"restricted": restricted}, orders.attachments
    with pytest.raises(NotFoundError, match="holds no file"):
        attachments.read(item, "Files", **route)
    [first] = orders.attach(item, "Files", b'{"error": "x"}', filename="a.json", **route)["Files"]
    assert attachments.download(item, "Files", tmp_path, **route) == tmp_path / "a.json"
    assert (tmp_path / "a.json").read_bytes() == b'{"error": "x"}'

    orders.attach(item, "Files", b"2", filename="a.json", **route)
    with pytest.raises(ValidationError, match="holds 2 files"):
        attachments.read(item, "Files", **route)
    assert attachments.read(item, "Files", file=first.id, **route) == b'{"error": "x"}'
    paths = attachments.download_all(item, "Files", tmp_path / "新規" / "添付", **route)
    assert [(p.name, p.stat().st_size) for p in paths] == [("a.json", 14), ("a (1).json", 1)]

    [second] = attachments.remove(item, "Files", first, **route)["Files"]
    assert attachments.remove(item, "Files", second, **route)["Files"] == []
    used = [sb.count(f"{verb}RestrictedFile") for verb in ("Upload", "Get", "Delete")]
    assert used == ([2, 4, 2] if restricted else [0, 0, 0])
    with pytest.raises(NotFoundError):
        hx.files.read(first)


def test_remove_deletes_nothing_that_is_not_in_the_field(hx, orders, item):
    loose = orders.attachments.upload(item, "Files", b"x", filename="a")
    with pytest.raises(NotFoundError, match=loose.id):
        orders.attachments.remove(item, "Files", loose)
    assert (hx.files.read(loose), names(orders, item)) == (b"x", [])


def test_a_half_done_removal_says_so_and_can_be_finished(sb, hx, orders, item):
    [file] = orders.attach(item, "Files", b"x", filename="a")["Files"]
    sb.inject(Fault.status(503), "DeleteFile")
    with pytest.raises(PartialFailureError, match=file.id) as caught:
        orders.attachments.remove(item, "Files", file)
    assert caught.value.result["Files"] == []
    orders.attachments.discard(item, "Files", file)
    with pytest.raises(NotFoundError):
        hx.files.read(file)


def test_download_all_says_what_landed(sb, orders, tmp_path):
    item = orders.create({}, files={"Files": [("a", b"1"), ("b", b"2")]})
    sb.inject(Fault.status(404), "GetFile", after=1)
    with pytest.raises(PartialFailureError, match="1 of 2") as caught:
        orders.attachments.download_all(item, "Files", tmp_path)
    assert caught.value.result == list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_a_file_written_to_a_second_item_is_shared(hx, orders):
    first = orders.attach(orders.create({}), "Files", b"a", filename="a.txt")
    [file] = first["Files"]
    second = orders.create({"Files": [file]})
    assert orders.update(second, {"Files": []})["Files"] == []
    third = orders.create({"Files": [file]})
    assert orders.attachments.read(third, "Files") == b"a"
    orders.attachments.remove(first, "Files", file)
    with pytest.raises(NotFoundError):
        hx.files.read(file)

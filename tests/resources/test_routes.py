"""`request`, `unauthorized_call`, and the other calls that have no sample reply."""

from decimal import Decimal
from email import policy
from email.parser import BytesParser
from urllib.parse import parse_qsl

import pytest

from hexabase_async import (
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    ValidationError,
    WorkspaceError,
)
from hexabase_async.testing import Fault


@pytest.fixture
def plain(replay, make_client):
    replay.on("/x", {"ok": True})
    return make_client(replay.url, token="t")


def parts(request):
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    form = BytesParser(policy=policy.HTTP).parsebytes(head + request.content)
    assert not form.defects
    return [
        (
            part.get_param("name", header="Content-Disposition"),
            part.get_filename(),
            part["Content-Type"],
            part.get_payload(decode=True),
        )
        for part in form.iter_parts()
    ]


def test_a_form_with_files(replay, plain, tmp_path):
    (path := tmp_path / "見積.pdf").write_bytes(b"%PDF")
    files = {"file": path, "more": [("a.txt", b"a"), ("b", b"", "image/png")], "bare": b"c"}
    data = {'say "\r\n': "抹茶\r\n--", "on": True, "left out": None}
    assert plain.request("POST", "/x", files=files, data=data) == {"ok": True}
    assert parts(replay.requests[0]) == [
        ("say %22%0D%0A", None, None, "抹茶\r\n--".encode()),
        ("on", None, None, b"true"),
        ("file", "見積.pdf", "application/pdf", b"%PDF"),
        ("more", "a.txt", "text/plain", b"a"),
        ("more", "b", "image/png", b""),
        ("bare", "bare", "application/octet-stream", b"c"),
    ]


def test_a_form_without_files(replay, plain):
    plain.request("POST", "/x", data={"a": ["抹茶&=", 2], "b": Decimal("1.10")})
    plain.request("POST", "/x", data={"a": "1"}, files={})
    plain.request("POST", "/x", data={})
    urlencoded, multipart, empty = replay.requests
    assert urlencoded.headers["Content-Type"] == "application/x-www-form-urlencoded"
    assert parse_qsl(urlencoded.content.decode()) == [("a", "抹茶&="), ("a", "2"), ("b", "1.10")]
    assert (parts(multipart), empty.content) == ([("a", None, None, b"1")], b"")


@pytest.mark.parametrize(
    ("method", "body", "cause"),
    [
        ("POST", {"json": {}, "data": {}}, "one body"),
        ("GET", {"data": {"a": 1}}, "params="),
        ("POST", {"data": "a=1"}, "must be a mapping"),
        ("POST", {"data": {"a": {"b": 1}}}, "not dict"),
        ("POST", {"data": {"a": "\ud800"}}, "not valid text"),
        ("POST", {"data": {1: "a"}}, "a key of data"),
        ("POST", {"files": {"a": b"1", "b": "no such file"}}, "cannot read"),
    ],
)
def test_a_bad_form_is_not_sent(replay, plain, method, body, cause):
    with pytest.raises(ValidationError, match=cause):
        plain.request(method, "/x", **body)
    assert replay.requests == []


def test_a_password_that_the_server_echoes_is_masked(replay, plain):
    replay.on("", {"error": "hunter2 is wrong"}, 400)
    for call in (
        lambda: plain.request("POST", "/x", data={"password": "hunter2"}),
        lambda: plain.unauthorized_call("w", "POST", "/x", json={"password": "hunter2"}),
    ):
        with pytest.raises(ValidationError, match=r"\*\*\* is wrong"):
            call()


def test_a_form_is_sent_again_after_a_login_and_raw_gives_bytes(sb, connect):
    hx, content = connect(max_reply_size=10_000), b'{"error": "a file"}' * 1000
    hx.workspaces.list()
    sb.expire_tokens()
    stored = hx.request("POST", "/api/v0/files", files={"file": content}, data={"filename": "a"})
    assert hx.request("GET", f"/api/v0/files/{stored['file_id']}", raw=True) == content
    with pytest.raises(NotFoundError):
        hx.request("GET", "/api/v0/files/none", raw=True)
    sb.inject(Fault.cut_reply(), "GetFile")
    with pytest.raises(OutcomeUnknownError):
        hx.request("GET", f"/api/v0/files/{stored['file_id']}", raw=True)


def test_raw_hides_no_error_but_leaves_a_stored_file_alone(replay, make_client):
    hx = make_client(replay.url, token="t")
    partly = b'{"item_id": "i1", "error": [{"error_code": "ITEM_REV_CONFLICT"}]}'
    for call in (hx.request, lambda *route, raw: hx.unauthorized_call("w", *route, raw=raw)):
        replay.on("", partly)
        assert call("GET", "/x", raw=True) == partly
        with pytest.raises(PartialFailureError):
            call("POST", "/x", raw=True)
        for content in (b'{"error": null}', b"{not JSON", b"error,code\r\n", b""):
            replay.on("", content)
            assert call("POST", "/x", raw=True) == content


def test_a_file_with_no_item_can_go_into_a_new_one(sb, hx, orders):
    file = hx.files.upload(b"%PDF", filename="見積.pdf")
    assert (file.name, file.content_type, file.size) == ("見積.pdf", "application/pdf", 4)
    assert sb.requests[-1].form == {"filename": "見積.pdf", "fileName": "見積.pdf"}
    item = orders.create({"Files": [file]})
    assert orders.attachments.list(item, "Files") == [file]
    assert hx.files.read(file) == b"%PDF"


def test_an_upload_is_not_resent_and_lands_in_no_other_workspace(sb, hx):
    sb.inject(Fault.drop_reply(), "UploadStandaloneFile")
    with pytest.raises(OutcomeUnknownError):
        hx.files.upload(b"1", filename="a")
    sb.select_workspace(sb.add_workspace("Staging"))
    with pytest.raises(WorkspaceError):
        hx.files.upload(b"1", filename="a")
    assert sb.count("UploadStandaloneFile") == 1


def test_a_public_call_needs_no_credentials_and_sends_no_token(sb, hx, make_client, table):
    table.seed([{"Title": "公開"}])
    file = hx.files.upload(b"\x89PNG", filename="a.png")
    search = sb.workspace_id, "post", "/api/v0/applications/Shop/datastores/Orders/items/search"
    query = {"page": 1, "per_page": 10, "use_display_id": True}
    with pytest.raises(PermissionDeniedError):
        hx.unauthorized_call(*search, json=query)
    sb.make_public("ItemList", "GetFile")
    sb.requests.clear()
    for client in (hx, make_client(sb.url)):
        assert client.unauthorized_call(*search, json=query)["items"][0]["Title"] == "公開"
        path = f"/api/v0/files/{file.id}"
        assert client.unauthorized_call(sb.workspace_id, "GET", path, raw=True) == b"\x89PNG"
    assert [(r.operation, r.token) for r in sb.requests] == [("UnauthorizedCall", None)] * 4
    sent = {"workspace_id": search[0], "url": search[2], "method": "POST", "params": query}
    assert sb.requests[0].json == sent


def test_a_public_call_is_retried_only_as_a_read(sb, hx):
    sb.make_public("GetWorkspaces")
    call = sb.workspace_id, "GET", "/api/v0/workspaces"
    sb.inject(Fault.drop_reply(), "UnauthorizedCall", times=2)
    with pytest.raises(OutcomeUnknownError):
        hx.unauthorized_call(*call)
    assert hx.unauthorized_call(*call, effect="read")["workspaces"]
    assert sb.count("UnauthorizedCall") == 3


def test_an_administrator_has_a_reset_link_mailed(sb, hx):
    sb.add_user(email := "user2@example.com")
    hx.users.reset_password(email, host="https://app.example.com", template_id="t")
    sent = {"email": email, "host": "https://app.example.com", "email_templates_id": "t"}
    assert sb.requests[-1].json == sent
    [mail] = sb.outbox
    hx.account.finish_password_reset(mail.id, "new-password-1")
    token = hx.auth.token_for(email=email, password="new-password-1")
    with pytest.raises(PermissionDeniedError):
        hx.with_token(token).users.reset_password(sb.email)
    with pytest.raises(ValidationError, match="needs host"):
        hx.users.reset_password(email, template_id="t")
    sb.inject(Fault.status(200, {"valid_email": False}), "ResetUserPassword")
    with pytest.raises(NotFoundError):
        hx.users.reset_password("nobody@example.com")

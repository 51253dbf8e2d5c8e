import gzip
import pickle
import traceback

import pytest

import hexabase_async as h
from tests.support import APP_ID, DATASTORE_ID, ITEM_ID


def entry(code, level="ERROR"):
    return {"description": "説明", "error": "wrong", "error_code": code, "error_level": level}


REFUSAL = {"error": "", "details": {"status": "REJECTED", "stop_execution": True, "result": 7}}


@pytest.fixture
def client(replay, make_client):
    return make_client(replay.url, token="secret-token", max_reply_size=100_000)


@pytest.mark.parametrize(
    ("status", "body", "expected"),
    [
        (404, {"code": 101, "error_code": "INVALID_PARAMS", "message": "m"}, h.NotFoundError),
        (403, {"code": 999, "message": "m"}, h.PermissionDeniedError),
        (403, {"error": "text", "error_code": "NO_PRIVILEGES"}, h.PermissionDeniedError),
        (404, {"error": "NOT_FOUND", "description": "d"}, h.NotFoundError),
        (404, {"error": "NOT_FOUND", "errors": [entry("NOT_FOUND")]}, h.NotFoundError),
        (409, {"error": [entry("ITEM_REV_CONFLICT")]}, h.ConflictError),
        (200, {"error": [entry("ITEM_REV_CONFLICT")]}, h.PartialFailureError),
        (
            200,
            {"error": [entry("ITEM_REV_CONFLICT"), entry("TRANSACTION_ABORTED")]},
            h.ConflictError,
        ),
        (403, {"errors": [entry("INVALID_PARAMS")]}, h.ValidationError),
        (200, {"errors": [entry(None, "WARN")], "has_error": True}, h.PartialFailureError),
        (200, {"error": "text"}, h.ValidationError),
        (200, {"error": "text", "error_code": "SYSTEM_ERROR"}, h.OutcomeUnknownError),
        (200, REFUSAL, h.ScriptRejectedError),
        (500, REFUSAL, h.ScriptRejectedError),
        (200, {"data": None, "erros": ["boom"]}, h.PartialFailureError),
        (400, b"<html>", h.ValidationError),
        (200, b"<html>", h.OutcomeUnknownError),
        (200, b'{"item_id": "1', h.OutcomeUnknownError),
        (500, {"error": "text"}, h.OutcomeUnknownError),
        (307, b"", h.TransportError),
    ],
)
def test_every_envelope_of_a_write(replay, client, status, body, expected):
    replay.on("/x", body, status)
    with pytest.raises(h.HexabaseError, match="POST /x") as caught:
        client.request("POST", "/x")
    error, copy = caught.value, pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.status, len(replay.requests)) == (expected, status, 1)
    assert (type(copy), str(copy), vars(copy)) == (expected, str(error), vars(error))


@pytest.mark.parametrize("body", [None, {}, {"error": None}, {"error": ""}, {"errors": []}])
def test_every_form_of_success(replay, client, body):
    replay.on("/x", body)
    assert client.request("POST", "/x") == body


@pytest.mark.parametrize(
    "body",
    [b"<html>", b'{"items": [', b"", [], {"items": {}}, {"items": [1]}, {"items": [{}]}, {}],
)
def test_an_unusable_page_names_the_operation(replay, client, body):
    replay.on("/search", body)
    with pytest.raises(h.DecodeError, match="ItemList"):
        client.datastore(APP_ID, DATASTORE_ID).search().all()


@pytest.mark.parametrize(
    ("body", "headers", "cause"),
    [
        (b"[" + b"0," * 60_000 + b"0]", None, "max_reply_size"),
        (gzip.compress(b" " * 20_000_000), {"Content-Encoding": "gzip"}, "max_reply_size"),
        (b"[" * 5000 + b"]" * 5000, None, "nested too deeply"),
    ],
    ids=["large", "compressed", "deep"],
)
def test_a_reply_past_a_limit_is_refused(replay, client, body, headers, cause):
    replay.on("/x", body, headers=headers)
    with pytest.raises(h.DecodeError, match=cause):
        client.request("GET", "/x", effect="read")
    assert len(replay.requests) == 1


@pytest.mark.parametrize(
    ("status", "body", "advice"),
    [
        (413, b"<html>", "too large"),
        (413, b"", "too large"),
        (403, b"<html>", "not from the API"),
        (403, {"error": "text"}, "roles and groups"),
        (301, b"", "Set base_url"),
        (302, b"", "may have been applied"),
    ],
)
def test_the_advice_fits_the_cause(replay, client, status, body, advice):
    replay.on("/x", body, status)
    with pytest.raises(h.HexabaseError, match=advice):
        client.request("POST", "/x")


def test_echoed_secrets_are_masked(replay, client, make_client):
    replay.on("/x", {"error": "bad: Bearer secret-token", "error_code": "secret-token"}, 400)
    replay.on("/login", {"error": "no user with pässword-1"}, 401)
    by_password = make_client(replay.url, email="user1@example.com", password="pässword-1")
    for hx, secret in ((client, "secret-" + "token"), (by_password, "pässword" + "-1")):
        with pytest.raises(h.HexabaseError, match=r"\*\*\*") as caught:
            hx.request("GET", "/x")
        shown = [*traceback.format_exception(caught.value), repr(vars(caught.value)), repr(hx)]
        assert secret not in "".join(shown)


def test_an_id_stays_one_path_segment(replay, client):
    replay.on("", {})
    client.datastore("店/a", "b?c").delete("d#%2F")
    assert replay.requests[0].path == (
        "/api/v0/applications/%E5%BA%97%2Fa/datastores/b%3Fc/items/delete/d%23%252F"
    )


@pytest.mark.parametrize("bad", ["", " ", ".", "..", None, 5])
def test_an_id_that_would_change_the_route_is_refused(replay, client, bad):
    with pytest.raises(h.ValidationError, match="non-empty id"):
        client.datastore(APP_ID, DATASTORE_ID).delete(bad)
    with pytest.raises(h.ValidationError):
        client.datastore(bad, ITEM_ID)
    assert not replay.requests


@pytest.mark.parametrize("path", ["http://127.0.0.1/x", "//x", "x", "/a/../b", "/a/%2e%2e/b"])
def test_request_takes_only_a_route(client, path):
    with pytest.raises(h.ValidationError, match="path"):
        client.request("GET", path)


def test_request_encodes_its_query_and_refuses_nan(replay, client):
    replay.on("/x", {})
    client.request("get", "/x?a=1", params={"b": True, "c": None, "d": "a&b 日"})
    assert replay.requests[0].query == {"a": "1", "b": "true", "d": "a&b 日"}
    with pytest.raises(h.ValidationError, match="finite"):
        client.request("POST", "/x", json={"n": float("nan")})

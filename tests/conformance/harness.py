"""Holds the clients against the vendor's samples, with no help from our sandbox.

Each `cases_*.py` module has a list `CASES`. For every sample reply of a case's operation, the
case's `call` runs against a replay server that gives that reply to that operation. The request
must have the documented verb and path, every required key and no undocumented one.

Other operations that the call needs get the bodies in the case's `given`, or else in `WORLD`: the
workspace "Sales", the application "Shop" and the datastores "Orders" and "Customers".
"""

import json
import re
from email import policy
from email.parser import BytesParser
from functools import cache

import attrs
import pytest
from aiohttp import web

from tests.support import APP_ID, DATASTORE_ID, SAMPLES

WORKSPACE_ID, USER_ID, CUSTOMERS_ID = "c" * 24, "b" * 24, "e" * 24
NO_BODY = object()


@attrs.frozen
class Case:
    """One way to send an operation.

    Attributes:
        call: Takes a client. Give every argument that adds a key, so that each key is checked.
        expect: One entry for each sample reply, in order: a function that is true of the result;
            an exception class; or a pair of the class and a function that is true of the error.
        given: Bodies for other operations, by name. A function gets the logged request.
        client: Arguments of the client, in place of a token and the workspace.
        path: The values that placeholders of the path must have. Those of `app_id`,
            `datastore_id` and `workspace_id` are the internal ones unless given here.
        sends: A function that is true of the logged request (`json`, `query`, `form`, `headers`).
        then: The body for later requests of the operation itself. By default, the sample again.
        replies: Bodies of our own, for an operation whose reply is not published.
    """

    operation: str
    call: object
    expect: list
    given: dict = attrs.field(factory=dict, kw_only=True)
    client: dict | None = attrs.field(default=None, kw_only=True)
    path: dict = attrs.field(factory=dict, kw_only=True)
    sends: object = attrs.field(default=None, kw_only=True)
    then: object = attrs.field(default=NO_BODY, kw_only=True)
    replies: list = attrs.field(factory=list, kw_only=True)


def field_id(name):
    """The internal id that `fields` gives to a field or an option."""
    return name.encode().hex().ljust(24, "0")[:24]


def fields(**kinds):
    """A GetDatastoreFields body. A kind is a type, or a pair of type and {display id: label}."""
    defined = {}
    for name, kind in kinds.items():
        kind, options = (kind, {}) if isinstance(kind, str) else kind
        defined[field_id(name)] = {
            "field_id": field_id(name),
            "display_id": name,
            "name": name,
            "dataType": kind,
            "options": [
                {"option_id": field_id(key), "display_id": key, "value": label}
                for key, label in options.items()
            ],
        }
    return {"fields": defined}


WORLD = {
    "Login": {"token": "token"},
    "GetWorkspaces": {"workspaces": [{"workspace_id": WORKSPACE_ID, "workspace_name": "Sales"}]},
    "SelectWorkspace": None,
    "GetUserInfo": {
        "u_id": USER_ID,
        "username": "user1",
        "email": "user1@example.com",
        "current_workspace_id": WORKSPACE_ID,
    },
    "GetApplicationsAndDatastores": [{"application_id": APP_ID, "display_id": "Shop"}],
    "GetDatastores": [
        {"datastore_id": DATASTORE_ID, "display_id": "Orders"},
        {"datastore_id": CUSTOMERS_ID, "display_id": "Customers"},
    ],
    "GetDatastoreFields": fields(
        Title="text", Total="number", Kind=("select", {"Rush": "至急"}), Files="file", No="autonum"
    ),
    "GetStatuses": [],
}


@cache
def operations():
    """Every operation file, by name."""
    found = (json.loads(path.read_text(encoding="utf-8")) for path in SAMPLES.glob("*.json"))
    return {operation["name"]: operation for operation in found}


def identify(request):
    """The operation that a request is for, and the values in its path."""
    # A literal segment wins over a placeholder.
    for operation in sorted(operations().values(), key=lambda o: o["path"].count("{")):
        others = [o["path"] for o in operation["other_paths"] if o["verdict"].startswith("valid")]
        for path in (operation["path"], *others):
            match = re.fullmatch(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", path), request.path)
            if match and request.method == operation["method"]:
                return operation, match.groupdict()
    return None, {}


def replies_of(case):
    own = [
        {"status": 200, "outcome": "ok", "body_text" if isinstance(body, bytes) else "body": body}
        for body in case.replies
    ]
    return operations()[case.operation].get("replies", []) + own


def run(case, index, replay, make_client):
    """Run a case against one of its replies."""
    reply, answered = replies_of(case)[index], []

    async def answer(_):
        request = replay.requests[-1]
        name = (identify(request)[0] or {}).get("name")
        body = {**WORLD, **case.given}.get(name, NO_BODY)
        if name == case.operation:
            answered.append(request)
            body = case.then
            if len(answered) == 1 or body is NO_BODY:
                text = reply["body_text"] if "body_text" in reply else json.dumps(reply["body"])
                data = text if isinstance(text, bytes) else text.encode()
                return web.Response(body=data, status=reply["status"])
        if body is NO_BODY:
            return web.json_response({"error": f"the case has no reply for {name}"}, status=418)
        return web.json_response(body(request) if callable(body) else body)

    replay.on("", answer)
    options = {"token": "token", "workspace": "Sales"} if case.client is None else case.client
    hx, expected = make_client(replay.url, **options), case.expect[index]
    if isinstance(expected, type | tuple):
        kind, holds = expected if isinstance(expected, tuple) else (expected, lambda error: True)
        with pytest.raises(kind) as caught:
            case.call(hx)
        assert caught.value.status != 418, caught.value
        assert holds(caught.value), vars(caught.value)
    else:
        assert reply["outcome"] != "error", "an error reply must raise"
        result = case.call(hx)
        assert expected(result), result
    assert answered, f"{case.operation} was not sent"
    for request in replay.requests:
        _check(request, case if any(request is own for own in answered) else None)
    assert case.sends is None or case.sends(answered[0]), vars(answered[0])


def _check(request, case):
    operation, values = identify(request)
    assert operation, f"no operation is {request.method} {request.path}"
    name, body = operation["name"], operation["body"]
    if case:
        wanted = {"app_id": APP_ID, "datastore_id": DATASTORE_ID, "workspace_id": WORKSPACE_ID}
        wanted = {key: value for key, value in wanted.items() if key in values} | case.path
        assert {key: values.get(key) for key in wanted} == wanted
    assert ("Authorization" in request.headers) == operation["auth"], name
    assert request.query.keys() <= operation["query"].keys(), name
    assert {k for k, text in operation["query"].items() if "; required" in text} <= {*request.query}
    request.form = _form(request) if body["encoding"] == "multipart" else {}
    if body["encoding"] == "json":
        assert isinstance(request.json, dict), f"{name} needs a JSON object"
    keys = set(request.form or request.json or ())
    assert keys >= set(body["required"]), name
    assert keys <= body["fields"].keys() or name == "ExecuteFunction", name


def _form(request):
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    message = BytesParser(policy=policy.HTTP).parsebytes(head + request.content)
    return {
        part.get_param("name", header="content-disposition"): part.get_payload(decode=True)
        for part in message.iter_parts()
    }

"""Calls to a route that the caller names, for whatever has no method of its own."""

from __future__ import annotations

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from decimal import Decimal
from functools import partial
from typing import Any, Literal, TypeAlias

from attrs import evolve

from ..core.operation import Operation, ad_hoc, compact, require_id
from ..core.session import Session
from ..core.streams import Form
from ..errors import ValidationError
from ..models._plain import plain
from ..models._text import show
from ..transfers.streaming import FileEntry, open_entry, whole_reply

Effect: TypeAlias = Literal["read", "write"]
FormFiles: TypeAlias = Mapping[str, FileEntry | Sequence[FileEntry]]

UNAUTHORIZED_CALL = Operation(
    "UnauthorizedCall", "POST", "/api/v0/auth/unauthorized-call", "write", auth=False
)


async def request(
    session: Session,
    operation: Operation,
    *,
    query: Mapping[str, Any] | None,
    json: Any,
    data: Mapping[str, Any] | None,
    files: FormFiles | None,
    raw: bool,
) -> Any:
    """Send JSON, a form or nothing."""
    answer = partial(_answer, session, operation, operation.method, raw, query=query)
    if data is None and files is None:
        return await answer(json=json)
    if json is not None:
        raise ValidationError("a request has one body: give json=, or else data= and files=")
    if operation.method in ("GET", "HEAD"):
        raise ValidationError(f"a {operation.method} sends no form; for its query, use params=")
    async with _open_form(data, files) as form:
        return await answer(upload=form)


async def unauthorized_call(
    session: Session,
    workspace_id: str,
    method: str,
    path: str,
    json: Any,
    effect: Effect,
    raw: bool,
) -> Any:
    """UnauthorizedCall, which has the effect of the route that it stands for."""
    inner = ad_hoc(method, path, effect, auth=False)
    body = {
        "workspace_id": require_id(workspace_id, "workspace_id"),
        "url": inner.path,
        "method": inner.method,
        "params": json,
    }
    operation = evolve(UNAUTHORIZED_CALL, effect=effect)
    return await _answer(session, operation, inner.method, raw, json=compact(body))


async def _answer(
    session: Session, operation: Operation, method: str, raw: bool, **request: Any
) -> Any:
    """The reply of a route with this `method`, as JSON or as bytes."""
    if not raw:
        return (await session.send(operation, **request)).json()
    reply = await whole_reply(lambda sink: session.send(operation, sink=sink, **request))
    # A GET may give a stored file, which can itself be JSON that looks like an error.
    return reply.content if method == "GET" else reply.checked_bytes()


@asynccontextmanager
async def _open_form(data: object, files: object) -> AsyncIterator[Form]:
    """Every value checked and every file open, before anything is sent."""
    fields = [(name, _text(name, value)) for name, value in _parts(data, "data")]
    if files is None:
        yield Form.urlencoded(fields)
        return
    async with AsyncExitStack() as stack:
        uploads = [
            (name, await stack.enter_async_context(open_entry(entry, nameless=name)))
            for name, entry in _parts(files, "files")
        ]
        yield Form.multipart(fields, uploads)


def _parts(given: object, argument: str) -> list[tuple[str, Any]]:
    """A mapping's pairs. A list gives one for each of its members, and None gives none."""
    if not isinstance(given, Mapping | None):
        raise ValidationError(f"{argument} must be a mapping, not {type(given).__name__}")
    return [
        (require_id(name, f"a key of {argument}"), member)
        for name, value in (given or {}).items()
        for member in (value if isinstance(value, list) else [value])
        if member is not None
    ]


def _text(name: str, value: object) -> str:
    """A form's value. It stays out of the message, as it may be a password."""
    value = plain(value)
    if not isinstance(value, str | int | float | Decimal):
        kind = type(value).__name__
        raise ValidationError(f"data[{show(name)}] must be text, a number or a bool, not {kind}")
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if text.encode(errors="replace").decode() != text:
        raise ValidationError(f"data[{show(name)}] is not valid text")
    return text

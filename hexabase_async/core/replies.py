"""The one place where a reply, in any of the API's envelopes, becomes a result or an error."""

from __future__ import annotations

import copy
import json
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC
from decimal import Decimal
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import orjson
from attrs import define, field

from .. import errors
from .._messages import BASE_URL, Message, for_programs, message_of
from ..errors import HexabaseError, Problem
from ..models._base import dig, load
from .operation import Operation

T = TypeVar("T")

UNKNOWN_ADVICE = "It may have been applied and was not resent: check before you send it again"
PROXY_ADVICE = Message(
    "The proxy needs a valid login: put it in HTTPS_PROXY or HTTP_PROXY, "
    "as http://user:password@host:port",
    kind="proxy",
)
_HTML_ADVICE = Message(
    "The reply is an HTML page, so it is probably not from the API",
    advice="Check " + BASE_URL + ", and any proxy or firewall on the way",
    kind="html",
)

_UNREADABLE: Any = object()
# Every key in which a body can report a problem or a script's refusal.
_BAD_NEWS = frozenset({"error", "errors", "erros", "error_code", "code", "has_error", "details"})
_BY_STATUS: dict[int, type[HexabaseError]] = {
    401: errors.AuthenticationError,
    404: errors.NotFoundError,
    407: errors.TransportError,
    408: errors.TransportError,
    409: errors.ConflictError,
    429: errors.RateLimitError,
}
_BY_CODE: dict[str | None, type[HexabaseError]] = {
    "ITEM_REV_CONFLICT": errors.ConflictError,
    "NO_PRIVILEGES": errors.PermissionDeniedError,
    "NOT_FOUND": errors.NotFoundError,
    "INVALID_PARAMS": errors.ValidationError,
    "INVALID_VALUE": errors.ValidationError,
    "INVALID_SETTINGS": errors.ValidationError,
    "SEARCH_TIMEOUT": errors.SearchTimeoutError,
    "COUNT_TIMEOUT": errors.SearchTimeoutError,
}
_ADVICE: dict[type[HexabaseError], str] = {
    errors.AuthenticationError: "Check the credentials",
    errors.PermissionDeniedError: "Check the user's roles and groups",
    errors.NotFoundError: "Check the id, the user's access and the selected workspace",
    errors.ConflictError: "Someone else changed the item. "
    + for_programs("Read it again and retry, or use modify()", "Export it again and retry"),
    errors.ValidationError: "Check the arguments and the selected workspace",
    errors.ScriptRejectedError: "A pre ActionScript refused the write, so nothing was saved",
    errors.PartialFailureError: "Everything else was saved, so do not send it all again",
    errors.SearchTimeoutError: "Narrow the filter or try again later",
    errors.RateLimitError: "Try again later"
    + for_programs(", or allow more attempts with retry=Retry(...)"),
    errors.ServerError: "Try again later",
    errors.TransportError: "Check " + BASE_URL + " and the network",
    errors.OutcomeUnknownError: UNKNOWN_ADVICE,
}


@define(repr=False, eq=False)
class Reply:
    """A whole HTTP reply. It is decoded only when asked, so a page read ahead stays compact."""

    operation: Operation
    status: int
    headers: Mapping[str, str]
    content: bytes
    secrets: Callable[[], Iterable[str]] = field(default=tuple)

    def json(self, tolerate: Callable[[Problem], bool] | None = None) -> Any:
        """The decoded body, or the error that it stands for.

        `tolerate` names the entries of a 2xx reply that the caller deals with itself.
        """
        body = self._decode()
        if self.status == 200 and type(body) is dict and body.keys().isdisjoint(_BAD_NEWS):
            return body
        problems = problems_in(body)
        if 200 <= self.status < 300:
            if body is _UNREADABLE:
                raise self.unreadable(f"the reply is {self._describe()}")
            if not _is_refusal(body) and not [
                p for p in problems if not (tolerate and tolerate(p))
            ]:
                return body
        elif 300 <= self.status < 400 and self.operation.redirect_ok:
            return None
        raise self._error(None if body is _UNREADABLE else body, problems)

    def checked_bytes(self) -> bytes:
        """The body as it is, unless it is JSON that reports an error."""
        if self.content.lstrip()[:1] == b"{" and self._decode() is not _UNREADABLE:
            self.json()
        return self.content

    def object(self, tolerate: Callable[[Problem], bool] | None = None) -> dict[str, Any]:
        """The body of a route that answers with an object or with nothing."""
        body = self.json(tolerate)
        if body is not None and not isinstance(body, dict):
            raise self.unreadable("the reply is not a JSON object")
        return body or {}

    def load(self, cls: type[T], at: str | None = None) -> T:
        """The body, or its member at the dotted path `at`, as a model or a list of models."""
        body = self.json()
        if at is not None:
            parent, _, key = at.rpartition(".")
            holder = dig(body, parent) if parent else body
            if not isinstance(holder, dict) or key not in holder:
                raise self.unreadable(f"the reply has no {at!r}")
            body = holder[key]
        return self.build(cls, body)

    def build(self, cls: type[T], data: Any) -> T:
        """Part of this reply as a model. The server sends an empty list as null."""
        try:
            return load(cls, [] if data is None and getattr(cls, "__origin__", 0) is list else data)
        except errors.DecodeError as error:
            cause = str(error)
        raise self.unreadable(cause)

    def unreadable(self, cause: str) -> HexabaseError:
        """The error for a reply that makes no sense, which leaves a write's outcome unknown."""
        return unreadable(self.operation, cause, self.status)

    @property
    def retry_after(self) -> float | None:
        """`Retry-After` in seconds, from either of its forms."""
        value = self.headers.get("Retry-After", "").strip()
        try:
            if value.replace(".", "", 1).isdecimal():
                return float(value)
            moment = parsedate_to_datetime(value)
            return max(0.0, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time())
        except (ValueError, OverflowError):
            return None

    def _decode(self) -> Any:
        try:
            body = orjson.loads(self.content)  # it refuses more than 1,024 levels of nesting
            return json.loads(self.content, parse_float=Decimal) if self.operation.exact else body
        except (ValueError, ArithmeticError, RecursionError):
            return _UNREADABLE if self.content.strip() else None

    @property
    def _is_html(self) -> bool:
        return self.content.lstrip()[:1] == b"<"

    def _describe(self) -> str:
        if self._is_html:
            return "HTML, not JSON (is " + BASE_URL + " the API's address?)"
        return "not valid JSON, cut short or nested too deeply"

    def _error(self, body: Any, problems: list[Problem]) -> HexabaseError:
        kind = self._classify(body, problems)
        secrets = sorted(filter(None, self.secrets()), key=len, reverse=True)
        body = _mask(body, secrets)
        masked = problems_in(body)
        said = "; ".join(problem.message for problem in masked[:3] if problem.message)
        if _is_refusal(body):
            said = str(dig(body, "details.result"))
        code = next((problem.code for problem in masked if problem.code), None)
        head = " ".join(filter(None, [f"HTTP {self.status}", code, said and f"({said[:500]})"]))
        item_id = dig(body, "item_id") or dig(body, "item.i_id")
        error = kind(
            f"{head}. " + self._advice(kind),
            operation=self.operation.name,
            status=self.status,
            code=code,
            problems=masked,
            item_id=item_id if isinstance(item_id, str) else None,
            body=body,
        )
        if isinstance(error, errors.ScriptRejectedError):
            error.result = dig(body, "details.result")
        if isinstance(error, errors.RateLimitError):
            error.retry_after = self.retry_after
        return error

    def _advice(self, kind: type[HexabaseError]) -> str:
        """What to do. A proxy's or a front end's reply needs other advice than the API's own."""
        if self.status == 407:
            return PROXY_ADVICE
        if self.status == 413:
            return "The request is too large for the server. Send a smaller file or less data"
        if self.status == 429 and (seconds := self.retry_after):
            return f"The server asks for a wait of {max(seconds, 1):,.0f} s. Try again after that"
        if 300 <= self.status < 400 and kind is errors.TransportError:
            return (
                "The redirect was not followed, because it would carry the credentials. "
                "Set "
                + BASE_URL
                + " to the API's final address, usually one that begins with https://"
            )
        if self.status in (400, 401, 403, 404, 405) and self._is_html:
            return _HTML_ADVICE
        return _ADVICE[kind]

    def _classify(self, body: Any, problems: list[Problem]) -> type[HexabaseError]:
        status, is_write = self.status, self.operation.effect == "write"
        broken = errors.OutcomeUnknownError if is_write else errors.ServerError
        codes = [problem.code for problem in problems]
        by_code = next((_BY_CODE[code] for code in codes if code in _BY_CODE), None)
        if _is_refusal(body):
            return errors.ScriptRejectedError
        if status in _BY_STATUS:
            return _BY_STATUS[status]
        if status >= 500 or status < 200 or (is_write and status in (302, 303)):
            return broken
        if status >= 400:
            denied = status == 403
            return by_code or (errors.PermissionDeniedError if denied else errors.ValidationError)
        if status >= 300:
            return errors.TransportError
        if not is_write:
            return by_code or errors.ServerError
        if "TRANSACTION_ABORTED" in codes:  # rolled back, so nothing was saved
            return by_code or errors.ValidationError
        if _lists(body) or body.get("item_id") or body.get("item"):
            return errors.PartialFailureError
        return by_code or (broken if "SYSTEM_ERROR" in codes else errors.ValidationError)


def unreadable(operation: Operation, cause: str, status: int | None = None) -> HexabaseError:
    """The error for a reply that cannot be used."""
    if operation.effect == "write":
        message = cause + f". {UNKNOWN_ADVICE}"
        return errors.OutcomeUnknownError(message, operation=operation.name, status=status)
    return errors.DecodeError(cause, operation=operation.name, status=status)


def reworded(refusal: HexabaseError, message: str) -> HexabaseError:
    """The refusal in words that fit the call. A front end's page says nothing about the user."""
    error = copy.copy(refusal)
    if message_of(refusal).kind != "html":
        error.args = (message,)
    return error


def problems_in(body: Any) -> list[Problem]:
    """Everything that a body reports as wrong. `error` may be null, "", prose, a code or a list."""
    if not isinstance(body, dict) or body.keys().isdisjoint(_BAD_NEWS):
        return []
    if listed := _lists(body):
        return [_problem(entry) for entry in listed]
    error = body.get("error") or body.get("errors")
    if error or body.get("error_code") or ("code" in body and "message" in body):
        return [_problem(error if isinstance(error, dict) else {**body, "error": error})]
    return [Problem(message="the reply has has_error set")] if body.get("has_error") else []


def _lists(body: dict[str, Any]) -> list[Any]:
    found = (body.get(key) for key in ("error", "errors", "erros"))
    return [entry for entries in found if isinstance(entries, list) for entry in entries]


def _problem(entry: Any) -> Problem:
    if not isinstance(entry, dict):
        return Problem(message=str(entry))
    texts = {key: value for key, value in entry.items() if value and isinstance(value, str)}
    code = texts.get("error_code")
    if code is None and texts.get("error") in (*_BY_CODE, "SYSTEM_ERROR", "TRANSACTION_ABORTED"):
        code = texts.pop("error")
    return Problem(
        message=": ".join(
            texts[key] for key in ("error", "description", "message") if key in texts
        ),
        code=code,
        level=texts.get("error_level", "ERROR"),
        reference_id=texts.get("reference_id", "").removeprefix("i_id:") or None,
    )


def _is_refusal(body: Any) -> bool:
    details = body.get("details") if isinstance(body, dict) else None
    return isinstance(details, dict) and (
        details.get("status") == "REJECTED" or details.get("stop_execution") is True
    )


def _mask(value: Any, secrets: list[str], depth: int = 0) -> Any:
    """A copy without the secrets that a server or a proxy may have echoed."""
    if depth > 50:
        return "..."
    if isinstance(value, dict):
        return {key: _mask(member, secrets, depth + 1) for key, member in value.items()}
    if isinstance(value, list):
        return [_mask(member, secrets, depth + 1) for member in value]
    if isinstance(value, str):
        for secret in secrets:
            value = value.replace(secret, "***")
    return value

"""An operation of the API as data, and the building of its URL and body."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal
from urllib.parse import quote, unquote, urlencode

import orjson
from attrs import field, frozen

from ..errors import ValidationError
from ..models._plain import plain
from ..models._text import show

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@frozen
class Operation:
    """One route, declared next to the method that sends it.

    Attributes:
        name: The vendor's name.
        effect: A read may be sent again; a write only when it is known not to have run.
        auth: Whether it carries the token.
        replay: Whether a 401 leads to a new login and a second try.
        exact: Whether fractions in the reply are read as `Decimal` rather than `float`.
        redirect_ok: Whether a redirect is a sign of success, as for a link in a mail.
        secret: Whether everything that it sends is masked in errors, such as a reset id.
    """

    name: str
    method: str
    path: str
    effect: Literal["read", "write"]
    auth: bool = field(default=True, kw_only=True)
    replay: bool = field(default=True, kw_only=True)
    exact: bool = field(default=False, kw_only=True)
    redirect_ok: bool = field(default=False, kw_only=True)
    secret: bool = field(default=False, kw_only=True)

    def target(self, ids: tuple[str, ...], query: Mapping[str, Any] | None) -> str:
        """The encoded path and query. Each id stays one segment, whatever it holds."""
        path = self.path
        if ids:
            given = iter(ids)
            path = _PLACEHOLDER.sub(lambda match: self._segment(next(given), match[1]), path)
        if query and (pairs := compact(query)):
            try:
                texts = {key: _query_value(value) for key, value in pairs.items()}
                path += ("&" if "?" in path else "?") + urlencode(
                    texts, doseq=True, quote_via=quote
                )
            except UnicodeError:
                raise ValidationError("the query is not valid text", operation=self.name) from None
        return path

    def encode(self, body: Any) -> bytes:
        """A JSON body, with every digit of its numbers kept."""
        try:
            return orjson.dumps(_exact(body))
        except (TypeError, ValueError, RecursionError) as error:
            cause = str(error)
        raise ValidationError(f"the request cannot be sent as JSON: {cause}", operation=self.name)

    def _segment(self, value: object, name: str) -> str:
        if type(value) is str and value.isascii() and value.isalnum():
            return value
        return quote(require_id(value, name, self.name), safe="")


def ad_hoc(method: str, path: str, effect: Literal["read", "write"], auth: bool) -> Operation:
    """The operation behind `request()`. The path cannot lead to another host or out of the API."""
    if not isinstance(method, str) or not re.fullmatch("[A-Za-z]+", method):
        raise ValidationError(f"method must be an HTTP verb, not {show(method)}")
    if effect not in ("read", "write"):
        raise ValidationError(f"effect must be 'read' or 'write', not {show(effect)}")
    route, _, query = require_id(path, "path").partition("?")
    segments = {unquote(segment) for segment in route.split("/")}
    if not route.startswith("/") or route.startswith("//") or segments & {".", ".."}:
        raise ValidationError("path must be a route such as '/api/v0/userinfo', not a full URL")
    route = quote(route, safe="/%:@,=+")
    query = query and "?" + quote(query, safe="%&=+,:/")
    return Operation(f"{method.upper()} {route}", method.upper(), route + query, effect, auth=auth)


def require_id(value: object, name: str, operation: str | None = None) -> str:
    """An id as a plain `str`. An empty one is refused: as an item id it would mean every item."""
    value = plain(value)
    if isinstance(value, str) and value.strip() not in ("", ".", ".."):
        try:
            value.encode()
            return value
        except UnicodeError:
            pass
    raise ValidationError(f"{name} must be a non-empty id, not {show(value)}", operation=operation)


def require_count(value: object, name: str, minimum: int = 1) -> int:
    """A whole number from `minimum` up, as a plain `int`."""
    value = plain(value)
    if isinstance(value, int) and not isinstance(value, bool) and value >= minimum:
        return value
    raise ValidationError(f"{name} must be an int of at least {minimum}, not {show(value)}")


def compact(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what the caller did not give."""
    return {key: value for key, value in values.items() if value is not None}


def _query_value(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple):
        return [_query_value(member) for member in value]
    return str(value).lower() if isinstance(value, bool) else value


def _exact(value: Any) -> Any:
    # orjson would write NaN as null, which clears a field, and refuses Decimal and long integers.
    kind = type(value)
    if kind is str or kind is bool or value is None or (kind is int and value.bit_length() < 64):
        return value
    value = plain(value)
    if kind is dict or isinstance(value, Mapping):
        return {k if type(k) is str else plain(k): _exact(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_exact(member) for member in value]
    if isinstance(value, float | Decimal) and not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    if isinstance(value, Decimal) or (isinstance(value, int) and value.bit_length() > 63):
        return orjson.Fragment(str(value))
    return value

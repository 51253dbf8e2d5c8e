"""A client's settings, checked when it is built."""

from __future__ import annotations

import math
import os
import random
import ssl
from collections.abc import Awaitable, Callable
from datetime import tzinfo
from typing import Any

from attrs import field, frozen
from yarl import URL

from ..errors import ValidationError
from ..models._plain import plain
from ..models._text import show
from .operation import require_count
from .process import original

HUB_SCHEMES = ("https", "http", "wss", "ws")

_jitter = random.SystemRandom()  # unaffected by a caller's seed, and different after a fork


def require_seconds(value: object, name: str, *, zero: bool = False) -> float:
    """Refuse anything but a finite length of time."""
    value = plain(value)
    if isinstance(value, int | float) and 0 <= value < math.inf and (zero or value):
        return value
    least = "zero or more" if zero else "more than zero"
    raise ValidationError(f"{name} must be a finite number of seconds, {least}, not {show(value)}")


def _store(owner: object, name: str, check: Callable[..., object], **options: bool) -> None:
    """Check an attribute, and keep the plain value that the check gives."""
    object.__setattr__(owner, name, check(getattr(owner, name), name, **options))


@frozen(kw_only=True)
class Retry:
    """How often, and how patiently, a request that is safe to repeat is tried.

    Attributes:
        attempts: Tries in all, the first included. 1 turns retrying off.
        wait_initial: Seconds before the second try. The wait doubles each time, with jitter.
        wait_max: The longest wait of our own choosing.
        retry_after_max: The longest `Retry-After` that is waited for. A longer one raises at once.
    """

    attempts: int = 5
    wait_initial: float = 0.2
    wait_max: float = 10.0
    retry_after_max: float = 60.0

    def __attrs_post_init__(self) -> None:
        _store(self, "attempts", require_count)
        for name in ("wait_initial", "wait_max", "retry_after_max"):
            _store(self, name, require_seconds, zero=True)


def backoff(retry: Retry, failures: int) -> float:
    """The seconds to wait after this many failures in a row."""
    longest = min(retry.wait_max, retry.wait_initial * 2.0 ** min(failures - 1, 32))
    return _jitter.uniform(longest / 2, longest)


@frozen(kw_only=True)
class Attempt:
    """One HTTP exchange, as the `on_attempt` hook sees it. It holds no ids, values or secrets.

    Attributes:
        operation: The vendor's name for the operation.
        method: The HTTP verb.
        route: The path with its placeholders unfilled, fit to be a metric label.
        status: The HTTP status, or None if no whole reply came.
        duration: Seconds from sending to the end of the reply, without time spent queueing.
        attempt: 1 for the first try of a call, 2 for the next, and so on.
        error: What went wrong when `status` is None.
    """

    operation: str
    method: str
    route: str
    status: int | None
    duration: float
    attempt: int
    error: str | None = None


def require_url(value: object, name: str, schemes: tuple[str, ...] = ("https", "http")) -> str:
    """An absolute URL with no trailing slash. The value is never echoed: it may hold a password."""
    try:
        url = URL(value.strip()) if isinstance(value, str) else URL()
        usable = url.scheme in schemes and url.raw_host and url.port
    except ValueError:
        usable = False
    if not usable:
        raise ValidationError(f"{name} must be a URL such as {schemes[0]}://api.example.com")
    if url.user or url.password or url.query_string or url.fragment:
        raise ValidationError(f"{name} must not hold credentials, a query or a fragment")
    return str(url).rstrip("/")


def _base_url(value: object) -> str:
    # Routes begin with /api/v0, which people also paste as part of the address.
    return require_url(value, "base_url").removesuffix("/api/v0")


def _hub_url(value: object) -> str | None:
    return None if value is None else require_url(value, "hub_url", HUB_SCHEMES)


@frozen(kw_only=True)
class Settings:
    """What a client shares with the clients that `with_token` derives from it."""

    base_url: str = field(converter=_base_url)
    hub_url: str | None = field(converter=_hub_url)
    max_concurrency: int
    timeout: float
    retry: Retry
    timezone: tzinfo
    max_reply_size: int
    ca: ssl.SSLContext | str | os.PathLike[str] | None
    on_attempt: Callable[[Attempt], Awaitable[object] | object] | None

    def __attrs_post_init__(self) -> None:
        _store(self, "max_concurrency", require_count)
        _store(self, "max_reply_size", require_count)
        _store(self, "timeout", require_seconds)
        context = original("ssl", "SSLContext")  # gevent puts a subclass in its place
        kinds: dict[str, tuple[Any, str]] = {
            "retry": (Retry, "a Retry, such as Retry(attempts=3)"),
            "timezone": (tzinfo, "a tzinfo, such as ZoneInfo('Asia/Tokyo')"),
            "ca": (context | str | os.PathLike | None, "a path or an ssl.SSLContext"),
        }
        for name, (kind, wanted) in kinds.items():
            if not isinstance(getattr(self, name), kind):
                raise ValidationError(f"{name} must be {wanted}, not {show(getattr(self, name))}")
        if self.on_attempt is not None and not callable(self.on_attempt):
            raise ValidationError("on_attempt must be a function")

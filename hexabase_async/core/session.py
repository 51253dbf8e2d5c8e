"""The session: every request goes through `Session.send`, which decides what may be sent again."""

from __future__ import annotations

import asyncio
import logging
import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any
from urllib.parse import quote

from attrs import define

from ..errors import AuthenticationError, OutcomeUnknownError, TransportError
from ..models._base import dig
from .auth.credentials import Credentials
from .auth.login import LOGIN, Grant, Login
from .callbacks import settle
from .deadline import deadline_error, in_time, require_time, time_left
from .http.pool import Pool, closed_error
from .http.transport import BrokenExchange, Transport
from .operation import Operation, require_id
from .process import wake
from .replies import UNKNOWN_ADVICE, Reply
from .settings import Attempt, Settings, backoff
from .streams import Form, Sink, Upload

logger = logging.getLogger("hexabase_async")
logger.addHandler(logging.NullHandler())

_HOOK_SECONDS = 0.5
_PLACE = re.compile(r"(?:/applications/[^/]+)?/(?:datastores|reports|charts)/[^/?]+")
TIMEOUT_STATUSES = frozenset({408, 504, 524})
_PASSING_STATUSES = frozenset({408, 500, 502, 503, 504, *range(520, 530)})


@define
class WriteWatch:
    """Tells a caller that gets cancelled whether its write may have reached the server."""

    exposed: bool = False
    item_id: str | None = None


write_watch: ContextVar[WriteWatch | None] = ContextVar("write_watch", default=None)


@define(repr=False)
class _Sending:
    """What one `send` sends, and how far it has come.

    Attributes:
        account: Whom it logs in, if it is a login.
        needs_login: It takes the client's token, rather than none or one that it was given.
        may_replay: A 401 would still lead to a new login and another try.
        failures: The attempts that count against `Retry.attempts`.
    """

    operation: Operation
    target: str
    body: bytes | Form | None
    sink: Sink | None
    grant: Grant | None
    account: str
    needs_login: bool
    may_replay: bool
    attempts: int = 0
    failures: int = 0

    @property
    def token(self) -> str | None:
        return self.grant.token if self.grant else None

    @property
    def user(self) -> int:
        """Whose it is. The limiter remembers that for a while, and must not keep a token."""
        return hash(self.token or self.account)

    @property
    def place(self) -> str:
        """The datastore or report that it goes to, or else its route."""
        found = _PLACE.search(self.target)
        return found[0] if found else self.operation.path


class Session:
    """One user's requests over a transport.

    Attributes:
        login: The credentials, and the token that they have earned.
        guest: It acts for an end user on a service's connections, and selects no workspace.
    """

    def __init__(
        self,
        transport: Transport,
        credentials: Credentials | None,
        workspace: str | None,
        *,
        guest: bool = False,
    ) -> None:
        if workspace is not None:
            workspace = require_id(workspace, "workspace")
        self.transport = transport
        self.pools = transport.pools
        self.guest = guest
        self._closed = False
        self._waiters: set[asyncio.Future[None]] = set()
        self.login = Login(self, credentials, workspace)

    @property
    def is_closed(self) -> bool:
        """Whether this session, or the client whose connections it shares, has been closed."""
        return self._closed or self.pools.closed

    async def aclose(self) -> None:
        """Refuse further requests, and close the connections unless they are another's."""
        self._closed = True
        wake(self._waiters)
        if not self.guest:
            await self.pools.aclose()

    @property
    def settings(self) -> Settings:
        """Those of the client."""
        return self.transport.settings

    def admit(self) -> None:
        """Called just before each attempt goes out. A subclass may raise to hold it back."""

    async def pause(self, seconds: float = math.inf) -> None:
        """Sleep, but not past the deadline or the client's closing. The next request says which."""
        loop = asyncio.get_running_loop()
        until = loop.time() + seconds
        while not self.is_closed and (left := min(until - loop.time(), time_left())) > 0:
            with self._woken_by_closing(loop.create_future()) as closing:
                await asyncio.wait([closing], timeout=None if left == math.inf else left)

    async def call(self, operation: Operation, *ids: str, **request: Any) -> dict[str, Any]:
        """`send`, for a route that answers with an object or with nothing."""
        return (await self.send(operation, *ids, **request)).object()

    async def send(
        self,
        operation: Operation,
        *ids: str,
        query: Mapping[str, Any] | None = None,
        json: Any = None,
        upload: Upload | Form | None = None,
        sink: Sink | None = None,
        grant: Grant | None = None,
        patient: bool = True,
    ) -> Reply:
        """Send a request until it has a 2xx reply or may not be sent again.

        A 2xx reply can still carry an error: always read it through one of `Reply`'s methods.

        Args:
            ids: The values of the path's placeholders, in order.
            sink: Takes the body of a 2xx reply, which is then not decoded.
            grant: A token to send as it is, with no login and no replay.
            patient: False does not retry a time-out, ours or a gateway's, so that the caller can
                ask for less.
        """
        target = operation.target(ids, query)
        form = upload.form() if isinstance(upload, Upload) else upload
        body = form or (None if json is None else operation.encode(json))
        needs_login = operation.auth and grant is None
        may_replay = needs_login and operation.replay
        account = (json.get("email") or json["user_code"]) if operation is LOGIN else ""
        request = _Sending(operation, target, body, sink, grant, account, needs_login, may_replay)
        while True:
            outcome = await self._attempt(request)
            if outcome is None or self._renews_token(request, outcome):
                continue
            request.failures += 1
            wait = self._retry_wait(request, outcome)
            if wait is None or (not patient and _timed_out(outcome)):
                sent = ids, query, json, dig(json, "params"), form and form.fields
                return self._conclude(operation, outcome, request.token, sent)
            await self._back_off(request, outcome, wait)

    async def _attempt(self, request: _Sending) -> Reply | BrokenExchange | None:
        """Log in, queue and send. None means that things changed in the queue: nothing was sent."""
        login, limiter = self.login, self.transport.limiter.get()
        operation, needs_login = request.operation, request.needs_login
        if self.is_closed:
            raise closed_error()
        if needs_login:
            request.grant = login.current or await login.grant()
        pool = self.pools.current()
        watch = write_watch.get() if operation.effect == "write" else None
        # Every call may be waiting for a login, so that is never background work.
        slot = limiter.enter(
            request.user,
            request.place,
            operation.effect,
            urgent=not needs_login,
            again=request.attempts > 0,
        )
        release = partial(limiter.release, slot)
        outcome: Reply | BrokenExchange | None = None
        try:
            if slot.turn is not None:
                with self._woken_by_closing(slot.turn) as turn:
                    await in_time(turn, "while the request was queued", operation.name)
            if self.is_closed or (needs_login and request.grant is not login.current):
                return None
            require_time("before the request was sent", operation.name)
            self.admit()
            if watch:
                watch.exposed = True
            began = time.perf_counter()
            outcome = await self.transport.exchange(
                pool, operation, request.target, request.token, request.body, request.sink, release
            )
        finally:
            release(outcome if isinstance(outcome, Reply) else None)
        request.attempts += 1
        if watch and _did_not_run(outcome):
            watch.exposed = False
        if self.settings.on_attempt is not None or logger.isEnabledFor(logging.DEBUG):
            await self._report(pool, request, outcome, time.perf_counter() - began)
        return outcome

    @contextmanager
    def _woken_by_closing(self, waiter: asyncio.Future[None]) -> Iterator[asyncio.Future[None]]:
        of_pool = self.pools.current().waiters
        of_pool.add(waiter)
        self._waiters.add(waiter)
        try:
            if self.is_closed:  # just now, by another thread
                wake([waiter])
            yield waiter
        finally:
            of_pool.discard(waiter)
            self._waiters.discard(waiter)

    def _renews_token(self, request: _Sending, outcome: Reply | BrokenExchange) -> bool:
        """After a first 401, have the next attempt log in."""
        refused = isinstance(outcome, Reply) and outcome.status == 401
        if not (refused and request.may_replay and request.grant and self.login.renewable):
            return False
        self.login.expire(request.grant)
        request.may_replay = False
        return True

    def _retry_wait(self, request: _Sending, outcome: Reply | BrokenExchange) -> float | None:
        """The seconds before the next try, or None if there is to be none."""
        retry, failures = self.settings.retry, request.failures
        if isinstance(outcome, BrokenExchange):
            passing, asked = not (outcome.lasting or outcome.late), None
        elif outcome.status == 429 or outcome.status in _PASSING_STATUSES:
            passing, asked = True, outcome.retry_after
        else:
            return None
        if not passing or failures >= retry.attempts or (asked or 0) > retry.retry_after_max:
            return None
        if request.operation.effect == "write" and not _did_not_run(outcome):
            return None
        return (asked or 0) + backoff(retry, failures)

    async def _back_off(
        self, request: _Sending, outcome: Reply | BrokenExchange, wait: float
    ) -> None:
        name = request.operation.name
        logger.info("%s failed on attempt %d; retrying in %.2f s", name, request.attempts, wait)
        await self.pause(wait)
        cause = outcome.reason if isinstance(outcome, BrokenExchange) else f"HTTP {outcome.status}"
        require_time(f"while the call waited to try again ({cause})", name)

    def _conclude(
        self, operation: Operation, outcome: Reply | BrokenExchange, token: str | None, sent: Any
    ) -> Reply:
        if isinstance(outcome, BrokenExchange):
            if outcome.sent and operation.effect == "write":
                message = f"{outcome.reason}. {UNKNOWN_ADVICE}"
                raise OutcomeUnknownError(message, operation=operation.name)
            if outcome.late:
                when = "before the reply came" if outcome.sent else "while connecting"
                raise deadline_error(when, operation.name)
            advice = outcome.advice or f"Check the network and {self.settings.base_url}"
            raise TransportError(outcome.reason + ". " + advice, operation=operation.name)
        outcome.secrets = lambda: [token or "", *_secrets_in(operation, *sent)]
        if outcome.status == 401 and operation.auth and not self.login.renewable:
            raise AuthenticationError(
                "HTTP 401: the token was refused, and a fixed token cannot be renewed. Build a "
                "client with a new token, or with a token_provider or a password",
                operation=operation.name,
                status=401,
            )
        if not 200 <= outcome.status < 300:
            outcome.json()  # raises, but for a redirect that the operation expects
        return outcome

    async def _report(
        self, pool: Pool, request: _Sending, outcome: Reply | BrokenExchange, duration: float
    ) -> None:
        operation, attempt = request.operation, request.attempts
        record = Attempt(
            operation=operation.name,
            method=operation.method,
            route=operation.path.partition("?")[0],
            status=outcome.status if isinstance(outcome, Reply) else None,
            duration=duration,
            attempt=attempt,
            error=str(outcome.reason) if isinstance(outcome, BrokenExchange) else None,
        )
        result = record.status or record.error
        logger.debug("%s: %s in %.3f s (attempt %d)", operation.name, result, duration, attempt)
        if self.settings.on_attempt is None or self.is_closed:
            return
        # Perhaps this is part of a login, which a hook that uses the client is waiting for.
        patience = min(time_left(), math.inf if request.needs_login else _HOOK_SECONDS)
        if patience == math.inf:
            await self._call_hook(record)
        else:
            await asyncio.wait([pool.spawn(self._call_hook(record))], timeout=max(patience, 0))

    async def _call_hook(self, record: Attempt) -> None:
        try:
            if (hook := self.settings.on_attempt) is not None:
                async with asyncio.timeout(self.settings.timeout):
                    await settle(hook(record))
        except Exception:  # a broken metric must not hide the outcome of a write
            logger.exception("the on_attempt hook failed")


def _did_not_run(outcome: Reply | BrokenExchange) -> bool:
    return not outcome.sent if isinstance(outcome, BrokenExchange) else outcome.status in (401, 429)


def _timed_out(outcome: Reply | BrokenExchange) -> bool:
    return (
        outcome.timed_out
        if isinstance(outcome, BrokenExchange)
        else outcome.status in TIMEOUT_STATUSES
    )


def _secrets_in(operation: Operation, ids: tuple[str, ...], *parts: Any) -> Iterator[str]:
    """What a request held that its error must not repeat, as it was given and as a URL has it."""
    sent = [("id", value) for value in ids]
    sent += [pair for part in parts if isinstance(part, Mapping) for pair in part.items()]
    for key, value in sent:
        named = any(word in str(key) for word in ("password", "token", "confirm"))
        if isinstance(value, str) and (named or operation.secret):
            yield from (value, quote(value, safe=""))

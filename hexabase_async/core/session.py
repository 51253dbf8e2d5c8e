"""The session: every request goes through `Session.send`, which decides what may be sent again."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any
from urllib.parse import quote

from attrs import define

from ..errors import AuthenticationError, OutcomeUnknownError, TransportError
from .auth.credentials import Credentials
from .auth.login import Grant, Login
from .callbacks import settle
from .http.pool import closed_error
from .http.transport import Broken, Transport
from .operation import Operation, require_id
from .replies import UNKNOWN_ADVICE, Reply
from .settings import Attempt, backoff
from .streams import Sink, Upload

logger = logging.getLogger("hexabase_async")
logger.addHandler(logging.NullHandler())

_HOOK_SECONDS = 0.5
TIMEOUT_STATUSES = frozenset({408, 504, 524})
_PASSING_STATUSES = frozenset({408, 500, 502, 503, 504, *range(520, 530)})


@define
class WriteWatch:
    """Tells a caller that gets cancelled whether its write may have reached the server."""

    exposed: bool = False
    item_id: str | None = None


write_watch: ContextVar[WriteWatch | None] = ContextVar("write_watch", default=None)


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
        self.settings = transport.settings
        self.pools = transport.pools
        self.guest = guest
        self._closed = False
        self.login = Login(self, credentials, workspace)

    @property
    def is_closed(self) -> bool:
        """Whether this session, or the client whose connections it shares, has been closed."""
        return self._closed or self.pools.closed

    async def aclose(self) -> None:
        """Refuse further requests, and close the connections unless they are another's."""
        self._closed = True
        if not self.guest:
            await self.transport.aclose()

    def admit(self) -> None:
        """Called just before each attempt goes out. A subclass may raise to hold it back."""

    async def call(self, operation: Operation, *ids: str, **request: Any) -> dict[str, Any]:
        """`send`, for a route that answers with an object or with nothing."""
        return (await self.send(operation, *ids, **request)).object()

    async def send(
        self,
        operation: Operation,
        *ids: str,
        query: Mapping[str, Any] | None = None,
        json: Any = None,
        upload: Upload | None = None,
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
        body = upload or (None if json is None else operation.encode(json))
        login, limiter = self.login, self.transport.limiter.get()
        needs_login = operation.auth and grant is None
        may_replay = needs_login and operation.replay
        watch = write_watch.get() if operation.effect == "write" else None
        attempt = failures = 0
        while True:
            if self.is_closed:
                raise closed_error()
            if needs_login:
                grant = login.current or await login.grant()
            pool = self.pools.current()
            # Every call may be waiting for a login, so that is never background work.
            slot = await limiter.acquire(
                operation.effect, urgent=not needs_login, again=attempt > 0
            )
            release = partial(limiter.release, slot)
            outcome: Reply | Broken | None = None
            try:
                if self.is_closed or (needs_login and grant is not login.current):
                    continue  # things changed while this request was in the queue
                self.admit()
                if watch:
                    watch.exposed = True
                began = time.perf_counter()
                token = grant.token if grant else None
                outcome = await self.transport.exchange(
                    pool, operation, target, token, body, sink, release
                )
            finally:
                release(outcome if isinstance(outcome, Reply) else None)
            attempt += 1
            status = outcome.status if isinstance(outcome, Reply) else None
            not_run = status in (401, 429) or (isinstance(outcome, Broken) and not outcome.sent)
            if watch and not_run:
                watch.exposed = False
            if self.settings.on_attempt is not None or logger.isEnabledFor(logging.DEBUG):
                report = self._report(operation, outcome, time.perf_counter() - began, attempt)
                if needs_login or self.settings.on_attempt is None:
                    await report
                else:  # perhaps part of a login, which a hook that uses the client is waiting for
                    await asyncio.wait([pool.spawn(report)], timeout=_HOOK_SECONDS)

            if status == 401 and may_replay and grant and login.renewable:
                login.expire(grant)
                may_replay = False
                continue
            failures += 1
            wait = None if status == 200 else self._wait(operation, outcome, not_run, failures)
            if wait is None or (not patient and _timed_out(outcome)):
                return self._conclude(operation, outcome, token, (ids, query, json))
            logger.info(
                "%s failed on attempt %d; retrying in %.2f s", operation.name, attempt, wait
            )
            await asyncio.sleep(wait)

    def _wait(
        self, operation: Operation, outcome: Reply | Broken, not_run: bool, failures: int
    ) -> float | None:
        """The seconds before the next try, or None if there is to be none."""
        retry = self.settings.retry
        if isinstance(outcome, Broken):
            passing, asked = not outcome.lasting, None
        elif outcome.status == 429 or outcome.status in _PASSING_STATUSES:
            passing, asked = True, outcome.retry_after
        else:
            return None
        if not passing or failures >= retry.attempts or (asked or 0) > retry.retry_after_max:
            return None
        if operation.effect == "write" and not not_run:
            return None
        return (asked or 0) + backoff(retry, failures)

    def _conclude(
        self, operation: Operation, outcome: Reply | Broken, token: str | None, sent: Any
    ) -> Reply:
        if isinstance(outcome, Broken):
            if outcome.sent and operation.effect == "write":
                message = f"{outcome.reason}. {UNKNOWN_ADVICE}"
                raise OutcomeUnknownError(message, operation=operation.name)
            advice = outcome.advice or f"Check the network and {self.settings.base_url}"
            raise TransportError(f"{outcome.reason}. {advice}", operation=operation.name)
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
        self, operation: Operation, outcome: Reply | Broken, duration: float, attempt: int
    ) -> None:
        hook = self.settings.on_attempt
        record = Attempt(
            operation=operation.name,
            method=operation.method,
            route=operation.path.partition("?")[0],
            status=outcome.status if isinstance(outcome, Reply) else None,
            duration=duration,
            attempt=attempt,
            error=outcome.reason if isinstance(outcome, Broken) else None,
        )
        result = record.status or record.error
        logger.debug("%s: %s in %.3f s (attempt %d)", operation.name, result, duration, attempt)
        try:
            if hook is not None and not self.is_closed:
                await settle(hook(record))
        except Exception:  # a broken metric must not hide the outcome of a write
            logger.exception("the on_attempt hook failed")


def _timed_out(outcome: Reply | Broken) -> bool:
    return outcome.timed_out if isinstance(outcome, Broken) else outcome.status in TIMEOUT_STATUSES


def _secrets_in(operation: Operation, ids: tuple[str, ...], *parts: Any) -> Iterator[str]:
    """What a request held that its error must not repeat, as it was given and as a URL has it."""
    sent = [("id", value) for value in ids]
    sent += [pair for part in parts if isinstance(part, Mapping) for pair in part.items()]
    for key, value in sent:
        named = any(word in str(key) for word in ("password", "token", "confirm"))
        if isinstance(value, str) and (named or operation.secret):
            yield from (value, quote(value, safe=""))

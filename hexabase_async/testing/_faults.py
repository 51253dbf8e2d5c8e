"""The request log, and the failures that a test can order."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping
from typing import Any, Literal

import attrs

from ._wire import Reply, json_reply

_Kind = Literal[
    "status",
    "status_after_work",
    "drop_request",
    "drop_reply",
    "cut_reply",
    "late_commit",
    "delay",
    "search_timeout",
    "count_timeout",
    "expire_tokens",
]
_COMBINABLE = frozenset({"delay", "search_timeout", "count_timeout", "expire_tokens"})


@attrs.define(eq=False)
class RequestRecord:
    """One request that reached the sandbox.

    Attributes:
        operation: The vendor's name for it, such as `"ItemList"`; None for an unknown route.
        method: The HTTP verb.
        path: The path, with percent-escapes decoded.
        query: The query parameters.
        json: The JSON body, with fractions as `Decimal`; None if there is none.
        token: The bearer token, if one was sent.
        status: The reply's status; None until it is answered, and when the connection was reset.
        form: The text fields of a multipart body.
        files: The content of its file parts.
        headers: The request headers, looked up in any case.
    """

    operation: str | None
    method: str
    path: str
    query: dict[str, str]
    json: Any = None
    token: str | None = None
    status: int | None = None
    form: dict[str, str] = attrs.field(factory=dict)
    files: dict[str, bytes] = attrs.field(factory=dict, repr=False)
    headers: Mapping[str, str] = attrs.field(factory=dict, repr=False)


@attrs.frozen
class Fault:
    """Something that goes wrong with a request. Build one with a class method, and inject it.

    Delays, time-outs and token expiry combine with anything. Of the faults that decide how a
    request ends, the first injected applies and the others wait for the next match. A request
    refused for its token does no work, so faults that follow the work wait too.
    """

    _kind: _Kind
    _seconds: float = 0
    _reply: Reply | None = None

    @classmethod
    def status(
        cls,
        status: int,
        body: object = None,
        headers: Mapping[str, str] | None = None,
        *,
        after_work: bool = False,
    ) -> Fault:
        """Answer with this status instead of doing the work, or after it with `after_work`.

        A `str` body goes out as HTML, `bytes` as they are, None as nothing, and the rest as JSON.
        """
        if body is None or isinstance(body, bytes):
            reply = Reply(body or b"")
        elif isinstance(body, str):
            reply = Reply(body.encode(), "text/html; charset=utf-8")
        else:
            reply = json_reply(body)
        reply = attrs.evolve(reply, status=status, headers=dict(headers or {}))
        return cls("status_after_work" if after_work else "status", 0, reply)

    @classmethod
    def drop_request(cls) -> Fault:
        """Reset the connection without doing the work."""
        return cls("drop_request")

    @classmethod
    def drop_reply(cls) -> Fault:
        """Do the work, then reset the connection."""
        return cls("drop_reply")

    @classmethod
    def cut_reply(cls) -> Fault:
        """Do the work, then close the connection halfway through the body."""
        return cls("cut_reply")

    @classmethod
    def delay(cls, seconds: float) -> Fault:
        """Stall, then work and reply. The work happens even if the client has gone."""
        return cls("delay", seconds)

    @classmethod
    def late_commit(cls, seconds: float) -> Fault:
        """Reset the connection at once, and do the work this much later."""
        return cls("late_commit", seconds)

    @classmethod
    def search_timeout(cls) -> Fault:
        """Give a search of items or of a report no rows, in a reply that looks like success."""
        return cls("search_timeout")

    @classmethod
    def count_timeout(cls) -> Fault:
        """Give a search of items or of a report a total of -1."""
        return cls("count_timeout")

    @classmethod
    def expire_tokens(cls) -> Fault:
        """Expire every token just before this request's own is checked."""
        return cls("expire_tokens")


@attrs.define(eq=False)
class FaultRule:
    """A fault, and the requests that it is for."""

    fault: Fault
    operation: str | None
    times: float
    after: int
    rate: float
    dice: random.Random
    when: Callable[[RequestRecord], object] | None

    def is_due(self, record: RequestRecord) -> bool:
        if self.times <= 0 or self.operation not in (None, record.operation):
            return False
        if self.when and not self.when(record):
            return False
        self.after -= 1
        return self.after < 0 and self.dice.random() < self.rate


class DrawnFaults:
    """The faults that one request has drawn."""

    def __init__(self, rules: list[FaultRule], record: RequestRecord) -> None:
        due = [rule for rule in rules if rule.is_due(record)]
        endings = [rule for rule in due if rule.fault._kind not in _COMBINABLE]
        self._rules = [rule for rule in due if rule not in endings[1:]]
        for rule in self._rules:
            rule.times -= 1
        faults = [rule.fault for rule in self._rules]
        self.kinds = frozenset(fault._kind for fault in faults)
        self.delay = sum(f._seconds for f in faults if f._kind == "delay")
        self.commit_delay = sum(f._seconds for f in faults if f._kind == "late_commit")
        self.reply = next((fault._reply for fault in faults if fault._reply), None)

    def give_back(self) -> None:
        """Leave for a later request the faults that needed this one to do its work."""
        for rule in self._rules:
            if rule.fault._kind not in ("delay", "expire_tokens"):
                rule.times += 1

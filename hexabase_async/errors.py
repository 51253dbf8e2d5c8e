"""The exception tree. One `except HexabaseError` covers every failure of the client."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from attrs import frozen


@frozen(kw_only=True)
class Problem:
    """One entry of the error list in a reply.

    Attributes:
        message: The server's message.
        code: A code such as `ITEM_REV_CONFLICT`, if the server gave one.
        level: `ERROR` or `WARN`.
        reference_id: What the entry is about, usually an item id.
    """

    message: str
    code: str | None = None
    level: str = "ERROR"
    reference_id: str | None = None


class HexabaseError(Exception):
    """The root of every error that this package raises.

    Attributes:
        operation: The vendor's name for the operation that failed, if there was one.
        status: The HTTP status, if a reply came.
        code: The server's error code, if it gave one.
        problems: Every entry of the server's error list.
        item_id: The item concerned, if it is known.
        body: The decoded reply, with tokens and passwords masked.
    """

    def __init__(
        self,
        message: str,
        *,
        operation: str | None = None,
        status: int | None = None,
        code: str | None = None,
        problems: Sequence[Problem] = (),
        item_id: str | None = None,
        body: Any = None,
    ) -> None:
        # Pickle calls the class with `args` and then restores the attributes.
        super().__init__(message)
        self.operation = operation
        self.status = status
        self.code = code
        self.problems = tuple(problems)
        self.item_id = item_id
        self.body = body

    def __str__(self) -> str:
        message = super().__str__()
        return f"{self.operation}: {message}" if self.operation else message


class AuthenticationError(HexabaseError):
    """The credentials are missing, rejected or expired."""


class PermissionDeniedError(HexabaseError):
    """The user has no permission to do this."""


class NotFoundError(HexabaseError):
    """There is no such thing, or the user may not see it: the server does not say which."""


class ConflictError(HexabaseError):
    """Something changed meanwhile: the item, a result that was being read, or the workspace."""


class WorkspaceError(ConflictError):
    """The request was not carried out, because the user's workspace, or the user, has changed."""


class ValidationError(HexabaseError, ValueError):
    """The input was refused, by this client or by the server. Nothing was written."""


class ScriptRejectedError(HexabaseError):
    """A pre ActionScript refused the write. Nothing was written.

    Attributes:
        result: Whatever the script passed back.
    """

    result: Any = None


class PartialFailureError(HexabaseError):
    """Part of the work was done, so do not send it again. After an item write, the item was saved.

    Attributes:
        result: What succeeded, if the operation has a result.
    """

    result: Any = None


class SearchTimeoutError(HexabaseError):
    """The server kept timing out, so the result may be incomplete."""


class RateLimitError(HexabaseError):
    """The server kept answering 429. Nothing was written.

    Attributes:
        retry_after: The seconds that the server asked for, if it said.
    """

    retry_after: float | None = None


class ServerError(HexabaseError):
    """The server failed on a read. On a write the same failure is an `OutcomeUnknownError`."""


class TransportError(HexabaseError):
    """The server could not be reached, or a read was interrupted. Nothing was written."""


class DeadlineError(TransportError, TimeoutError):
    """The time that `deadline()` allowed ran out. Nothing was written."""


class OutcomeUnknownError(HexabaseError):
    """A write was sent and no usable reply came. It may have been applied; it was not resent.

    Attributes:
        result: The `ImportJob` to wait for, if the write was an import that the server accepted.
    """

    result: Any = None


class DecodeError(HexabaseError):
    """A reply, or a value in it, could not be read."""


class BulkError(HexabaseError):
    """Some inputs of a bulk write did not succeed.

    Attributes:
        result (BulkResult): The outcome of every input.
        stopped_because: Why the run gave up before its last input, if it did.
    """

    result: Any = None
    stopped_because: str | None = None

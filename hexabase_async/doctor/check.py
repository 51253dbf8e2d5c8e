"""A check, and its result in words that are safe to publish."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable
from typing import Generic, Literal, TypeAlias, TypeVar

from attrs import frozen

from ..errors import HexabaseError

T = TypeVar("T")

Outcome: TypeAlias = Literal["passed", "failed", "not testable"]
CheckFunction: TypeAlias = Callable[[T], Awaitable[str | None]]

REPORT_IT = "Please send us this report."


class Failed(Exception):
    """The assumption is wrong. The message holds no address, credential or item value."""


class NotTestable(Exception):
    """This tenant, or this user, cannot show whether the assumption holds."""


@frozen
class Check(Generic[T]):
    """One assumption. Its test may give a remark, such as what it measured."""

    name: str
    assumption: str
    affects: str
    advice: str
    test: CheckFunction[T]


@frozen
class Finding:
    """The result of one check."""

    name: str
    outcome: Outcome
    assumption: str
    detail: str = ""
    affects: str = ""
    advice: str = ""


class Checks(list[Check[T]]):
    """The checks of one kind, in the order in which they run."""

    def add(
        self, name: str, assumption: str, *, affects: str, advice: str
    ) -> Callable[[CheckFunction[T]], CheckFunction[T]]:
        """Decorate the test of a check."""

        def register(test: CheckFunction[T]) -> CheckFunction[T]:
            self.append(Check(name, assumption, affects, advice, test))
            return test

        return register


def expect(condition: object, otherwise: str) -> None:
    """Fail the check unless the condition holds."""
    if not condition:
        raise Failed(otherwise)


def describe(error: HexabaseError) -> str:
    """An error without its message, which may quote the server, an address or a value."""
    code = error.code if re.fullmatch(r"[A-Z_]{1,40}", error.code or "") else None
    status = error.status and f"HTTP {error.status}"
    facts = ", ".join(str(fact) for fact in (error.operation, status, code) if fact)
    return type(error).__name__ + (f" ({facts})" if facts else "")

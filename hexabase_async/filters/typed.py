"""`F` as a type checker should see it for each kind of field. Generated filter classes use these.

Each has only the comparisons that the server can make on its kind, for only the values that fit.
At run time the object is a plain `F`, which documents the methods.
"""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Protocol, TypeVar

from . import Filter

__all__ = ["CheckboxF", "ChoiceF", "DateF", "NumberF", "ReferenceF", "TextF", "UsersF"]

T_contra = TypeVar("T_contra", contravariant=True)


class _HasId(Protocol):
    @property
    def id(self) -> str | None: ...


class _Single(Protocol[T_contra]):
    def __eq__(self, value: T_contra, /) -> Filter: ...  # type: ignore[override]
    def __ne__(self, value: T_contra, /) -> Filter: ...  # type: ignore[override]
    def in_(self, values: Iterable[T_contra]) -> Filter: ...
    def is_empty(self) -> Filter: ...


class _Ordered(_Single[T_contra], Protocol):
    def __ge__(self, value: T_contra, /) -> Filter: ...
    def __le__(self, value: T_contra, /) -> Filter: ...
    def __gt__(self, value: T_contra, /) -> Filter: ...
    def __lt__(self, value: T_contra, /) -> Filter: ...
    def between(self, low: T_contra, high: T_contra) -> Filter: ...


class _Containing(Protocol[T_contra]):
    def contains(self, value: T_contra) -> Filter: ...
    def contains_any(self, values: Iterable[T_contra]) -> Filter: ...
    def is_empty(self) -> Filter: ...


class TextF(_Single[str], _Containing[str], Protocol):
    """A text, textarea or autonum field."""

    def startswith(self, prefix: str) -> Filter: ...
    def matches(self, pattern: str) -> Filter: ...


class NumberF(_Ordered[int | float | Decimal], Protocol):
    """A number or calc field."""


class DateF(_Ordered[date], Protocol):
    """A date or datetime field, or a time stamp. It takes a `date` or an aware `datetime`."""


class ChoiceF(_Single[T_contra], Protocol):
    """A select, radio or status field, with the type of its labels."""


class CheckboxF(_Containing[T_contra], Protocol):
    """A checkbox field, with the type of its labels."""


class ReferenceF(_Single[str | _HasId], Protocol):
    """A lookup, an item's id or a user stamp. It takes an id, or anything that has one."""


class UsersF(_Containing[str | _HasId], Protocol):
    """A users field. It takes an e-mail address, an id, or anything that has an id."""

"""The filter builder, `F`. What a filter becomes on the wire is in `conditions`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NoReturn

from attrs import frozen

from ..errors import ValidationError
from ..models._text import show

__all__ = ["F", "Filter"]


class Filter:
    """A condition on items. Build one with `F`, and combine them with `&`, `|` and `~`.

    A filter has no truth value, so `and`, `or`, `not` and `1 <= F("n") <= 5` raise rather than
    drop half of the condition.
    """

    __slots__ = ()

    def __and__(self, other: Filter) -> Filter:
        return _join(self, other, any_of=False)

    def __or__(self, other: Filter) -> Filter:
        return _join(self, other, any_of=True)

    def __invert__(self) -> Filter:
        return self.part if isinstance(self, Not) else Not(self)

    def __bool__(self) -> NoReturn:
        raise _NoTruthValue(
            "a filter has no truth value: combine with &, | and ~, put each comparison in "
            "parentheses, and use between() for a range"
        )


class _NoTruthValue(ValidationError, TypeError):
    """Also the `TypeError` that Python code expects from an object that refuses `bool()`."""


@frozen
class Comparison(Filter):
    """One operator applied to one field."""

    field: str
    operator: str
    values: tuple[Any, ...]


@frozen
class Junction(Filter):
    """All of the parts, or any of them."""

    parts: tuple[Filter, ...]
    any_of: bool


@frozen
class Not(Filter):
    """Exactly the items that the part does not match, empty values included."""

    part: Filter


def _join(left: Filter, right: Filter, *, any_of: bool) -> Filter:
    if not isinstance(right, Filter):
        raise ValidationError(
            f"cannot combine a filter with {show(right)}: put each comparison in parentheses"
        )
    parts: list[Filter] = []
    for side in (left, right):  # flat, so that a long chain does not nest
        parts += side.parts if isinstance(side, Junction) and side.any_of == any_of else [side]
    return Junction(tuple(parts), any_of)


@frozen(eq=False)
class F:
    """A field in a filter, by display id.

    Text is literal everywhere except in `matches`. An empty value matches no comparison, and so
    it matches every negated one: `F("Total") != 5` includes items without a total. The server
    cannot search for empty values alone, so `None` and `""` are refused.

    The system keys `i_id`, `created_at`, `updated_at`, `created_by` and `updated_by` work too.

    Example:
        `(F("Total") >= 1000) & ~F("Status").in_(["Shipped", "Closed"])`
    """

    name: str

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ValidationError(f"F takes a field's display id, not {show(self.name)}")

    def __eq__(self, value: object) -> Filter:  # type: ignore[override]
        return self.in_([value])

    def __ne__(self, value: object) -> Filter:  # type: ignore[override]
        return ~self.in_([value])

    def __ge__(self, value: Any) -> Filter:
        return Comparison(self.name, "between", (*self._given(value), None))

    def __le__(self, value: Any) -> Filter:
        return Comparison(self.name, "between", (None, *self._given(value)))

    def __gt__(self, value: Any) -> NoReturn:
        raise ValidationError(
            f"the server's bounds are inclusive: for {self.name!r} use >=, <= or between(), "
            "and add & (F(...) != value) to leave the bound out"
        )

    __lt__ = __gt__

    def between(self, low: Any, high: Any) -> Filter:
        """Numbers, dates or times from `low` to `high`, both included."""
        return Comparison(self.name, "between", self._given(low, high))

    def in_(self, values: Iterable[Any]) -> Filter:
        """Equal to any of `values`. An empty list matches nothing."""
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise ValidationError(f"in_() takes a list of values, not {show(values)}")
        return Comparison(self.name, "in_", self._given(*values))

    def contains(self, value: Any) -> Filter:
        """Text that holds `value`, or a checkbox or users field that has it among its values."""
        return Comparison(self.name, "contains", self._given(value))

    def startswith(self, prefix: str) -> Filter:
        """Text that begins with `prefix`."""
        return Comparison(self.name, "startswith", self._given(prefix))

    def matches(self, pattern: str) -> Filter:
        """Text in which the server finds the PCRE `pattern`, anywhere unless it is anchored."""
        return Comparison(self.name, "matches", self._given(pattern))

    def _given(self, *values: Any) -> tuple[Any, ...]:
        if any(value is None or (isinstance(value, str) and not value) for value in values):
            raise ValidationError(
                f"cannot compare {self.name!r} with an empty value: the server has no search for "
                "empty values. Fetch the items and test them in Python"
            )
        return values

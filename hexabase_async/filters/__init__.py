"""The filter builder, `F`. What a filter becomes on the wire is in `conditions`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NoReturn

from attrs import field, frozen

from ..errors import ValidationError
from ..models._plain import is_empty, is_nan, plain
from ..models._text import show

__all__ = ["F", "Filter"]


class Filter:
    """A condition on items. Build one with `F`, and combine them with `&`, `|` and `~`.

    A filter has no truth value, so `and`, `or`, `not` and `1 <= F("n") <= 5` raise rather than
    drop half of the condition.
    """

    __slots__ = ()

    def __init__(self) -> None:
        raise ValidationError(
            "Filter cannot be created directly. Build one with F, as in F('Total') >= 1000; "
            "Filter.all() is the filter with no condition"
        )

    @staticmethod
    def all(*filters: Filter | Iterable[Filter | None] | None) -> Filter:
        """Items that match every one of the filters. None is left out.

        With no filter left it matches every item, and so `delete_where` refuses it.

        Example:
            `Filter.all(F("Total") > 0, F("Kind") == kind if kind else None)`
        """
        return _join(_present(filters), any_of=False)

    @staticmethod
    def any(*filters: Filter | Iterable[Filter | None] | None) -> Filter:
        """Items that match at least one of the filters. None is left out.

        With no filter left it matches nothing, like `in_([])`.
        """
        return _join(_present(filters), any_of=True)

    def __and__(self, other: Filter) -> Filter:
        return _join([self, other], any_of=False)

    def __or__(self, other: Filter) -> Filter:
        return _join([self, other], any_of=True)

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
    """One operator applied to one field. A range has None for an open end."""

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


def _present(given: Iterable[object]) -> list[object]:
    lists = (g if isinstance(g, Iterable) and not isinstance(g, str) else [g] for g in given)
    return [member for members in lists for member in members if member is not None]


def _join(sides: Iterable[object], *, any_of: bool) -> Filter:
    parts: list[Filter] = []
    for side in sides:  # flat, so that a long chain does not nest
        if side is None:
            raise ValidationError(
                "cannot combine a filter with None. Filter.all() and Filter.any() leave None out"
            )
        if not isinstance(side, Filter):
            raise ValidationError(
                f"cannot combine a filter with {show(side)}. Each part must be a comparison "
                "such as (F('Total') >= 1000), in its own parentheses"
            )
        parts += side.parts if isinstance(side, Junction) and side.any_of == any_of else [side]
    return parts[0] if len(parts) == 1 else Junction(tuple(parts), any_of)


@frozen(eq=False)
class F:
    """A field in a filter, by display id.

    Text is literal everywhere except in `matches`. An empty value matches no comparison, and so
    it matches every negated one: `F("Total") != 5` includes items without a total. To find
    the empty values use `is_empty()`: comparing with `None` or `""` is refused.

    The system keys `i_id`, `created_at`, `updated_at`, `created_by` and `updated_by` work too,
    unless a field has that display id.

    Example:
        `(F("Total") >= 1000) & ~F("Status").in_(["Shipped", "Closed"])`
    """

    name: str = field(converter=plain)

    __array_ufunc__ = None  # so that numpy leaves `numpy.int64(5) < F("n")` to this class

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

    def __gt__(self, value: Any) -> Filter:
        return Comparison(self.name, "beyond", (*self._given(value), None))

    def __lt__(self, value: Any) -> Filter:
        return Comparison(self.name, "beyond", (None, *self._given(value)))

    def __and__(self, other: object) -> NoReturn:
        # `F("a") == 1 & F("b") == 2` comes here, since & binds more tightly than ==.
        raise _NoTruthValue(
            f"F({self.name!r}) is not a condition yet: put each comparison in parentheses, as in "
            "(F('a') == 1) & (F('b') == 2)"
        )

    __rand__ = __or__ = __ror__ = __and__

    def between(self, low: Any, high: Any) -> Filter:
        """Numbers, dates or times from `low` to `high`, both included."""
        return Comparison(self.name, "between", self._given(low, high))

    def in_(self, values: Iterable[Any]) -> Filter:
        """Equal to any of `values`. An empty list matches nothing."""
        return Comparison(self.name, "in_", self._given(*_listed(values, "in_")))

    def is_empty(self) -> Filter:
        """Items that have no value in this field. `~F(name).is_empty()` gives the others."""
        return Comparison(self.name, "is_empty", ())

    def contains(self, value: Any) -> Filter:
        """Text that holds `value`, or a checkbox or users field that has it among its values."""
        return Comparison(self.name, "contains", self._given(value))

    def contains_any(self, values: Iterable[Any]) -> Filter:
        """`contains` for at least one of `values`. An empty list matches nothing."""
        return Comparison(self.name, "contains", self._given(*_listed(values, "contains_any")))

    def startswith(self, prefix: str) -> Filter:
        """Text that begins with `prefix`."""
        return Comparison(self.name, "startswith", self._given(prefix))

    def matches(self, pattern: str) -> Filter:
        """Text in which the server finds the PCRE `pattern`, anywhere unless it is anchored."""
        return Comparison(self.name, "matches", self._given(pattern))

    def _given(self, *values: Any) -> tuple[Any, ...]:
        values = tuple(map(plain, values))
        for value in values:
            if is_empty(value) or is_nan(value):
                what = "NaN is not finite, and like None it" if is_nan(value) else "it"
                raise ValidationError(
                    f"cannot compare {self.name!r} with {show(value)}: {what} is an empty value. "
                    f"Use F({self.name!r}).is_empty() to find the items that have none. If the "
                    "condition is optional, give Filter.all() None in its place"
                )
        return values


def _listed(values: Iterable[Any], method: str) -> Iterable[Any]:
    values = plain(values)
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ValidationError(f"{method}() takes a list of values, not {show(values)}")
    return values

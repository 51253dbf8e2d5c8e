"""Checking a decoded value against a declared type. Unlike cattrs it never coerces, but to widen.

A type is taken apart once, into functions that do the least for each value.
"""

from __future__ import annotations

import enum
import types
import typing
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from itertools import chain
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

Fit: TypeAlias = Callable[[Any], Any]
"""Gives the value as the type wants it, or raises `ValueError`."""


def alternatives(hint: Any) -> list[Any]:
    """The members of a union, or else the type itself, without aliases and annotations."""
    if get_origin(hint) is Annotated:
        return alternatives(get_args(hint)[0])
    if get_origin(hint) in (typing.Union, types.UnionType):
        return [part for member in get_args(hint) for part in alternatives(member)]
    meant = getattr(hint, "__supertype__", None) or getattr(hint, "__value__", None)
    return alternatives(meant) if meant else [hint]


def fitter(hint: Any) -> Fit:
    """The check for a type."""
    members = alternatives(hint)
    exact = frozenset(member for member in members if isinstance(member, type))
    fits = [_single(member) for member in members]

    def fit(value: Any) -> Any:
        if type(value) in exact:
            return value
        for member in fits:
            try:
                return member(value)
            except ValueError:
                continue
        raise ValueError

    return fits[0] if len(fits) == 1 else fit


def already_fit(hint: Any) -> Callable[[list[Any]], bool]:
    """A quick test of many values at once: True only if `fitter(hint)` would change none."""
    members = alternatives(hint)
    exact = frozenset(member for member in members if isinstance(member, type))
    only, *others = [member for member in members if member is not type(None)] or [None]
    origin, arguments = (None, ()) if others else (get_origin(only), get_args(only))
    if origin is Literal:
        allowed = {*arguments, *([None] if type(None) in exact else [])}
        return lambda values: _types(values) <= {str, type(None)} and allowed.issuperset(values)
    if origin is list and arguments:
        inner = already_fit(arguments[0])
        return lambda values: _types(values) == {list} and inner([*chain.from_iterable(values)])
    return lambda values: _types(values) <= exact


def lenient(fit: Fit) -> Fit:
    """`fit`, but a value that it refuses is passed on for the class's own validators to judge."""

    def attempt(value: Any) -> Any:
        try:
            return fit(value)
        except ValueError:
            return value

    return attempt


def _types(values: list[Any]) -> set[type]:
    return set(map(type, values))


def _single(hint: Any) -> Fit:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return lambda value: value
    if origin is Literal:
        return _one_of(arguments)
    if hint in (Decimal, float):
        return _number(hint)
    if origin is not None or hint in (tuple, set, frozenset):
        return _container(origin or hint, fitter(arguments[0] if arguments else Any))
    return _instance(hint)


def _one_of(allowed: tuple[Any, ...]) -> Fit:
    def fit(value: Any) -> Any:
        if value in allowed:
            return value
        raise ValueError

    return fit


def _number(kind: Any) -> Fit:
    numbers = {int, Decimal, kind}

    def fit(value: Any) -> Any:
        if type(value) in numbers:
            return kind(value)
        raise ValueError

    return fit


def _container(kind: Any, member: Fit) -> Fit:
    takes_list = isinstance(kind, type) and issubclass(list, kind)
    build = kind if kind in (tuple, set, frozenset) else list if takes_list else None

    def fit(value: Any) -> Any:
        if build and type(value) is list:
            return build(map(member, value))
        raise ValueError

    return fit


def _instance(kind: Any) -> Fit:
    def fit(value: Any) -> Any:
        if isinstance(kind, type) and not (kind is date and isinstance(value, datetime)):
            if isinstance(value, kind):
                return value
            if issubclass(kind, enum.Enum):
                return kind(value)
        raise ValueError

    return fit

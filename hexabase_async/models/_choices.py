"""The three names of an option (label, display id, internal id) and the ways between them."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ..errors import HexabaseError, ValidationError
from ._text import show, suggest
from .fields import Field, Option


class UnknownName(Exception):
    """A name is not in a cached schema or list, which may be out of date."""

    def __init__(self, message: str, error: Callable[[str], HexabaseError] = ValidationError):
        super().__init__(message)
        self._error = error

    def final(self) -> HexabaseError:
        """The error for the caller, once a fresh schema does not know the name either."""
        return self._error(str(self))


class UnknownUser(UnknownName):
    """An e-mail address is not yet in `Schema.user_ids`."""

    def __init__(self, email: str) -> None:
        super().__init__(
            f"no user of this workspace has the e-mail address {show(email)}. "
            "Check its spelling, or give the user's id"
        )
        self.email = email


class Choices:
    """The options of one field."""

    def __init__(self, field: Field, *, are_statuses: bool = False) -> None:
        self._field, self._are_statuses = field, are_statuses
        self._labels = {option.label for option in field.options}
        self._by_id = {
            name: option.label
            for option in field.options
            for name in (option.display_id, option.id)
            if name
        }
        self._named: dict[str, list[Option]] = {}
        for option in field.options:
            for name in {option.label, option.display_id or option.id, option.id}:
                self._named.setdefault(name, []).append(option)
        self._widest = 1 + max((label.count(",") for label in self._labels), default=0)
        self.readings = lru_cache(maxsize=4096)(self._readings)

    def knows(self, name: Any) -> bool:
        """Whether any option goes by this name."""
        return isinstance(name, str) and name in self._named

    def find(self, name: Any) -> Option:
        """The one option that a caller's name stands for."""
        if not isinstance(name, str):
            raise ValueError("give an option's label, display id or internal id as a str")
        found = self._named.get(name, [])
        if not found:
            known = (n for o in self._field.options for n in (o.label, o.display_id) if n)
            raise UnknownName(
                f"field {self._field.display_id!r} has no option {show(name)}. "
                + self._advice(suggest(name, known))
            )
        if len(found) > 1:
            ids = " or ".join(f"{option.id!r} ({option.label})" for option in found)
            raise ValueError(f"the name is ambiguous; give the internal id, {ids}")
        return found[0]

    def _advice(self, nearest: str) -> str:
        options = self._field.options
        if not self._are_statuses or any(option.display_id for option in options):
            return nearest
        if not options:
            return "The server did not list the statuses for this user; give the internal id"
        return (
            "The display ids of the statuses are unknown: only GetStatuses lists them, and this "
            f"user did not get them from it. Give the label or the internal id. {nearest}"
        )

    def label(self, value: Any, *, ids_first: bool) -> str:
        """The label for a value from the server. One that the schema lacks stays as it is."""
        if not isinstance(value, str):
            raise ValueError("expected an option's name")
        if not ids_first and value in self._labels:
            return value
        return self._by_id.get(value, value)

    def split(self, text: str) -> list[str]:
        """The labels in a checkbox cell, which the server joins by commas without quoting."""
        readings = self.readings(text)
        if len(readings) == 1:
            return list(readings[0])
        if readings or any("," in label and label in text for label in self._labels):
            raise ValueError("its labels hold commas, so it is ambiguous; read it with details()")
        return [self.label(part, ids_first=False) for part in text.split(",")]

    def _readings(self, text: str) -> list[tuple[str, ...]]:
        """The ways to cut `text` into known labels, each used once. Stops at the second."""
        parts = text.split(",")
        found: list[tuple[str, ...]] = []
        stack: list[tuple[int, tuple[str, ...]]] = [(0, ())]
        for _ in range(100_000):
            if not stack or len(found) > 1:
                return found
            start, labels = stack.pop()
            if start == len(parts) and all(set(labels) != set(other) for other in found):
                found.append(labels)
            for end in range(start + 1, min(start + self._widest, len(parts)) + 1):
                label = ",".join(parts[start:end])
                if label in self._labels and (self._widest == 1 or label not in labels):
                    stack.append((end, (*labels, label)))
        return [(), ()]  # too many ways to try, which counts as ambiguous

"""Select, radio and checkbox cells."""

from __future__ import annotations

import re
from contextlib import suppress

from ...models._choices import Choices
from ...models._text import suggest
from ...models.fields import Field, Option
from .folding import fold
from .formulas import unprotect
from .quoting import quote, split_line


class OptionCells:
    """Reads and writes the cells of one field. Failures are a `ValueError` with the reason."""

    def __init__(self, field: Field, choices: Choices) -> None:
        self._choices, self._options = choices, field.options
        self._has_commas = any("," in option.label for option in field.options)
        self._labelled: dict[str, set[Option]] = {}
        self._folded: dict[str, set[Option]] = {}
        for option in field.options:
            self._labelled.setdefault(option.label, set()).add(option)
            for name in filter(None, (option.label, option.display_id, option.id)):
                self._folded.setdefault(fold(name), set()).add(option)

    def one(self, cell: str) -> str:
        """A name that a write accepts: the label, or the id where the label names others too."""
        found = self._find(cell)
        if not found:
            raise ValueError(f"there is no such option. {suggest(cell, self._labelled)}")
        if len(found) > 1:
            ids = " or ".join(sorted(repr(option.display_id or option.id) for option in found))
            raise ValueError(f"it is ambiguous; write the option's id, {ids}")
        [option] = found
        with suppress(ValueError):
            return self._choices.find(option.label).label
        return option.id

    def many(self, cell: str) -> list[str]:
        """The names in a checkbox cell."""
        return list(dict.fromkeys(map(self.one, self._split(cell))))

    def join(self, labels: list[str]) -> str:
        """A checkbox cell. Where commas alone could mislead, it is itself a line of CSV."""
        if self._has_commas or any('"' in label for label in labels):
            labels = [quote(label) for label in labels]
        return ",".join(labels)

    def _find(self, name: str) -> set[Option]:
        exact = self._labelled.get(name) or self._labelled.get(unprotect(name))
        if not exact and self._choices.knows(name):
            exact = {self._choices.find(name)}
        return exact or self._folded.get(fold(name), set())

    def _split(self, cell: str) -> tuple[str, ...]:
        if '"' in cell:
            with suppress(ValueError):
                if (names := split_line(cell)) and all(map(self._find, names)):
                    return names
        readings = self._choices.readings(cell)
        if len(readings) == 1:
            return readings[0]
        if not readings and self._find(cell):
            return (cell,)
        if readings or any("," in name and fold(name) in fold(cell) for name in self._labelled):
            raise ValueError('its labels hold commas, so it is ambiguous; write "A,B","C"')
        return tuple(filter(None, map(str.strip, re.split("[,、，;\r\n]", cell)))) or (cell,)

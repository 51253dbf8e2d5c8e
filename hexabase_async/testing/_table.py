"""Declaring a datastore, and reaching its rows without a client."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import attrs

from ._records import CHOICE_TYPES, find
from ._values import calculate, item_factory, python_reader, revised, to_python
from ._wire import Json
from ._world import StoredDatastore, StoredField


@attrs.frozen
class Field:
    """A field that needs more than a type.

    Attributes:
        type: The API's `dataType`, such as `"text"` or `"select"`. Values of a type that the
            sandbox does not know pass through unchanged.
        name: The name on screen; by default the display id.
        options: The choices or statuses: labels, or a mapping from display id to label. New items
            start in the first status.
        lookup: The table that a `dslookup` field points to.
        formula: Gives a `calc` field's value from the row. The value is empty when it raises
            `TypeError` (an unset operand) or `ArithmeticError`.
    """

    type: str
    name: str | None = attrs.field(default=None, kw_only=True)
    options: Sequence[str] | Mapping[str, str] = attrs.field(default=(), kw_only=True)
    lookup: Table | None = attrs.field(default=None, kw_only=True)
    formula: Callable[[dict[str, Any]], Any] | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.type == "status" and not self.options:
            raise ValueError("a status field needs options")
        if isinstance(self.options, str):
            raise ValueError("options must be a list or a mapping, not one string")
        for setting, types in (
            ("options", CHOICE_TYPES | {"status"}),
            ("lookup", {"dslookup"}),
            ("formula", {"calc"}),
        ):
            if getattr(self, setting) and self.type not in types:
                raise ValueError(f"a field of type {self.type} takes no {setting}")


class Table:
    """A datastore in a sandbox, as `Sandbox.add_datastore` returns it.

    Values go in and out by field display id: `int` or `Decimal`, `date`, aware `datetime`, labels
    for choices and statuses, and ids for users, files and lookups. An unknown field or a wrong
    value raises `ValueError`, and an unknown item `KeyError`.
    """

    def __init__(self, store: StoredDatastore, author: str) -> None:
        self._store = store
        self._author = author
        self._lock = store.world.lock

    def __repr__(self) -> str:
        return f"<Table {self._store.app.display_id}/{self._store.display_id}>"

    @property
    def id(self) -> str:
        """The datastore's internal id."""
        return self._store.id

    @property
    def app_id(self) -> str:
        """Its application's internal id."""
        return self._store.app.id

    @property
    def pre_script(self) -> Callable[[dict[str, Any]], Any] | None:
        """A pre ActionScript, run before each action on an item.

        It gets the item's values as they would be saved, without the unset ones. It returns None
        to allow the action, or the result to refuse it with.
        """
        return self._store.pre_script

    @pre_script.setter
    def pre_script(self, script: Callable[[dict[str, Any]], Any] | None) -> None:
        self._store.pre_script = script

    def seed(
        self, rows: Iterable[Mapping[str, Any]], *, created_at: datetime | None = None
    ) -> list[str]:
        """Add items, all or none, and return their ids. They share one `created_at`."""
        with self._lock:
            read, make = self._reader(), item_factory(self._store, self._author, created_at)
            items = [make(read(row)) for row in rows]
            self._store.items.update((item.id, item) for item in items)
            self._store.touch()
            return [item.id for item in items]

    def rows(self) -> list[dict[str, Any]]:
        """Every item in the order added, with `i_id`, `rev_no`, and None for unset fields."""
        with self._lock:
            return [
                to_python(self._store, item.values) | {"i_id": item.id, "rev_no": item.rev_no}
                for item in self._store.items.values()
            ]

    def update(self, item_id: str, values: Mapping[str, Any]) -> None:
        """Change an item behind the client's back, raising its `rev_no`."""
        with self._lock:
            item = self._store.items[item_id]
            self._store.put(revised(self._store, item, self._reader()(values), self._author))

    def delete(self, item_id: str) -> None:
        """Delete an item behind the client's back."""
        with self._lock:
            self._store.remove(self._store.items[item_id].id)

    def add_field(self, display_id: str, field: str | Field) -> str:
        """Add a field and return its internal id. The first text field gives items their title."""
        spec = Field(field) if isinstance(field, str) else field
        column = StoredField(display_id, spec.type, spec.name or display_id, formula=spec.formula)
        column.lookup = spec.lookup._store if spec.lookup else None
        for key in spec.options:
            if isinstance(spec.options, Mapping):
                column.add_option(spec.options[key], key)
            else:
                column.add_option(key)
        with self._lock:
            titled = any(c.flags["as_title"] for c in self._store.columns)
            column.flags["as_title"] = spec.type == "text" and not titled
            self._store.add_column(column)
            if spec.formula:
                for item in self._store.items.values():
                    calculate(self._store, item.values)
        return column.id

    def add_option(self, field: str, label: str, *, display_id: str | None = None) -> str:
        """Add a choice or a status, and return its internal id."""
        with self._lock:
            column = self._column(field)
            if column.type not in CHOICE_TYPES | {"status"}:
                raise ValueError(f"{field} is of type {column.type}, which has no options")
            option = column.add_option(label, display_id)
            if column.type == "status":
                self._store.add_status_action(option)
            self._store.touch()
            return option.id

    def _column(self, display_id: str) -> StoredField:
        if column := find(self._store.columns, display_id):
            return column
        raise ValueError(f"{self._store.display_id} has no field {display_id!r}")

    def _reader(self) -> Callable[[Mapping[str, Any]], Json]:
        readers = {c.display_id: (c.id, python_reader(c)) for c in self._store.columns}

        def read(row: Mapping[str, Any]) -> Json:
            values = {}
            for key, value in row.items():
                if key not in readers:
                    raise ValueError(f"{self._store.display_id} has no field {key!r}")
                field_id, convert = readers[key]
                try:
                    values[field_id] = None if value is None else convert(value)
                except ValueError as error:
                    raise ValueError(f"{key}: {error}") from None
            return values

        return read

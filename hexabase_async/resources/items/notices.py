"""Warnings about writes that do as documented, but perhaps not as the caller meant."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from ...binding.instances import Binding, filled
from ...errors import DecodeError
from ...models._schema import Schema
from ...models._text import show
from ...models.items import Item

logger = logging.getLogger("hexabase_async")

LATER_REVISION = (
    "rows of the table overwrite items that have changed since it was read. Pass original= to "
    "write only your edits, or key='i_id' to have such rows fail"
)
LATER_EDIT = (
    "your edits overwrite cells that someone else has changed since the table was read. Pass "
    "key='i_id' to have such rows fail"
)
SHARED_LIST = (
    "lists that the table shares with original= differ from the stored ones, and were not written, "
    "since the change may be someone else's. If you changed them in place, assign a new list"
)
UNTITLED = (
    "lookups whose items have no title are read as None, so None in a whole row does not clear "
    "them. To clear them, update() just those fields"
)
_UNSET = (
    "attributes that were never set overwrite stored values with their defaults. Pass "
    "exclude_unset=True to keep those values"
)
_DERIVED = (
    "computed, extra or init=False attributes differ from the stored values, but an update does "
    "not write them. To write them, pass them in a mapping"
)


class Notices:
    """The warnings of one call. Each is logged once, and names fields and items but no value."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[set[str], dict[str, None]]] = {}

    def add(self, warning: str, item_id: str, fields: Collection[str]) -> None:
        """Note that a warning applies to these fields of an item, if there are any."""
        if fields:
            names, ids = self._found.setdefault(warning, (set(), {}))
            names.update(fields)
            ids[item_id] = None

    def add_unset(
        self, item_id: str, unset: set[str], changes: Collection[str], before: Mapping[str, Any]
    ) -> None:
        """Note the stored values that are lost to attributes which were never set."""
        names = unset.intersection(changes)
        self.add(_UNSET, item_id, [name for name in names if _holds_a_value(before, name)])

    def add_derived(self, instance: Any, stored: Item, schema: Schema) -> None:
        """Note the derived attributes that an update leaves out though they differ."""
        with suppress(Exception):  # a value that is not written must not stop the update
            derived = Binding(type(instance), schema).derived(instance)
            fetched = {name: value for name, value in derived.items() if name in stored}
            differing = [n for n, v in fetched.items() if not schema.unchanged(n, v, stored)]
            self.add(_DERIVED, stored.id, differing)

    def log(self) -> None:
        """Log what has been noted."""
        for warning, (names, ids) in self._found.items():
            where = f"Fields: {show(sorted(names))}. Items ({len(ids)}): {show(list(ids))}"
            logger.warning("%s. %s", warning, where)


def _holds_a_value(before: Mapping[str, Any], name: str) -> bool:
    try:
        return bool(filled({name: before.get(name)}))
    except DecodeError:
        return True

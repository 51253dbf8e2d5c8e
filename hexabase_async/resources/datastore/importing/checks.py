"""The checks of an import that need the stored items."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any

from ....errors import DecodeError
from ....filters import F
from ....formats.cells.parsers import parser
from ....formats.cells.special import ITEM_ID, REVISION
from ....formats.table import damage
from ....formats.table.headers import FileColumn
from ....formats.table.refusals import MOST_PROBLEMS
from ....formats.table.sheet import Rows, Sheet
from ....models._codecs import TEXT_TYPES
from ....models._schema import Schema
from ....models._text import show
from ....models.items import Item
from ...base import Scope, Values
from ...items.plan import Match, differences
from ...items.query import find_all, find_by_id
from ...items.upsert import look_up, read_row

_KEYS_PER_SEARCH = 200
_AT_RISK = {*TEXT_TYPES, "number", "datetime"}


class StoredCheck:
    """Holds rows against their items, to find what a spreadsheet has damaged.

    Args:
        keys: The display ids of the key's fields.
        lenient: Damage is allowed.

    Attributes:
        changed: If it is set to a list, that gets the fields that each row changes.
    """

    def __init__(self, scope: Scope, sheet: Sheet, keys: Sequence[str], *, lenient: bool) -> None:
        self._scope, self._sheet, self._doubts = scope, sheet, sheet.doubts
        self._columns = {field.display_id: column for column, field in sheet.read.items()}
        self._keys = keys
        self.changed: list[tuple[str, ...]] | None = None
        self._at_risk = [
            field.display_id
            for field in sheet.read.values()
            if field.type in _AT_RISK and not lenient
        ]
        # By item id: a new row whose key may be a damaged copy of that item's.
        self._twins: dict[str, tuple[int, FileColumn, Any, str]] = {}

    async def inspect(self, matches: Sequence[Match]) -> None:
        """Take the next rows. Raises once there are very many problems."""
        for match in matches:
            line, item = match.line or 0, match.item
            if item is not None and line in self._doubts.rows and not self._changes(match):
                del self._doubts.rows[line]
            if not _is_stale(match):  # such a row is never written
                self._compare(line, match)
        if self.changed is not None:
            shared = cache(tuple[str, ...])  # many rows change the same fields
            self.changed += [shared(self._changes(match)) for match in matches]
        new = [match for match in matches if match.item is None]
        for name in set(self._keys).intersection(self._at_risk):
            await self._find_twins(name, new)
        if self._doubts.problems.is_full:
            self._doubts.problems.check()

    def finish(self, matched: Iterable[str | None]) -> None:
        """Raise if anything was found. `matched` gives the id of each item that has a row."""
        for item_id in matched if self._twins else ():
            self._twins.pop(item_id or "", None)  # the file has both 007 and 7
        for twin in list(self._twins.values())[:MOST_PROBLEMS]:
            self._doubts.refuse(*twin)
        self._doubts.refuse_rows()

    def edits(self, values: Values, item: Item | None, schema: Schema) -> Values:
        """The values that differ. LibreOffice saves CRLF in a cell as LF, which is no edit."""
        changed = differences(values, item, schema)
        return {
            name: value
            for name, value in changed.items()
            if name not in self._at_risk or not damage.lost_returns(value, _stored(item, name))
        }

    def _changes(self, match: Match) -> tuple[str, ...]:
        """The display ids of a row's values that differ from its item's."""
        if match.item is None:
            return ()
        return tuple(
            self.edits(self._sheet.without_ids(match.values), match.item, self._sheet.schema)
        )

    def _compare(self, line: int, match: Match) -> None:
        values, item, doubted = match.values, match.item, set()
        for column, reason in self._doubts.about(line):
            name = self._sheet.read[column].display_id
            if item is None or values[name] != _stored(item, name):
                self._doubts.refuse(line, column, values[name], reason)
                doubted.add(name)
        for name in self._at_risk if item is not None else ():
            stored = _stored(item, name)
            if name not in doubted and damage.is_damaged(values.get(name), stored):
                if isinstance(stored, datetime):
                    stored = stored.astimezone(self._sheet.schema.timezone)
                reason = (
                    f"would replace {show(str(stored))}, of which it looks like a spreadsheet's"
                )
                reason += f" damaged copy. {damage.ADVICE}"
                self._doubts.refuse(line, self._columns[name], values[name], reason)

    async def _find_twins(self, name: str, new: Sequence[Match]) -> None:
        """Look for the item with the key 007 when a row that has 7 is to be created."""
        by_value: dict[str, list[Match]] = {}
        for match in new:
            if damage.original_pattern(match.values[name]):
                by_value.setdefault(match.values[name], []).append(match)
        texts = list(by_value)
        filters = [
            F(name).matches(damage.originals(texts[start : start + _KEYS_PER_SEARCH]))
            for start in range(0, len(texts), _KEYS_PER_SEARCH)
        ]
        for item in await find_all(self._scope, filters) if filters else ():
            stored = _stored(item, name)
            for text in by_value.keys() & damage.copies(stored or ""):
                for match in by_value[text]:
                    if all(self._is_copy(key, match, item) for key in self._keys):
                        reason = (
                            f"would make a second item beside the one with the key {show(stored)}, "
                            f"of which it looks like a spreadsheet's damaged copy. {damage.ADVICE}"
                        )
                        self._twins[item.id] = (match.line or 0, self._columns[name], text, reason)

    def _is_copy(self, name: str, match: Match, item: Item) -> bool:
        value = match.values[name]
        is_same = self._sheet.schema.unchanged(name, value, item)
        return is_same or damage.is_damaged(value, _stored(item, name))


class JobCheck(StoredCheck):
    """The same for the server's job, which matches rows itself. Only rows at risk are looked up.

    Attributes:
        matched: The ids of the items that those rows were matched to.
    """

    def __init__(self, scope: Scope, sheet: Sheet, keys: Sequence[str], *, lenient: bool) -> None:
        super().__init__(scope, sheet, keys, lenient=lenient)
        self.matched: set[str] = set()
        self._key = [sheet.schema.fields[name] for name in keys]
        self._parsers = {
            name: parser(sheet.schema.fields[name], sheet.schema)
            for name in {*keys, *self._at_risk}
        }

    async def look_up(self, rows: Rows) -> None:
        """Take the next rows, with their cells as the server gets them."""
        schema = self._sheet.schema
        at_risk = {
            line: {name: parse(cells[name]) for name, parse in self._parsers.items()}
            for line, cells in (rows if self._key and self._at_risk else ())
            if cells[self._keys[0]] and any(self._may_be_copy(n, cells[n]) for n in self._parsers)
        }
        keyed = [read_row(self._key, values, schema) for values in at_risk.values()]
        found = await look_up(self._scope, self._key, keyed) if keyed else []
        self.matched.update(item.id for items in found for item in items)
        await self.inspect(
            [
                Match(line, values, next(iter(items), None))
                for (line, values), items in zip(at_risk.items(), found, strict=True)
            ]
        )

    def _may_be_copy(self, name: str, cell: str) -> bool:
        is_text = self._sheet.schema.fields[name].type in TEXT_TYPES
        return (is_text or len(cell) > damage.DIGITS) and damage.is_at_risk(cell)


async def refuse_doubles(scope: Scope, sheet: Sheet, rows: Rows) -> None:
    """With no key, refuse rows that were exported from this datastore and are still in it."""
    if (column := sheet.special(ITEM_ID)) is None:
        return
    found = await find_by_id(scope, [values[ITEM_ID] for _, values in rows if values[ITEM_ID]])
    for line, values in rows:
        if values[ITEM_ID] in found:
            sheet.problems.add(
                line,
                f"{column.at(line)}: this item is in the datastore, and an import with no key "
                f"would create it again. Give key='i_id' to update it, or {column.omission} to "
                "make a copy",
            )
            sheet.problems.check()


def _is_stale(match: Match) -> bool:
    item, values = match.item, match.values
    if item is None or values.get(ITEM_ID) != item.id:
        return False
    return values.get(REVISION) not in (None, item.rev_no)


def _stored(item: Item | None, name: str) -> Any:
    with suppress(DecodeError):
        return None if item is None else item.get(name)
    return None

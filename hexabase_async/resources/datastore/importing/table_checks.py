"""The checks of a table that need the stored items: what a spreadsheet has damaged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from ...._messages import Message
from ....errors import DecodeError
from ....filters import F
from ....formats.table import damage
from ....formats.table.refusals import MOST_PROBLEMS
from ....formats.table.sheet import Sheet
from ....models._codecs import Codec, codec_of
from ....models._schema import Schema
from ....models._text import show
from ....models.items import Item
from ...base import Scope, Values
from ...items.plan import MatchedRows, differences
from ...items.query import find_all

_KEYS_PER_SEARCH = 200


class _Suspect(NamedTuple):
    """A cell that looks like a damaged copy of `stored`, and what writing it would do."""

    line: int
    name: str
    value: Any
    stored: Any
    effect: str

    @property
    def hazard(self) -> tuple[str, str | None]:
        return self.name, damage.hazard(self.stored)


class StoredCheck:
    """Holds rows against their items.

    A spreadsheet damages all like cells of a column. So suspects are edits if at least as many
    cells of their column still have what they lack, such as a leading zero.

    Args:
        keys: The display ids of the key's fields.

    Attributes:
        columns: The column of each field that is read.
        at_risk: The fields whose values a spreadsheet can damage, unless that is allowed.
    """

    def __init__(
        self,
        scope: Scope,
        schema: Schema,
        sheet: Sheet,
        keys: Sequence[str],
        options: Mapping[str, Any],
    ) -> None:
        self._scope, self._schema, self._keys, self._doubts = scope, schema, keys, sheet.doubts
        self.columns = {field.display_id: column for column, field in sheet.read.items()}
        fields = [schema.fields[name] for name in self.columns if name in schema.fields]
        risky = [field.display_id for field in fields if _is_at_risk(codec_of(field))]
        self.at_risk = [] if options.get("allow_damaged") else risky
        self._balance = Counter[tuple[str, str | None]]()  # by hazard: intact cells less suspects
        self._suspects: dict[tuple[str, str | None], list[_Suspect]] = {}
        self._twins: dict[str, _Suspect] = {}  # by the id of the item whose key a new row's is like

    async def inspect(self, lines: Sequence[int], batch: MatchedRows) -> None:
        """Take the next rows. Raises once there are very many problems."""
        new: list[tuple[int, Values]] = []
        for line, row, items in zip(lines, batch.rows, batch.found, strict=True):
            item = items[0] if items else None
            self._balance.update(self._intact(row.values))
            if item is None:
                new.append((line, row.values))
            elif line in self._doubts.rows and not self.edits(row.values, item, self._schema):
                del self._doubts.rows[line]
            if not (item and row.id == item.id and row.rev_no not in (None, item.rev_no)):
                self._compare(line, row.values, item)  # a stale row is never written
        for name in set(self._keys).intersection(self.at_risk):
            await self._find_twins(name, new)
        if self._doubts.problems.is_full:
            self._doubts.problems.check()

    def finish(self, matched: Iterable[str | None]) -> None:
        """Raise if anything was found. `matched` gives the id of each item that has a row."""
        for item_id in matched if self._twins else ():
            self._twins.pop(item_id or "", None)  # the file has both 007 and 7
        for twin in self._twins.values():
            self._suspect(twin)
        for hazard, suspects in self._suspects.items():
            for line, name, value, stored, effect in suspects if self._balance[hazard] < 0 else ():
                if isinstance(stored, datetime):
                    stored = stored.astimezone(self._schema.timezone)
                cause = f"would {effect} {show(str(stored))}, of which it looks like a "
                reason = Message(cause + "spreadsheet's damaged copy", advice=damage.ADVICE)
                self._doubts.refuse(line, self.columns[name], value, reason)
        self._doubts.refuse_rows()

    def edits(self, values: Values, item: Item | None, schema: Schema) -> Values:
        """The values that differ. LibreOffice saves CRLF in a cell as LF, which is no edit."""
        if item is None:
            return values
        return {
            name: value
            for name, value in differences(values, item, schema).items()
            if name not in self.at_risk or not damage.lost_returns(value, _stored(item, name))
        }

    def _intact(self, values: Values) -> list[tuple[str, str]]:
        return [(name, kind) for name in self.at_risk if (kind := damage.hazard(values[name]))]

    def _suspect(self, suspect: _Suspect) -> None:
        self._balance[suspect.hazard] -= 1
        if len(alike := self._suspects.setdefault(suspect.hazard, [])) < MOST_PROBLEMS:
            alike.append(suspect)

    def _compare(self, line: int, values: Values, item: Item | None) -> None:
        doubted = set()
        for column, reason in self._doubts.about(line):
            name = column.field.display_id if column.field else ""
            if item is None or not self._schema.unchanged(name, values[name], item):
                self._doubts.refuse(line, column, values[name], reason)
                doubted.add(name)
        for name in self.at_risk if item is not None else ():
            stored = _stored(item, name)
            if name not in doubted and damage.is_damaged(values[name], stored):
                self._suspect(_Suspect(line, name, values[name], stored, "replace"))

    async def _find_twins(self, name: str, new: Sequence[tuple[int, Values]]) -> None:
        """Look for the item with the key 007 when a row that has 7 is to be created."""
        by_value: dict[str, list[tuple[int, Values]]] = {}
        for line, values in new:
            if damage.original_pattern(values[name]):
                by_value.setdefault(values[name], []).append((line, values))
        effect = "make a second item beside the one with the key"
        for item in await self._possible_originals(name, list(by_value)):
            stored = _stored(item, name)
            for text in by_value.keys() & damage.copies(stored or ""):
                for line, values in by_value[text]:
                    if all(self._is_copy(key, values[key], item) for key in self._keys):
                        self._twins[item.id] = _Suspect(line, name, text, stored, effect)

    async def _possible_originals(self, name: str, texts: list[str]) -> list[Item]:
        """The items whose key a spreadsheet may have turned into one of `texts`."""
        filters = [
            F(name).matches(damage.originals(texts[start : start + _KEYS_PER_SEARCH]))
            for start in range(0, len(texts), _KEYS_PER_SEARCH)
        ]
        return await find_all(self._scope, filters) if filters else []

    def _is_copy(self, name: str, value: Any, item: Item) -> bool:
        is_same = self._schema.unchanged(name, value, item)
        return is_same or damage.is_damaged(value, _stored(item, name))


def _is_at_risk(codec: type[Codec]) -> bool:
    return codec.is_text or codec.is_moment or (codec.is_number and not codec.read_only)


def _stored(item: Item | None, name: str) -> Any:
    with suppress(DecodeError):
        return None if item is None else item.get(name)
    return None

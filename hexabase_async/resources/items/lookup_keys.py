"""Lookups that are written by a field of their target, in place of the target's id."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from attrs import evolve, field, frozen

from ..._messages import Message, message_of, option
from ...errors import ValidationError
from ...models._choices import UnknownName
from ...models._codecs import codec_of
from ...models._plain import is_empty, plain
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field, ItemRef
from ..base import Scope, Values, id_of
from .bulk_run import BulkRun
from .lookups import target_of
from .upsert import key_fields, look_up, read_row

_MOST_REMEMBERED = 100_000  # keys of one lookup
_KEYS_AT_ONCE = 1000

Wrong: TypeAlias = list[tuple[int, str, str]]  # a row's index, the lookup, and the reason


@frozen
class _LookupTarget:
    """A lookup's datastore, and the field by which its items are named, or None for `i_id`."""

    scope: Scope
    schema: Schema
    key: Field | None
    _ids: dict[Any, list[str]] = field(factory=dict)

    async def find(self, cells: Mapping[int, Any]) -> dict[int, str | ValidationError]:
        """For each cell, the id of the one item that has it as its key."""
        keys = {index: self._written(cell) for index, cell in cells.items()}
        await self._learn({k: cells[at] for at, k in keys.items() if not isinstance(k, Exception)})
        return {
            index: key if isinstance(key, ValidationError) else self._only(key, cells[index])
            for index, key in keys.items()
        }

    async def _learn(self, cells: Mapping[Any, Any]) -> None:
        """Search for the keys that are not yet known, each given with a cell that has it."""
        if len(self._ids) > _MOST_REMEMBERED:
            self._ids.clear()
        new, fields = [key for key in cells if key not in self._ids], [self.key] if self.key else []
        for start in range(0, len(new), _KEYS_AT_ONCE):
            batch = new[start : start + _KEYS_AT_ONCE]
            rows = [read_row(fields, {self._name: cells[key]}, self.schema) for key in batch]
            for key, items in zip(batch, await look_up(self.scope, fields, rows), strict=True):
                self._ids[key] = [item.id for item in items]

    @property
    def _name(self) -> str:
        return self.key.display_id if self.key else "i_id"

    def _written(self, cell: Any) -> Any:
        try:
            return self.schema.encode_value(self.key, cell) if self.key else id_of(cell)
        except (ValidationError, UnknownName) as error:
            return ValidationError(message_of(error))

    def _only(self, key: Any, cell: Any) -> str | ValidationError:
        if len(ids := self._ids[key]) == 1:
            return ids[0]
        what = f"{show(str(cell))} in {self._name!r}"
        if not ids:
            return ValidationError(f"no item of the lookup's datastore has {what}")
        return ValidationError(
            f"{len(ids)} items of the lookup's datastore have {what} ({', '.join(ids[:5])}). "
            "Name a field whose values are unique"
        )


@frozen
class LookupKeys:
    """The option `lookups=`, checked."""

    _targets: Mapping[str, _LookupTarget]

    @classmethod
    async def of(cls, scope: Scope, lookups: object) -> LookupKeys:
        """Find each lookup's datastore, and the key in it."""
        given: Any = {} if lookups is None else lookups
        if not isinstance(given, Mapping) or not all(isinstance(k, str) for k in given.values()):
            raise ValidationError(
                option("lookups")
                + f" must map lookups to fields of their targets, not {show(given)}"
            )
        targets = {}
        for name, key in given.items():
            lookup = await scope.with_schema(partial(Schema.field, name=name))
            if not (other := codec_of(lookup).refers_to is ItemRef and target_of(scope, lookup)):
                reason = f" names {lookup.display_id!r}, which is no lookup to a known datastore"
                raise ValidationError(option("lookups") + reason)
            schema = await other.fresh_schema()
            try:
                fields = schema.or_refuse(key_fields, key)
            except ValidationError as error:
                where = f"in the datastore that {lookup.display_id!r} points to, "
                raise ValidationError(where + message_of(error)) from None
            targets[lookup.display_id] = _LookupTarget(other, schema, next(iter(fields), None))
        return cls(targets)

    def as_keys(self, schema: Schema) -> Schema:
        """The schema by which to read a file: each of the lookups has the type of its key."""
        fields = dict(schema.fields)
        for name, target in self._targets.items():
            key = target.key
            if key and not codec_of(key).is_text:
                fields[name] = evolve(fields[name], type=key.type, options=key.options)
            else:  # an autonum would not be read
                fields[name] = evolve(fields[name], type="text")
        return Schema(fields.values(), schema.timezone) if self._targets else schema

    def require_columns(self, names: Collection[str]) -> None:
        """Refuse a lookup for which the input has no column."""
        for name in self._targets.keys() - set(names):
            raise ValidationError(
                Message(option("lookups"), f" names {name!r}, which has no column")
            )

    async def resolve(self, rows: Sequence[Values]) -> tuple[Sequence[Values], Wrong]:
        """The rows with ids in place of keys, and the cells that name no item, or several."""
        if not self._targets:
            return rows, []
        resolved, wrong = [dict(row) for row in rows], Wrong()
        for name, target in self._targets.items():
            cells = {at: plain(row[name]) for at, row in enumerate(rows) if name in row}
            filled = {at: cell for at, cell in cells.items() if not is_empty(cell)}
            for index, found in (await target.find(filled)).items():
                if isinstance(found, ValidationError):
                    wrong.append((index, name, message_of(found)))
                resolved[index][name] = found
        return resolved, wrong


async def with_lookup_ids(
    run: BulkRun, rows: Sequence[Values], lookups: object
) -> Sequence[Values]:
    """A frame's rows with ids in place of the keys that `lookups` names."""
    keys = await LookupKeys.of(run.scope, lookups)
    if rows:
        keys.require_columns(rows[0])
    resolved, wrong = await keys.resolve(rows)
    for index, name, reason in sorted(wrong):
        with run.refusing(index):
            raise ValidationError(f"column {name!r}: " + reason)
    return resolved

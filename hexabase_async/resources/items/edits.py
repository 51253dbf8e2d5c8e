"""What an update carries: the values that the caller changed, and no others."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from ..._messages import for_programs
from ...binding.instances import Binding, is_typed, lookup_depth, own
from ...binding.matching import derived_sources
from ...core.callbacks import settle
from ...errors import (
    ConflictError,
    DecodeError,
    NotFoundError,
    PermissionDeniedError,
    ValidationError,
)
from ...models._base import instant
from ...models._codecs import stamp, to_moment
from ...models._data import field_data
from ...models._derived import derived_names
from ...models._plain import plain
from ...models._schema import Schema
from ...models.items import UNREADABLE, Item
from ..base import Scope, Values, id_of
from .notices import Notices
from .query import as_models
from .reads import get_many

Encoded: TypeAlias = dict[str, Any] | None
"""The `item` object of an update, or None if no update is due."""

_EMPTY: tuple[object, ...] = (None, "", [], (), set())
_READ_AT_ONCE = 200


async def encode_edits(scope: Scope, old: object, values: Any, rev_no: int | None) -> Encoded:
    """`Edits.check_mapping` for a single write, with its read if it needs one."""
    return await (await Edits(scope, Notices(), False).check_mapping(old, values, rev_no))()


def unrounded(values: Values, old: Item) -> Values:
    """The values, with the item's own number for each float that is only that number rounded."""
    exact = {}
    for name, value in values.items():
        if type(number := plain(value)) is float and name in old:
            with suppress(DecodeError):
                if field_data(old[name], "float", json=False) == number:
                    exact[name] = old[name]
    return {**values, **exact} if exact else values


def _may_be_passed_back(values: Values, item: Values, schema: Schema) -> bool:
    """Whether the values, encoded as `item`, may pass back one that was read inexactly."""
    is_whole = len(item) == len(schema.readers) > 1
    if is_whole and (None in item.values() or float in map(type, values.values())):
        return True
    codecs = (schema.codecs[name] for name, value in item.items() if value is not None)
    return any(codec.is_day or codec.is_moment for codec in codecs)


def _encode_over(old: Item, values: Any, rev_no: int | None, schema: Schema) -> Encoded:
    """Encode new values for an item, so that those that were only passed back stay as stored."""
    if isinstance(values, Mapping):
        values = _without_derived(unrounded(values, old), old)
    if not (item := schema.encode(values, before=old)):
        return None
    given = {schema.field(key).display_id: value for key, value in values.items()}
    is_as_read = rev_no is not None and rev_no == old.rev_no
    is_whole = len(old) > 1 and old.keys() <= given.keys() | derived_names(old._schema)
    for name in [name for name in item if schema.unchanged(name, given[name], old)]:
        # A row hides milliseconds, hidden fields, and lookups without a title.
        codec, has_value = schema.codecs[name], item[name] is not None
        if is_as_read and (is_whole or (codec.is_moment and has_value)):
            del item[name]
        elif codec.is_day and has_value:  # it is stored as a time, which need not be our midnight
            with suppress(*UNREADABLE):
                item[name] = stamp(to_moment(instant(old._cell(name))))
    return item


def _without_derived(values: Values, old: Item) -> Values:
    """The values but for the item's stamps and dotted names, which must be as they were read."""
    derived = derived_names(old._schema).intersection(values)
    for name in derived:
        if not old._schema.unchanged(name, values[name], old):
            raise ValidationError(f"{name!r} cannot be written: it is no field of this datastore")
    return {name: value for name, value in values.items() if name not in derived}


def stale(current: Item, rev_no: int | None) -> ConflictError:
    """The error for a change that was meant for an earlier revision."""
    return ConflictError(
        f"item {current.id} has changed since it was read: it is at revision {current.rev_no}, not "
        f"{rev_no}. " + for_programs("Read", "Export") + " it again, and repeat your change",
        operation="UpdateItem",
        item_id=current.id,
    )


def gone(item_id: str) -> NotFoundError:
    """The error for a change to an item that a search did not find."""
    message = f"item {item_id} has been deleted, or this user cannot see it"
    return NotFoundError(message, item_id=item_id)


class Edits:
    """Works out what each update of one call has to send."""

    def __init__(self, scope: Scope, notices: Notices, exclude_unset: bool) -> None:
        self._scope, self._notices, self._exclude_unset = scope, notices, exclude_unset
        self._stored = _StoredItems(scope)

    async def check(
        self, old: Any, new: Any, rev_no: int | None
    ) -> Callable[[], Awaitable[Encoded]]:
        """Check an update, and give a function for its `item` object.

        An instance of the caller's class with nothing to compare it to costs that function a read.
        """
        item_id, with_schema = id_of(old), self._scope.with_schema
        new = old if new is None and is_typed(old) else new
        if not is_typed(new):
            return await self.check_mapping(old, new, rev_no)
        if (other := own(new, "id")) not in (None, "", item_id):
            raise ValidationError(f"the new values belong to item {other}, not to {item_id}")
        if old is new or not (isinstance(old, Item) or is_typed(old)):
            await with_schema(lambda schema: self._binding(new, schema).check(new))
            read = self._stored.expect(item_id, lookup_depth(type(new)))
            return partial(self._against_stored, read, new, rev_no)
        item = await with_schema(partial(self._encode, item_id, old, new))
        if isinstance(old, Item):
            await with_schema(partial(self._notices.add_derived, new, old))
        elif await with_schema(lambda schema: any(derived_sources(new, schema))):
            return partial(self._noting_derived, self._stored.expect(item_id, 0), new, item)
        return partial(settle, item)

    async def check_mapping(
        self, old: object, values: Any, rev_no: int | None
    ) -> Callable[[], Awaitable[Encoded]]:
        """`check` for a mapping. Without the item, a date or a time costs the function a read.

        Args:
            old: The item, or anything that gives its id.
            rev_no: The revision that the write is meant for. None if it is forced.
        """
        with_schema = self._scope.with_schema
        if isinstance(old, Item):
            return partial(settle, await with_schema(partial(_encode_over, old, values, rev_no)))
        item = await with_schema(lambda schema: schema.encode(values))
        if not await with_schema(partial(_may_be_passed_back, values, item)):
            return partial(settle, item or None)
        read = self._stored.expect(id_of(old), 0)

        async def over_stored() -> Encoded:
            try:
                stored = await read()
            except (NotFoundError, PermissionDeniedError):  # the write may still be allowed
                return item
            return await with_schema(partial(_encode_over, stored, values, rev_no))

        return over_stored

    async def _against_stored(
        self, read: Callable[[], Awaitable[Item]], new: Any, rev_no: int | None
    ) -> Encoded:
        current = await read()
        if rev_no not in (None, current.rev_no):
            raise stale(current, rev_no)
        (old,) = await as_models(self._scope, [current], type(new))
        item = await self._scope.with_schema(partial(self._encode, current.id, old, new))
        return await self._noting_derived(partial(settle, current), new, item)

    async def _noting_derived(
        self, read: Callable[[], Awaitable[Item]], new: Any, item: Encoded
    ) -> Encoded:
        await self._scope.with_schema(partial(self._notices.add_derived, new, await read()))
        return item

    def _encode(self, item_id: str, old: Any, new: Any, schema: Schema) -> Encoded:
        before = old if isinstance(old, Item) else Binding(type(old), schema).values(old)
        binding = self._binding(new, schema)
        changes = binding.changes(new, before)
        # An empty attribute says nothing about a field that was not fetched.
        item = schema.encode({n: v for n, v in changes.items() if n in before or v not in _EMPTY})
        self._notices.add_unset(item_id, binding.unset(new), item, before)
        return item or None

    def _binding(self, instance: Any, schema: Schema) -> Binding[Any]:
        return Binding(type(instance), schema, exclude_unset=self._exclude_unset)


class _StoredItems:
    """Reads an item when it is first needed, and with it those that will be needed next."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._lock = asyncio.Lock()
        self._expected: defaultdict[int, dict[str, None]] = defaultdict(dict)
        self._found: dict[str, Item | None] = {}

    def expect(self, item_id: str, depth: int) -> Callable[[], Awaitable[Item]]:
        """A function that gives the item once, with so many levels of lookups."""
        self._expected[depth][item_id] = None
        return partial(self._take, item_id, depth)

    async def _take(self, item_id: str, depth: int) -> Item:
        async with self._lock:
            if item_id not in self._found:
                await self._read(item_id, depth)
        if item := self._found.pop(item_id):
            return item
        raise gone(item_id)

    async def _read(self, item_id: str, depth: int) -> None:
        expected = self._expected[depth]
        del expected[item_id]  # if the read fails, it fails for this item alone
        others = [*islice(expected, _READ_AT_ONCE - 1)]
        ids, levels = [item_id, *others], depth or None
        found: list[Item] = await get_many(
            self._scope, ids, missing="skip", include_lookups_limit=levels
        )
        self._found |= dict.fromkeys(ids) | {item.id: item for item in found}
        for other in others:
            del expected[other]

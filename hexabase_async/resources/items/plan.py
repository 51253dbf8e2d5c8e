"""Deciding what each row needs, a create, an update or nothing, before anything is written."""

from __future__ import annotations

import pickle
from array import array
from collections.abc import (
    AsyncGenerator,
    AsyncIterable,
    AsyncIterator,
    Callable,
    Iterator,
    Sequence,
)
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import partial
from typing import IO, Any, Generic, NamedTuple, TypeAlias, TypeVar

from attrs import frozen

from ...core.tasks import share_loop
from ...errors import HexabaseError, PartialFailureError, ValidationError
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models.fields import Field, ItemRef, UserRef
from ...models.items import Item
from ..base import Values
from .bulk_run import BulkRun, Job
from .claims import claimed
from .create import Creator, writable
from .edits import gone, stale
from .ledger import WriteKind
from .update import send_update
from .upsert import InputRow, key_fields, look_up, read_row

T = TypeVar("T")


class MatchedRows(NamedTuple):
    """A batch of rows, and for each one the items that have its key in `fields`."""

    fields: list[Field]
    rows: Sequence[InputRow]
    found: Sequence[list[Item]]


ReadRow: TypeAlias = Callable[[list[Field], Any, Schema], InputRow]
Compare: TypeAlias = Callable[[Values, Item | None, Schema], Values]


class Step(NamedTuple):
    """What one row needs. `error` with an `item` is raised after the write."""

    action: WriteKind
    id: str | None = None
    item: Values | None = None
    rev_no: int | None = None
    error: HexabaseError | None = None


class KeptBatches(Generic[T]):
    """Batches that are kept for later, in a temporary file if there is one."""

    def __init__(self, file: IO[bytes] | None) -> None:
        self._file = file
        self._kept: list[Any] = []

    def add(self, batch: list[T]) -> None:
        """Keep one more."""
        if self._file is None:
            self._kept.append(batch)
        else:
            self._kept.append(self._file.seek(0, 2))
            pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[list[T]]:
        for kept in self._kept:
            if self._file is None:
                yield kept
            else:
                self._file.seek(kept)
                yield pickle.load(self._file)


def differences(values: Values, item: Item | None, schema: Schema) -> Values:
    """The values that differ from an item, or all of them if there is none."""
    if item is None:
        return values
    return {n: value for n, value in values.items() if not schema.unchanged(n, value, item)}


def _unwritable(values: Values, schema: Schema) -> dict[str, str]:
    """The reason for each value that a row can show but that a write cannot carry."""
    reasons = {}
    for name, value in values.items():
        codec = codec_of(schema.field(name))
        if codec.read_only or codec.refers_to in (UserRef, ItemRef):
            try:
                schema.encode({name: value})
            except ValidationError as error:
                reasons[name] = str(error)
    return reasons


@frozen
class WritePolicy:
    """How a plan's rows are compared and written.

    Attributes:
        creator: Creates the rows that match no item. None if every row has an id.
        extras: What every update carries besides its values.
        force: Ignore the rows' revisions.
        compare: `differences`, or a stand-in that knows the form of the rows.
        reports_unwritable: A change to a value that rows show but that cannot be written is an
            error of its row alone.
    """

    creator: Creator | None
    extras: Values
    force: bool = False
    compare: Compare = differences
    reports_unwritable: bool = False


class WritePlan:
    """A job for each row, in order. It can be iterated more than once."""

    def __init__(self, run: BulkRun, writer: WritePolicy, steps: KeptBatches[Step]) -> None:
        self._run, self._writer, self._steps = run, writer, steps
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Job]:
        for index, step in enumerate(step for batch in self._steps for step in batch):
            send = None if step.item is None else partial(self._send, step)
            yield Job(step.action, step.id, send, step.error, self._run.line(index))

    async def add(self, matches: MatchedRows) -> list[Step]:
        """Plan the next rows, and give their steps."""
        fields, rows, found = matches
        steps = []
        for index, (row, items) in enumerate(zip(rows, found, strict=True), self._size):
            with self._run.refusing(index):
                steps.append(
                    await self._run.scope.with_schema(partial(self._step, fields, row, items))
                )
            await share_loop(index)
        self._steps.add(steps)
        self._size += len(steps)
        return steps

    def _step(self, fields: list[Field], row: InputRow, items: list[Item], schema: Schema) -> Step:
        if len(items) > 1:
            ids = ", ".join(item.id for item in items[:5])
            raise ValidationError(
                f"its key is ambiguous: {len(items)} items have it ({ids}). Add a field to the "
                "key, or match by i_id"
            )
        if items:
            return self._update(row, items[0], schema)
        if row.id and not fields:
            return Step("update", row.id, error=gone(row.id))
        if any(codec_of(field).is_serial for field in fields):
            raise ValidationError(
                "no item has its key, and only the server assigns autonums. Correct the key, or "
                "create this row separately, without it"
            )
        if self._writer.creator is None:
            raise ValidationError(
                "its i_id is empty. To create such rows, use upsert_many(rows, key='i_id')"
            )
        values = self._writer.compare(row.values, None, schema)
        return Step("create", item=self._encoded(values, row, None, schema))

    def _update(self, row: InputRow, item: Item, schema: Schema) -> Step:
        read_at = self._revision(row, item)
        if isinstance(row.values, Item) and read_at == item.rev_no:
            return Step("skip", item.id)
        changes = self._changes(row, item, schema)
        if not changes:
            return Step("skip", item.id)
        if read_at not in (None, item.rev_no):
            return Step("update", item.id, error=stale(item, read_at))
        error: HexabaseError | None = None
        if self._writer.reports_unwritable and (left := _unwritable(changes, schema)):
            changes = {name: value for name, value in changes.items() if name not in left}
            kind = PartialFailureError if changes else ValidationError
            saved = "the other cells were saved, but " if changes else ""
            error = kind(saved + "; ".join(left.values()), item_id=item.id)
        # Encoded only now: what is unchanged need not be writable.
        encoded = self._encoded(changes, row, item, schema) or None
        return Step("update", item.id, encoded, item.rev_no, error)

    def _revision(self, row: InputRow, item: Item) -> int | None:
        """The revision that a row is meant for, or None if it is for any."""
        return row.rev_no if row.id == item.id and not self._writer.force else None

    def _changes(self, row: InputRow, item: Item, schema: Schema) -> Values:
        """The values of a row that are to be written to its item."""
        return self._writer.compare(writable(row.values, schema), item, schema)

    def _encoded(self, changes: Values, row: InputRow, item: Item | None, schema: Schema) -> Values:
        """What `_send` needs in order to write a row's changes to its item, or to a new one."""
        if item is None and self._writer.creator:
            return self._writer.creator.encoded(changes, schema)
        return schema.encode(changes)

    async def _send(self, step: Step, job: Job) -> None:
        writer, item = self._writer, step.item or {}
        if step.id:
            meant = {"is_force_update": True} if writer.force else {"rev_no": step.rev_no}
            await send_update(self._run.scope, step.id, {**writer.extras, **meant, "item": item})
        elif writer.creator:
            job.id, _ = await writer.creator.send(item)


@asynccontextmanager
async def matched(
    run: BulkRun,
    batches: AsyncIterable[Sequence[Any]],
    key: str | Sequence[str] | None,
    file: IO[bytes] | None,
    read: ReadRow = read_row,
) -> AsyncIterator[AsyncIterator[MatchedRows]]:
    """The rows with their items. Until the block ends, no other upsert takes their keys.

    Args:
        key: None to match no row, key fields, or `i_id`.
        file: Where the rows wait until all keys are read, if not in memory.
        read: `read_row`, or a stand-in that knows the form of the rows.
    """
    fields, keyed = list[Field](), KeptBatches[InputRow](file)

    async def unmatched() -> AsyncGenerator[MatchedRows]:
        async for batch in batches:
            yield MatchedRows([], [InputRow(v, None, None, None) for v in batch], [[]] * len(batch))

    async def looked_up() -> AsyncGenerator[MatchedRows]:
        for rows in keyed:
            yield MatchedRows(fields, rows, await look_up(run.scope, fields, rows))

    async with AsyncExitStack() as stack:
        if key is not None:
            fields = await run.scope.with_schema(partial(key_fields, key))
            keys = await _read_keys(run, fields, batches, keyed, read)
            if fields:
                await stack.enter_async_context(claimed(run.scope, fields, keys))
        yield await stack.enter_async_context(aclosing(unmatched() if key is None else looked_up()))


async def _read_keys(
    run: BulkRun,
    fields: list[Field],
    batches: AsyncIterable[Sequence[Any]],
    keyed: KeptBatches[InputRow],
    read: ReadRow,
) -> Sequence[int]:
    """Put every row in `keyed`, and give their keys. Refuses a key that comes twice."""
    keys, seen, unedited = array("Q"), set[int | None](), set[int | None]()
    try:
        async for batch in batches:
            rows = []
            for given in batch:
                with run.refusing(len(keys)):
                    row = await run.scope.with_schema(partial(read, fields, given))
                    is_repeated = row.key in seen or (row.key in unedited and not row.is_unedited)
                    if row.key is not None and is_repeated:
                        first = run.place(keys.index(row.key))
                        raise ValidationError(f"its key is also that of {first}")
                rows.append(row)
                (unedited if row.is_unedited else seen).add(row.key)
                keys.append(row.key or 0)
                await share_loop(len(keys))
            keyed.add(rows)
    finally:
        seen.clear()  # a traceback would keep it
    return keys

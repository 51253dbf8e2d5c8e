"""The steps from a file to a plan: typed rows, their items, the checks, and each row's write."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager
from typing import IO, Any, cast

from ....core.tasks import in_thread
from ....errors import NotFoundError
from ....formats.table.sheet import NumberedRows
from ....models._schema import Schema
from ....models.bulk import BulkResult
from ....models.csv import CsvContents, CsvImportResult, CsvRow
from ....models.items import Item
from ....transfers.spool import Spool
from ...base import Values
from ...items.bulk_run import BulkRun
from ...items.create import Creator
from ...items.lookup_keys import LookupKeys
from ...items.plan import KeptBatches, MatchedRows, Step, WritePlan, WritePolicy, matched
from ...items.upsert import key_fields

IN_MEMORY = 4 * 2**20  # bytes of a file's rows, before they go to the disk


class FilePlan(WritePlan, ABC):
    """The plan for a table or a backup. Its rows wait in the temporary file `waiting`."""

    def __init__(
        self,
        run: BulkRun,
        sender: Creator,
        schema: Schema,
        key: str | Sequence[str] | None,
        options: Mapping[str, Any],
        waiting: IO[bytes],
    ) -> None:
        super().__init__(
            run, WritePolicy(sender, {}, compare=self._differences), KeptBatches(waiting)
        )
        self._sender, self._schema, self._key = sender, schema, key
        self._options, self._waiting = options, waiting
        fields = () if key is None else schema.or_refuse(key_fields, key)
        self._key_names = [field.display_id for field in fields]  # none for `i_id`

    @asynccontextmanager
    async def filled(
        self, spool: Spool, previews: KeptBatches[CsvRow] | None
    ) -> AsyncIterator[None]:
        """Read, check and plan every row. Until the block ends, no other upsert takes its keys."""
        run = self._run
        lookups = await LookupKeys.of(run.scope, self._options.get("lookups"))
        unread = await self._open(spool, lookups.as_keys(self._schema))
        cast(CsvImportResult, run.result).left_alone = self.contents().left_alone
        async with (
            aclosing(self._typed_rows(unread, lookups)) as rows,
            self._explaining(unread),
            matched(run, rows, self._key, self._waiting) as found,
            aclosing(self._checked(found)) as batches,
        ):
            async for batch in batches:
                steps = await self.add(batch)
                if previews is not None:
                    previews.add([*self._previews(batch, steps)])
            lookups.require_columns(self.contents().columns.values())
            await self._finish()
            yield

    async def write(self) -> BulkResult:
        """Carry the plan out."""
        return await self._run.send(self)

    @abstractmethod
    def contents(self) -> CsvContents:
        """A preview, but for its rows."""

    @abstractmethod
    async def _open(self, spool: Spool, as_read: Schema) -> Iterator[NumberedRows]:
        """The typed rows. The iterator blocks, and raises at its end with all that is wrong.

        Args:
            as_read: The schema, in which a lookup that is given by a key has that key's type.
        """

    @abstractmethod
    def _refuse(self, line: int, name: str, reason: str) -> None:
        """Note a problem with one field of a row."""

    @abstractmethod
    def _checked(self, found: AsyncIterator[MatchedRows]) -> AsyncGenerator[MatchedRows]:
        """The rows, held against their items and ready to be planned."""

    @abstractmethod
    def _differences(self, values: Values, item: Item | None, schema: Schema) -> Values:
        """The values that differ from an item, or all of them if there is none."""

    @abstractmethod
    async def _finish(self) -> None:
        """Make the checks that need the whole file, and raise with all that was found."""

    @asynccontextmanager
    async def _explaining(self, unread: Iterator[NumberedRows]) -> AsyncIterator[None]:
        """Replace the plan's refusal of a row by a better one, if there is one."""
        yield

    def _shown(self, values: Values) -> Values:
        """A row's values for a preview."""
        return values

    def _next_lines(self, count: int) -> Sequence[int]:
        """The lines of the rows that are planned next."""
        return self._run.lines[len(self) : len(self) + count]

    async def _typed_rows(
        self, unread: Iterator[NumberedRows], lookups: LookupKeys
    ) -> AsyncGenerator[Sequence[Values]]:
        while batch := await in_thread(next, unread, None):
            rows, wrong = await lookups.resolve([values for _, values in batch])
            for index, name, reason in wrong:
                self._refuse(batch[index][0], name, reason)
            if not wrong:
                self._run.lines.extend(line for line, _ in batch)
                yield rows
        self._run.has_all = True

    def _previews(self, batch: MatchedRows, steps: list[Step]) -> Iterator[CsvRow]:
        lines = self._run.lines[len(self) - len(steps) : len(self)]
        for line, row, items, step in zip(lines, batch.rows, batch.found, steps, strict=True):
            action: Any = step.action
            if step.error:
                action = "missing" if isinstance(step.error, NotFoundError) else "conflict"
            changes = tuple(self._differences(row.values, items[0], self._schema)) if items else ()
            values = self._shown(row.values)
            yield CsvRow(line=line, values=values, action=action, id=step.id, changes=changes)

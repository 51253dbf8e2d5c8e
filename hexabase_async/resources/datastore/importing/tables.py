"""The plan for a CSV file or a workbook."""

from __future__ import annotations

from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from ...._messages import Message, option
from ....core.tasks import in_thread
from ....errors import ValidationError
from ....formats.cells.special import ITEM_ID, REVISION
from ....formats.table.sheet import NumberedRows
from ....models._schema import Schema
from ....models.csv import CsvContents
from ....models.items import Item
from ....transfers.spool import Spool
from ...base import Values
from ...items.plan import MatchedRows
from ...items.query import find_by_id
from ...items.upsert import InputRow
from .file_plan import FilePlan
from .sources import open_sheet
from .table_checks import StoredCheck


class TablePlan(FilePlan):
    """Each row is one create or one update, unless a spreadsheet seems to have damaged it."""

    def contents(self) -> CsvContents:
        sheet = self._sheet
        read = {column.header: field.display_id for column, field in sheet.read.items()}
        return CsvContents(
            rows=(),
            columns={header: read[header] for header in read if header not in sheet.left_alone},
            left_alone=sheet.left_alone,
            header_line=sheet.grid.head.line,
            encoding=None if self._is_text else sheet.grid.encoding(),
        )

    async def _open(self, spool: Spool, as_read: Schema) -> Iterator[NumberedRows]:
        options: Any = self._options
        keys = self._key_names or ([] if self._key is None else [ITEM_ID])
        self._is_text = spool.is_text
        self._sheet = await in_thread(
            partial(open_sheet, spool, as_read, options, keys, csv_only=options["csv_only"])
        )
        self._check = StoredCheck(
            self._run.scope, self._schema, self._sheet, self._key_names, options
        )
        return self._sheet.rows()

    def _refuse(self, line: int, name: str, reason: str) -> None:
        self._sheet.problems.add(line, f"{self._check.columns[name].at(line)}: " + reason)

    async def _checked(self, found: AsyncIterator[MatchedRows]) -> AsyncGenerator[MatchedRows]:
        async for batch in found:
            lines = self._next_lines(len(batch.rows))
            if self._key is not None:
                await self._check.inspect(lines, batch)
            elif self._sheet.special(ITEM_ID) or self._sheet.special(REVISION):
                await self._refuse_doubles(lines, batch.rows)
                rows = [r._replace(values=self._sheet.without_ids(r.values)) for r in batch.rows]
                batch = batch._replace(rows=rows)
            yield batch

    def _differences(self, values: Values, item: Item | None, schema: Schema) -> Values:
        return self._check.edits(values, item, schema)

    async def _finish(self) -> None:
        await in_thread(self._check.finish, (job.id for job in self))

    @asynccontextmanager
    async def _explaining(self, unread: Iterator[NumberedRows]) -> AsyncIterator[None]:
        """A row with an empty key may be a total, which shows only at the end of the file."""
        try:
            yield
        except ValidationError:
            if self._run.refused is not None:
                await in_thread(deque, unread, 0)
                if self._run.line(self._run.refused) in self._sheet.doubts.rows:
                    self._sheet.doubts.refuse_rows()
            raise

    async def _refuse_doubles(self, lines: Sequence[int], rows: Sequence[InputRow]) -> None:
        """With no key, refuse rows that were exported from this datastore and are still in it."""
        if (column := self._sheet.special(ITEM_ID)) is None:
            return
        ids = [row.values[ITEM_ID] for row in rows]
        found = await find_by_id(self._run.scope, list(filter(None, ids)))
        for line, item_id in zip(lines, ids, strict=True):
            if item_id in found:
                reason = Message(
                    "this item is in the datastore, and an import with no key would create it "
                    "again",
                    advice=Message("Give ", option("key", ITEM_ID), " to update it, or ")
                    + (column.omission + " to make a copy"),
                )
                self._refuse(line, ITEM_ID, reason)
                self._sheet.problems.check()

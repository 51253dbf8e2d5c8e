"""The two calls on a file: open it, fill its plan, and then write or show that."""

from __future__ import annotations

import os
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import Any, TypeAlias, cast

from attrs import evolve, frozen

from ....core.callbacks import require_callback, run_callback
from ....core.tasks import in_thread
from ....formats.options import CsvOptions, check_options
from ....models.csv import CsvContents, CsvImportResult, CsvRow
from ....transfers.spool import open_spool
from ....transfers.text_files import CsvSource
from ...base import Scope, refuse_unknown
from ...items.bulk_run import running
from ...items.create import CONFIRM_SECONDS, creator
from ...items.plan import KeptBatches
from .backups import RestorePlan
from .file_plan import IN_MEMORY, FilePlan
from .options import CsvImportOptions
from .sources import is_backup
from .tables import TablePlan

OnRows: TypeAlias = Callable[[Sequence[CsvRow]], object]


@frozen
class FileImport:
    """One call that imports a file, or previews that.

    Attributes:
        name: The method, for messages.
        csv_only: The file is read as CSV, whatever it begins with.
    """

    scope: Scope
    name: str
    source: CsvSource
    key: str | Sequence[str] | None
    attachments: str | os.PathLike[str] | None = None
    idempotent: bool = False
    confirm_within: float = CONFIRM_SECONDS
    csv_only: bool = False

    async def write(self, options: CsvImportOptions) -> CsvImportResult:
        """Write the rows. An exception gets a `result` even if it comes before the run."""
        try:
            refuse_unknown(options, CsvImportOptions)
            async with self._planned(options, None) as plan:
                return cast(CsvImportResult, await plan.write())
        except BaseException as error:
            vars(error).setdefault("result", options.get("into") or CsvImportResult())
            raise

    async def preview(self, options: CsvOptions, on_rows: OnRows | None = None) -> CsvContents:
        """What `write` would do with each row, after every check that it makes."""
        refuse_unknown(options, CsvOptions)
        require_callback(on_rows, "on_rows")
        rows: list[CsvRow] = []
        with SpooledTemporaryFile(IN_MEMORY) as file:
            previews = KeptBatches[CsvRow](file if on_rows else None)
            async with self._planned(options, previews) as plan:
                for batch in previews:
                    if on_rows:
                        await run_callback(on_rows, batch)
                    else:
                        rows += batch
                return evolve(plan.contents(), rows=tuple(rows))

    @asynccontextmanager
    async def _planned(
        self, given: Mapping[str, Any], previews: KeptBatches[CsvRow] | None
    ) -> AsyncIterator[FilePlan]:
        """The plan for a file that has passed every check."""
        check_options(given)
        options = {**given, "attachments": self.attachments, "csv_only": self.csv_only}
        async with (
            open_spool(self.source) as spool,
            running(self.scope, self.name, cast(Any, {**given}), result=CsvImportResult) as run,
        ):
            restores = not self.csv_only and await in_thread(is_backup, spool, self.attachments)
            sender = await creator(
                run.scope,
                {},
                reserving=self.idempotent,
                confirm_within=self.confirm_within,
                return_row=restores,  # which shows the status
            )
            kind, schema = RestorePlan if restores else TablePlan, await run.scope.schema()
            with SpooledTemporaryFile(IN_MEMORY) as waiting:
                plan = kind(run, sender, schema, self.key, options, waiting)
                async with plan.filled(spool, previews):
                    yield plan

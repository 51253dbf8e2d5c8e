"""The `import` command."""

from __future__ import annotations

import asyncio
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import IO, Any

import click
from attrs import Factory, define

from .._messages import message_of
from ..client import AsyncHexabase
from ..errors import BulkError, ConflictError
from ..formats.jsonl.writer import json_lines
from ..formats.table.column_names import ID_COLUMNS
from ..models.bulk import BulkResult
from ..models.csv import CsvImportResult, CsvRow
from ..resources.datastore.handle import AsyncDatastore
from .options import pairs, timezone
from .running import Interrupted, with_client
from .terminal import Stdout, progress_bar, say
from .wording import respell

_PLANS = {
    "create": "Would be created",
    "update": "Would be updated",
    "skip": "Would be skipped, as unchanged",
    "conflict": "Would fail, because of a conflict with a later change",
    "missing": "Would fail, because the item is gone",
}
_OUTCOMES = {
    "succeeded": "Written",
    "partial": "Written, with an error",
    "unknown": "Perhaps written, so check first",
    "failed": "Not written",
    "unsent": "Not sent",
}


@click.command("import")
@click.argument("app")
@click.argument("datastore")
@click.argument("file")
@click.option(
    "--key",
    multiple=True,
    metavar="FIELD",
    help="Update the item that has the row's value here, if one does. Repeat for a compound key. "
    "Use i_id for a file from export --ids.",
)
@click.option(
    "--dry-run",
    is_flag=True,
    help="Print the rows as JSON Lines, and write nothing. With --key, say what each row would do.",
)
@click.option(
    "--lookup",
    "lookups",
    multiple=True,
    metavar="FIELD=KEY",
    callback=pairs,
    help="Fill a lookup by a field of its target, such as Customer=Code.",
)
@click.option("--attachments", metavar="DIR", help="The folder with a JSON Lines backup's files.")
@click.option(
    "--status-action",
    "status_actions",
    multiple=True,
    metavar="ACTION",
    help="For a backup, the action to run where several lead to one status.",
)
@click.option(
    "--idempotent",
    is_flag=True,
    help="Find out what became of a create whose reply is lost, for one more request a row.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--encoding", metavar="NAME", help="Such as cp932. By default it is detected.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 01/02/2026.")
@click.option(
    "--empty", multiple=True, metavar="TEXT", help="A cell that means no value, such as -."
)
@click.option(
    "--column",
    "renamed",
    type=(str, str),
    multiple=True,
    metavar="HEADER FIELD",
    help="Read a column into this field.",
)
@click.option("--skip", "skipped", multiple=True, metavar="HEADER", help="Leave a column out.")
@click.option(
    "--unknown-columns",
    type=click.Choice(["raise", "ignore"]),
    help="With ignore, leave out every column that names no field.",
)
@click.option(
    "--skip-line",
    "skip_lines",
    type=click.IntRange(1),
    multiple=True,
    metavar="N",
    help="Leave out the row that begins on line N.",
)
@click.option("--allow-totals", is_flag=True, help="Import a row that looks like a total.")
@click.option("--allow-footnotes", is_flag=True, help="Import a row that looks like a footnote.")
@click.option(
    "--allow-damaged", is_flag=True, help="Import a value that a spreadsheet seems to have changed."
)
@click.option(
    "--unescape/--no-unescape",
    default=None,
    help="Drop the apostrophe before a formula. By default, if the file looks like an export.",
)
def import_(
    app: str,
    datastore: str,
    file: str,
    dry_run: bool,
    idempotent: bool,
    renamed: tuple[tuple[str, str], ...],
    skipped: tuple[str, ...],
    unescape: bool | None,
    **given: Any,
) -> None:
    """Write the rows of a CSV, TSV, workbook or JSON Lines file.

    If FILE is -, it reads stdin. The whole file is checked before the first write. If a write fails
    or you interrupt it, every row's outcome is listed by its line.
    """
    # Unbuffered: at exit Python would wait for the lock of a buffer that a thread is reading.
    source: Any = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer) if file == "-" else file
    options = {name: value for name, value in given.items() if value not in (None, False, (), {})}
    options |= {"columns": {**dict(renamed), **dict.fromkeys(skipped)}, "unescape": unescape}

    if dry_run:
        with_client(lambda hx: _preview(hx.datastore(app, datastore), source, options))
    else:
        _Import(app, datastore, source, {**options, "idempotent": idempotent}).run()


async def _preview(
    target: AsyncDatastore, source: str | IO[bytes], options: dict[str, Any]
) -> None:
    order = dict.fromkeys([*ID_COLUMNS, *(field.display_id for field in await target.fields())])
    plans, indexes, zone = {action: _Lines() for action in _PLANS}, count(), timezone()

    def show(rows: Sequence[CsvRow]) -> None:
        for row in rows:
            plans[row.action or "create"].add(next(indexes), row.line)
        values = ({n: row.values[n] for n in order if n in row.values} for row in rows)
        Stdout().write(json_lines(values, zone))

    preview = await target.preview_import(source, on_rows=show, **options)
    _say_ignored(preview.left_alone, options["columns"])
    if "key" in options:
        _say_plans(plans)


def _say_plans(plans: Mapping[str, _Lines]) -> None:
    for action, lines in plans.items():
        if lines.count:
            say(f"{_PLANS[action]}: {lines}")
    create, update, skip, *failing = (lines.count for lines in plans.values())
    summary = f"{create:,} to create, {update:,} to update, {skip:,} unchanged"
    if any(failing):
        raise click.ClickException(f"{summary}, {sum(failing):,} would fail. Nothing was written")
    say(f"{summary}. Nothing was written")


def _say_ignored(left_alone: Mapping[str, str], columns: Mapping[str, str | None]) -> None:
    """Name the columns that are not imported, except those that --skip names."""
    skipped = {header for header, field in columns.items() if field is None}
    for header, reason in left_alone.items():
        if header not in skipped:
            say(f"Column {header!r} is ignored: {respell(reason)}")


@define
class _Import:
    """An import that says what became of every row, however it ends."""

    app: str
    datastore: str
    source: str | IO[bytes]
    options: dict[str, Any]
    result: CsvImportResult = Factory(CsvImportResult)
    is_stopping: bool = False

    def run(self) -> None:
        try:
            with_client(self._write, self._wind_down)
        except Interrupted as interruption:
            state = f": {_tally(self.result)}" if self._began else ". Nothing was written"
            raise Interrupted(interruption.number, f"interrupted{state}") from None
        done = Counter(entry.action for entry in self.result.succeeded)
        say(f"{done['create']:,} created, {done['update']:,} updated, {done['skip']:,} unchanged")

    @property
    def _began(self) -> bool:
        return self.result.done > len(self.result.unsent)

    def _wind_down(self) -> bool:
        # Cancelling would leave every write in flight with an unknown outcome.
        if self.result.total is not None:
            self.is_stopping = True
            say("Waiting for the writes in flight. Interrupt again to stop at once.")
        return self.is_stopping

    async def _write(self, hx: AsyncHexabase) -> None:
        def on_progress(running: BulkResult) -> None:
            show(running.done, running.total)
            if self.is_stopping:
                raise click.Abort

        try:
            with progress_bar("Importing") as show:
                await hx.datastore(self.app, self.datastore).import_file(
                    self.source, into=self.result, on_progress=on_progress, **self.options
                )
        except BulkError as error:
            if self.is_stopping:
                raise asyncio.CancelledError from None
            if error.stopped_because:
                say(f"It stopped because {respell(error.stopped_because)}.")
            raise click.ClickException(f"the import is incomplete: {_tally(self.result)}") from None
        finally:
            if self._began:
                self._say_outcomes()

    def _say_outcomes(self) -> None:
        _say_ignored(self.result.left_alone, self.options["columns"])
        for line in () if self.result.ok else _outcomes(self.result):
            say(line)


class _Lines:
    """Rows by the lines on which they begin, such as `lines 2-5, 9`. A range is of neighbours."""

    def __init__(self) -> None:
        self.count = 0
        self._ranges: list[tuple[int | None, int | None]] = []
        self._next = -1

    def add(self, index: int, line: int | None) -> None:
        """Take a row, by its position among all rows and its line."""
        first = self._ranges.pop()[0] if index == self._next else line
        self._ranges.append((first, line))
        self._next, self.count = index + 1, self.count + 1

    def __str__(self) -> str:
        ranges = (
            f"{first}" if first == last else f"{first}-{last}" for first, last in self._ranges
        )
        return f"line{'s' if self.count > 1 else ''} {', '.join(ranges)}"


def _outcomes(result: BulkResult) -> Iterator[str]:
    """A line for each outcome and reason, which together name every row."""
    for outcome, usual in _OUTCOMES.items():
        groups: dict[tuple[str, str], _Lines] = {}
        for entry in getattr(result, outcome):
            label = usual
            if outcome == "succeeded" and entry.action == "skip":
                label = "Unchanged"
            elif outcome == "failed" and isinstance(entry.error, ConflictError):
                label = "Not written, because of a conflict"
            reason = f" ({respell(message_of(entry.error))})" if entry.error else ""
            groups.setdefault((label, reason), _Lines()).add(entry.index, entry.line)
        for (label, reason), lines in groups.items():
            yield f"{label}: {lines}{reason}"


def _tally(result: BulkResult) -> str:
    """How many rows were written."""
    unchanged = sum(entry.action == "skip" for entry in result.succeeded)
    written = len(result.succeeded) + len(result.partial) - unchanged
    doubt = f", and perhaps {len(result.unknown):,} more" if result.unknown else ""
    rest = f"; {unchanged:,} unchanged" if unchanged else ""
    return f"{written:,} of {result.done:,} rows written{doubt}{rest}"

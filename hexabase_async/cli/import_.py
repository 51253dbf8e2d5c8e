"""The `import` command."""

from __future__ import annotations

import asyncio
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Literal

import click

from ..client import AsyncHexabase
from ..errors import BulkError
from ..formats.jsonl import json_lines
from ..formats.sheet import CsvOptions
from ..models._codecs import JAPAN
from ..models.bulk import BulkEntry, BulkResult
from ..models.csv import CsvImportResult
from .running import Interrupted, with_client
from .terminal import Stdout, progress_bar, say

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
    "keys",
    multiple=True,
    metavar="FIELD",
    help="Update the item that has the row's value here, if one does. Repeat for a compound key.",
)
@click.option("--dry-run", is_flag=True, help="Print the rows as JSON Lines, and write nothing.")
@click.option(
    "--idempotent",
    is_flag=True,
    help="Find out what became of a create whose reply is lost, for one more request a row.",
)
@click.option("--encoding", metavar="NAME", help="Such as cp932. By default it is detected.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 01/02/2026.")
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
    "--unescape/--no-unescape",
    default=None,
    help="Drop the apostrophe before a formula. By default, if the file looks like an export.",
)
def import_(
    app: str,
    datastore: str,
    file: str,
    keys: tuple[str, ...],
    dry_run: bool,
    idempotent: bool,
    encoding: str | None,
    decimal: Literal[".", ","] | None,
    date_order: Literal["dmy", "mdy"] | None,
    renamed: tuple[tuple[str, str], ...],
    skipped: tuple[str, ...],
    unescape: bool | None,
) -> None:
    """Create an item for each row of a CSV FILE, or of stdin if FILE is -.

    The whole file is checked before the first write. If a write fails or you interrupt it, every
    row's outcome is listed by its line.
    """
    source = sys.stdin.buffer.read() if file == "-" else file
    key = keys or None
    options = CsvOptions(
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        columns={**dict(renamed), **dict.fromkeys(skipped)},
        unescape=unescape,
    )

    async def read(hx: AsyncHexabase) -> list[dict[str, object]]:
        target = hx.datastore(app, datastore)
        contents = await target.read_csv(source, key=key, **options)
        _note_left_alone(contents.left_alone, skipped)
        names = [field.display_id for field in await target.fields()]
        return [{n: row.values[n] for n in names if n in row.values} for row in contents.rows]

    if dry_run:
        Stdout().write(json_lines(with_client(read), JAPAN))
        return

    result, stopping = CsvImportResult(), asyncio.Event()

    def wind_down() -> bool:
        # Cancelling would leave every write in flight with an unknown outcome.
        if result.total is not None:
            stopping.set()
            say("Waiting for the writes in flight. Interrupt again to stop at once.")
        return stopping.is_set()

    async def write(hx: AsyncHexabase) -> None:
        def on_progress(running: BulkResult) -> None:
            show(running.done, running.total)
            if stopping.is_set():
                raise click.Abort

        try:
            with progress_bar("Importing") as show:
                await hx.datastore(app, datastore).import_csv(
                    source,
                    key=key,
                    idempotent=idempotent,
                    into=result,
                    on_progress=on_progress,
                    **options,
                )
        except BulkError:
            if stopping.is_set():
                raise asyncio.CancelledError from None
            raise click.ClickException(f"the import is incomplete: {_tally(result)}") from None
        finally:
            _note_left_alone(result.left_alone if result.done else {}, skipped)
            for line in () if result.ok else _account(result):
                say(line)

    try:
        with_client(write, wind_down)
    except Interrupted as interruption:
        state = f": {_tally(result)}" if result.done else ". Nothing was written"
        raise Interrupted(interruption.number, f"interrupted{state}") from None
    counts = Counter(entry.action for entry in result.succeeded)
    say(f"{counts['create']:,} created, {counts['update']:,} updated, {counts['skip']:,} unchanged")


def _note_left_alone(columns: Mapping[str, str], skipped: Sequence[str]) -> None:
    for header, reason in columns.items():
        if header not in skipped:
            say(f"Column {header!r} is left alone: {reason}")


def _tally(result: BulkResult) -> str:
    written = len(result.succeeded) + len(result.partial)
    doubt = f", and perhaps {len(result.unknown):,} more" if result.unknown else ""
    return f"{written:,} of {result.done:,} rows written{doubt}"


def _account(result: BulkResult) -> Iterator[str]:
    """A line for each outcome and reason, which together name every row."""
    for outcome, label in _OUTCOMES.items():
        by_reason: dict[str, list[BulkEntry]] = {}
        for entry in getattr(result, outcome):
            by_reason.setdefault(f" ({entry.error})" if entry.error else "", []).append(entry)
        for reason, entries in by_reason.items():
            yield f"{label}: line{'s' if len(entries) > 1 else ''} {_ranges(entries)}{reason}"


def _ranges(entries: Sequence[BulkEntry]) -> str:
    """Such as `2-5, 9`. A range is of neighbouring rows, by the lines on which they begin."""
    ranges = []
    for _, run in groupby(enumerate(entries), lambda pair: pair[1].index - pair[0]):
        first, *rest = (entry.line for _, entry in run)
        ranges.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(ranges)

"""The `export` command."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from ..client import AsyncHexabase
from ..errors import DecodeError
from ..formats.encodings import codec_name
from ..formats.jsonl import json_lines
from ..models._codecs import JAPAN
from ..models.items import Item
from ..resources.datastore.handle import AsyncDatastore
from ..transfers.targets import FileTarget, atomic_output
from .running import with_client
from .terminal import Stdout, progress_bar, say


@click.command()
@click.argument("app")
@click.argument("datastore")
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE",
    help="Write here, not to stdout. The file changes only if all goes well.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "jsonl"]),
    help="By default csv, or jsonl if FILE ends in .jsonl or .ndjson.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    help="For CSV, such as cp932. By default UTF-8, with a BOM for Excel in a FILE.",
)
def export(app: str, datastore: str, output: str, form: str | None, encoding: str | None) -> None:
    """Write every item as CSV or JSON Lines."""
    form = form or ("jsonl" if output.lower().endswith((".jsonl", ".ndjson")) else "csv")
    encoding = None if encoding is None else codec_name(encoding)
    if form == "jsonl" and encoding not in (None, "utf-8"):
        raise click.UsageError("JSON Lines is always UTF-8; --encoding is for CSV.")
    target = Stdout() if output == "-" else output
    on_screen = isinstance(target, Stdout) and target.isatty()
    if on_screen or (output == "-" and encoding is None):
        encoding = "utf-8"

    async def write(hx: AsyncHexabase) -> int:
        source = hx.datastore(app, datastore)
        with progress_bar("Exporting", shown=not on_screen) as show:
            if form == "jsonl":
                return await _export_json_lines(source, target, show)
            return (await source.export_csv(target, encoding=encoding, on_progress=show)).rows

    count = with_client(write)
    if output != "-":
        say(f"Rows written to {output}: {count:,}")


async def _export_json_lines(
    source: AsyncDatastore, target: FileTarget, show: Callable[[int, int | None], None]
) -> int:
    count = 0
    async with source.search(include_lookups=True) as pager, atomic_output(target) as output:
        async for page in pager.pages():
            await output.write(json_lines([await _row(source, item) for item in page], JAPAN))
            show(count := count + len(page), page.total)
    return count


async def _row(source: AsyncDatastore, item: Item) -> dict[str, Any]:
    try:
        return {"i_id": item.id, "rev_no": item.rev_no, **item}
    except DecodeError:  # a search row cannot always tell a comma in a label from a list
        item = await source.details(item)
        return {"i_id": item.id, "rev_no": item.rev_no, **item}

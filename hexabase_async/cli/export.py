"""The `export` command."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import click

from .._messages import message_of
from ..client import AsyncHexabase
from ..formats.csv.encodings import codec_name
from ..formats.export_formats import BINARY, WRITERS, choose_format
from ..formats.options import Format
from ..formats.table.column_names import Headers
from ..models._data import Numbers
from .options import filter_of, where_option
from .running import patient_once_begun, with_client
from .terminal import Stdout, progress_bar, say
from .wording import respell


def _names(context: click.Context, option: click.Parameter, lists: Sequence[str]) -> list[str]:
    names = [name.strip() for listed in lists for name in listed.split(",")]
    if not all(names):
        raise click.BadParameter("give display ids with commas between them, such as Code,Total.")
    return names


@contextmanager
def _showing_warnings() -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    for warning in caught or ():
        assert isinstance(warning.message, Warning)
        say(f"Warning: {respell(message_of(warning.message))}")


@click.command()
@click.argument("app")
@click.argument("datastore")
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE",
    help="Write here, not to stdout. The file changes only if the export succeeds.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(WRITERS)),
    help="By default it follows the suffix of FILE. Otherwise it is csv.",
)
@where_option
@click.option(
    "--fields", multiple=True, metavar="A,B", callback=_names, help="The columns, by display id."
)
@click.option(
    "--order-by",
    multiple=True,
    metavar="A,-B",
    callback=_names,
    help="Sort by these fields. A minus sign means descending.",
)
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Write at most N items.")
@click.option(
    "--cursor",
    metavar="FILE",
    help="Write only the changes since the last successful run with this FILE.",
)
@click.option(
    "--ids", is_flag=True, help="Add i_id and rev_no, so that import --key i_id detects conflicts."
)
@click.option(
    "--attachments", metavar="DIR", help="Save the items' files here, for a JSON Lines backup."
)
@click.option(
    "--headers",
    type=click.Choice(["ids", "captions"]),
    default="ids",
    help="Head the columns with display ids (the default), or with the names that users see.",
)
@click.option(
    "--numbers",
    type=click.Choice(["auto", "float", "decimal"]),
    default="auto",
    help="For Parquet: the type of number columns. By default it follows the rows, or is "
    " float with --cursor.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    help="For CSV and TSV, such as cp932. By default UTF-8, with a BOM for Excel in a FILE.",
)
def export(
    app: str,
    datastore: str,
    output: str,
    form: str | None,
    conditions: tuple[str, ...],
    fields: list[str],
    order_by: list[str],
    limit: int | None,
    cursor: str | None,
    ids: bool,
    attachments: str | None,
    headers: Headers,
    numbers: Numbers,
    encoding: str | None,
) -> None:
    """Write items as CSV, TSV, a workbook, JSON Lines or Parquet."""
    with _showing_warnings():
        form = choose_format(output, form)
    encoding = None if encoding is None else codec_name(encoding)
    if form not in ("csv", "tsv") and encoding not in (None, "utf-8"):
        raise click.UsageError(f"{form} is always UTF-8; --encoding is for CSV and TSV.")
    target = Stdout() if output == "-" else output
    on_screen = isinstance(target, Stdout) and target.isatty()
    if on_screen and form in BINARY:
        raise click.UsageError(f"{form} is a binary format; give -o FILE.")
    if on_screen or (output == "-" and encoding is None):
        encoding = "utf-8"

    async def write(hx: AsyncHexabase) -> int:
        source = hx.datastore(app, datastore)
        with progress_bar("Exporting", shown=not on_screen) as show:
            result = await source.export(
                target,
                await filter_of(source, conditions),
                format=cast(Format, form),
                ids=ids,
                attachments=attachments,
                headers=headers,
                numbers=numbers,
                fields=fields or None,
                order_by=order_by,
                limit=limit,
                cursor_file=cursor,
                encoding=encoding,
                on_progress=patient_once_begun(hx, show),
            )
        return result.rows

    with _showing_warnings():
        count = with_client(write)
    if output != "-":
        say(f"Rows written to {output}: {count:,}")

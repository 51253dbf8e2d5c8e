"""The `backup` and `restore` commands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import click

from .._messages import Message
from ..client import AsyncHexabase
from ..errors import PartialFailureError
from ..models.backups import BackupResult, RestoreResult
from ..resources.items.create import CONFIRM_SECONDS
from .options import pairs
from .running import Interrupted, patient_once_begun, with_client
from .terminal import Stdout, inert, progress_bar, say
from .wording import respell


@click.command()
@click.argument("app")
@click.argument("folder")
@click.option("--schema-only", is_flag=True, help="Save the fields, but no items or files.")
@click.option(
    "--missing-files",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    help="With skip, go on without the files that the server refuses, and list them.",
)
def backup(app: str, folder: str, **options: Any) -> None:
    """Save every datastore of an application, with its fields and files.

    The backup that FOLDER holds is replaced only once the new one is whole.
    """

    async def save(hx: AsyncHexabase) -> BackupResult:
        with progress_bar("Backing up") as show:
            return await hx.backup(app, folder, on_progress=patient_once_begun(hx, show), **options)

    result = with_client(save)
    for file in result.missing_files:
        place = f"{file.datastore}.{file.field} of item {file.item_id}"
        say(f"Missing: file {file.name or file.file_id!r} in {place}")
    if options["schema_only"]:
        say(f"Datastores described in {folder}: {len(result.items):,}")
    else:
        say(f"Saved to {folder}: {_counted(result.items)}; files {result.files:,}")


def _lists(
    context: click.Context, option: click.Parameter, given: Sequence[str]
) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in given:
        [(name, value)] = pairs(context, option, [text]).items()
        found.setdefault(name, []).append(value)
    return found


@click.command()
@click.argument("folder")
@click.argument("app")
@click.option("--dry-run", is_flag=True, help="Check everything, and write nothing.")
@click.option(
    "--dangling",
    type=click.Choice(["raise", "clear"]),
    default="raise",
    help="With clear, leave out each option, user or lookup's item that is gone.",
)
@click.option("--journal", metavar="FILE", help="Keep the journal here, and not in FOLDER.")
@click.option(
    "--create-action",
    "create_actions",
    multiple=True,
    metavar="DATASTORE=ACTION",
    callback=pairs,
    help="The action that creates a datastore's items, where it has several.",
)
@click.option(
    "--status-action",
    "status_actions",
    multiple=True,
    metavar="DATASTORE=ACTION",
    callback=_lists,
    help="The action to run where several lead to one status.",
)
@click.option(
    "--confirm-within",
    type=click.FloatRange(0),
    default=CONFIRM_SECONDS,
    metavar="SECONDS",
    help="How long to wait for an item whose create had no reply. By default 15.",
)
def restore(folder: str, app: str, **options: Any) -> None:
    """Fill an application's empty datastores from a backup.

    It prints each autonum: the datastore, the field, the old value and the new one. If it fails or
    you interrupt it, run it again. It goes on where it stopped.
    """

    async def fill(hx: AsyncHexabase) -> RestoreResult:
        with progress_bar("Restoring") as show:
            return await hx.restore(folder, app, on_progress=show, **options)

    try:
        result = with_client(fill)
    except Interrupted as stop:
        raise Interrupted(stop.number, "interrupted. To finish, run it again") from None
    except PartialFailureError as error:
        for problem in error.problems[1:]:
            say(respell(Message(problem.message)))
        raise
    stdout = Stdout()
    for each in result.autonums():
        cells = (each.datastore, each.field, each.old or "", each.new or "")
        stdout.write(("\t".join(map(inert, cells)) + "\n").encode())
    for note in result.notes:
        say(note)
    say_cleared(result)
    if options["dry_run"]:
        say(f"To create: {_counted(result.created)}. Nothing was written")
    else:
        say(f"Created: {_counted(result.created)}")


def say_cleared(result: RestoreResult) -> None:
    """Tell of the values that a restore left out, if there are any."""
    if result.cleared:
        say(f"Values left out, because they point to nothing: {_counted(result.cleared)}")


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.items()) or "nothing"

"""The `sandbox` command."""

from __future__ import annotations

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from ..client import AsyncHexabase
from .backups import say_cleared
from .running import Interrupted, run
from .terminal import Stdout, progress_bar, say

if TYPE_CHECKING:
    from ..testing import Sandbox


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port on 127.0.0.1. By default, a free one.",
)
@click.option(
    "--from",
    "folder",
    metavar="FOLDER",
    help="Serve a copy of this backup, and no sample data. The folder is only read.",
)
def sandbox(port: int, folder: str | None) -> None:
    """Serve sample data or a backup on loopback, and print the variables that reach it."""
    with suppress(Interrupted):
        run(lambda: _serve(port, folder))


async def _serve(port: int, folder: str | None) -> None:
    from ..testing import Sandbox  # no other command needs the server

    server = Sandbox(port)
    try:
        server.start()
    except OSError as error:
        reason = error.strerror or error
        raise click.ClickException(f"cannot listen on port {port}: {reason}") from None
    with server:
        if folder is None:
            server.add_sample_data()
        else:
            await _copy(folder, server)
        settings = {"BASE_URL": server.url, "EMAIL": server.email, "PASSWORD": server.password}
        Stdout().write("".join(f"HEXABASE_{k}={v}\n" for k, v in settings.items()).encode())
        kill = "taskkill /F /PID" if sys.platform == "win32" else "kill"
        served = "sample data" if folder is None else f"a copy of {folder}"
        say(f"Serving {served}. Stop it with Ctrl-C, or with: {kill} {os.getpid()}")
        _release_stdout()
        await asyncio.Event().wait()


async def _copy(folder: str, server: Sandbox) -> None:
    """Make the backup's datastores, and restore its items into them."""
    try:
        tables = list(server.load(folder).values())
    except (OSError, ValueError) as error:
        raise click.ClickException(str(error)) from None
    if not tables:
        return
    async with AsyncHexabase(server.url, email=server.email, password=server.password) as hx:
        with TemporaryDirectory() as scratch, progress_bar("Restoring") as show:
            journal = Path(scratch, "journal.jsonl")
            result = await hx.restore(
                folder, tables[0].app_id, dangling="clear", journal=journal, on_progress=show
            )
    server.requests.clear()  # they hold a second copy of every item
    say_cleared(result)


def _release_stdout() -> None:
    """End the output, for which `$(hexabase-async sandbox &)` waits."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())

"""The `sandbox` command."""

from __future__ import annotations

import asyncio
import os
import sys
from contextlib import suppress

import click

from .running import Interrupted, run
from .terminal import Stdout, say


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port on 127.0.0.1. By default, a free one.",
)
def sandbox(port: int) -> None:
    """Serve sample data on loopback, and print the variables that reach it."""
    with suppress(Interrupted):
        run(lambda: _serve(port))


async def _serve(port: int) -> None:
    from ..testing import Sandbox  # no other command needs the server

    server = Sandbox(port)
    server.add_sample_data()
    try:
        server.start()
    except OSError as error:
        reason = error.strerror or error
        raise click.ClickException(f"cannot listen on port {port}: {reason}") from None
    with server:
        settings = {"BASE_URL": server.url, "EMAIL": server.email, "PASSWORD": server.password}
        Stdout().write("".join(f"HEXABASE_{k}={v}\n" for k, v in settings.items()).encode())
        kill = "taskkill /F /PID" if sys.platform == "win32" else "kill"
        say(f"Serving sample data. Stop it with Ctrl-C, or with: {kill} {os.getpid()}")
        _release_stdout()
        await asyncio.Event().wait()


def _release_stdout() -> None:
    """End the output, for which `$(hexabase-async sandbox &)` waits."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())

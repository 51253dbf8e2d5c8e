"""The `count` and `whoami` commands."""

from __future__ import annotations

import click

from ..client import AsyncHexabase
from .options import filter_of, where_option
from .running import with_client
from .terminal import Stdout, print_table


@click.command()
@click.argument("app")
@click.argument("datastore")
@where_option
def count(app: str, datastore: str, conditions: tuple[str, ...]) -> None:
    """Print the number of items that match."""

    async def ask(hx: AsyncHexabase) -> int:
        source = hx.datastore(app, datastore)
        return await source.count(await filter_of(source, conditions))

    Stdout().write(b"%d\n" % with_client(ask))


@click.command()
def whoami() -> None:
    """Print the user and the workspace that the other commands use."""

    async def ask(hx: AsyncHexabase) -> list[list[str]]:
        user = await hx.account.get()
        spaces = [space for space in await hx.workspaces.list() if space.id == user.workspace_id]
        return [
            ["user", user.name],
            ["email", user.email or ""],
            ["user id", user.id],
            ["workspace", spaces[0].name if spaces else ""],
            ["workspace id", user.workspace_id or ""],
            ["administrator", "yes" if user.is_admin else "no"],
        ]

    print_table(["NAME", "VALUE"], with_client(ask))

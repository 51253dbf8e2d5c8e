"""The `ls` and `models` commands."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from ..client import AsyncHexabase
from ..codegen import STYLES, generate_models
from ..models.fields import Field
from ..models.workspaces import Application, DatastoreInfo
from .running import with_client
from .terminal import Stdout, print_table


@click.command()
@click.argument("app", required=False)
@click.argument("datastore", required=False)
def ls(app: str | None, datastore: str | None) -> None:
    """List datastores, or one datastore's fields.

    With APP, list only its datastores. With DATASTORE too, list the fields.
    """
    if app is None or datastore is None:
        header = ["APP", "DATASTORE", "APP NAME", "DATASTORE NAME"]
        print_table(header, with_client(partial(_datastore_rows, app)))
        return
    rows = [
        [field.display_id, field.type, field.name, ", ".join(o.label for o in field.options)]
        for field in with_client(lambda hx: hx.datastore(app, datastore).fields())
    ]
    print_table(["FIELD", "TYPE", "NAME", "OPTIONS"], rows)


@click.command()
@click.argument("app")
@click.argument("datastores", metavar="[DATASTORE]...", nargs=-1)
@click.option(
    "--style",
    type=click.Choice(list(STYLES)),
    default="attrs",
    show_default=True,
    help="The kind of class to write.",
)
def models(app: str, datastores: tuple[str, ...], style: Any) -> None:
    """Print typed Python classes for APP's datastores."""

    async def schemas(hx: AsyncHexabase) -> dict[str, list[Field]]:
        names = datastores or map(_handle, await hx.applications.datastores(app))
        return {name: await hx.datastore(app, name).fields() for name in names}

    Stdout().write(generate_models(with_client(schemas), style=style).encode())


async def _datastore_rows(wanted: str | None, hx: AsyncHexabase) -> list[list[str]]:
    apps = await hx.applications.list()
    if wanted is not None:
        apps = [app for app in apps if wanted in (app.id, app.display_id)]
        if not apps:
            await hx.applications.datastores(wanted)  # for its error, which suggests a name
            raise click.ClickException(f"the workspace has no application {wanted!r}")
    rows = []
    for app in apps:
        found = await hx.applications.datastores(app)
        cells = [(_handle(datastore), datastore.name) for datastore in found] or [("", "")]
        rows += [[_handle(app), handle, app.name, name] for handle, name in cells]
    return rows


def _handle(listed: Application | DatastoreInfo) -> str:
    return listed.display_id or listed.id

"""The `doctor` command."""

from __future__ import annotations

import os
import platform
from collections import Counter

import click

from .. import __version__
from ..client import AsyncHexabase
from ..doctor.check import Finding
from ..doctor.examine import examine
from .running import with_client
from .terminal import Stdout, inert


@click.command(short_help="Test what this client assumes, on your tenant.")
@click.argument("app", required=False)
@click.argument("datastore", required=False)
@click.option("--write", is_flag=True, help="Also create test items in DATASTORE, and delete them.")
@click.option("--only", metavar="CHECK", multiple=True, help="Run just this check. Repeatable.")
@click.option("-q", "--quiet", is_flag=True, help="Print only the failures and the summary.")
def doctor(
    app: str | None, datastore: str | None, write: bool, only: tuple[str, ...], quiet: bool
) -> int:
    """Check the connection, the login, and what this client assumes of Hexabase.

    Without --write it changes no data. The report holds no credentials, addresses or item values,
    so you can paste it into a bug report. The exit status is 1 if a check fails.
    """
    if (app is None) != (datastore is None) or (write and app is None):
        raise click.UsageError(f"Give both APP and DATASTORE{' with --write' * write}.")
    tally = Counter[str]()

    def report(finding: Finding) -> None:
        if not (tally or quiet):
            _show(f"hexabase-async {__version__}, Python {platform.python_version()}", "")
        tally[finding.outcome] += 1
        if finding.outcome == "failed" or not quiet:
            _show(*_lines(finding))

    async def work(hx: AsyncHexabase) -> None:
        named = (app, datastore) if app and datastore else None
        workspace = os.environ.get("HEXABASE_WORKSPACE") or None
        await examine(hx, workspace, named, report, write=write, only=only)

    with_client(work, workspace=None)
    if tally["failed"] or not quiet:
        _show("")
    _show(", ".join(f"{tally[key]} {key}" for key in ("passed", "failed", "not testable")))
    return int(tally["failed"] > 0)


def _lines(finding: Finding) -> list[str]:
    check = f"{finding.name}: {finding.assumption}{finding.detail and f' ({finding.detail})'}"
    if finding.outcome != "failed":
        return [f"{finding.outcome:<14}{check}"]
    return [
        f"{'FAILED':<14}{check}",
        f"{'':<14}Affects: {finding.affects}",
        f"{'':<14}What to do: {finding.advice}",
    ]


def _show(*lines: str) -> None:
    Stdout().write("".join(f"{inert(line)}\n" for line in lines).encode())

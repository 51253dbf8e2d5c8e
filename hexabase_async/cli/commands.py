"""The group of commands, and the one place where a failure becomes a line and an exit status."""

from __future__ import annotations

import re
from collections.abc import Sequence

import click

from .. import __version__
from ..errors import HexabaseError
from .export import export
from .import_ import import_
from .running import Interrupted
from .sandbox import sandbox
from .schema import ls, models
from .terminal import say

_NAME = "hexabase-async"

# The library's advice names keyword arguments, which here are options and variables.
_SPELLINGS = {
    r"\bencoding=": "--encoding",
    r"\bdecimal=": "--decimal ",
    r"\bdate_order=": "--date-order ",
    r"\bcolumns=\{(.*?): \.\.\.\}, or None": r"--column \1 FIELD, or give --skip \1",
    r"\bworkspace=": "HEXABASE_WORKSPACE",
}


@click.group(
    commands=[sandbox, ls, export, import_, models],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def _group() -> None:
    """An unofficial command line for Hexabase.

    Set HEXABASE_BASE_URL, and either HEXABASE_EMAIL with HEXABASE_PASSWORD or HEXABASE_TOKEN.
    HEXABASE_WORKSPACE chooses a workspace. APP and DATASTORE are display ids, as `ls` shows them.
    """


def dispatch(arguments: Sequence[str] | None) -> int:
    """Run one command, and return its exit status."""
    status = 1
    try:
        return int(_group.main(arguments, _NAME, standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        message, status = error.format_message(), error.exit_code
        if isinstance(error, click.UsageError) and error.ctx:
            message += f" See '{error.ctx.command_path} --help'."
    except Interrupted as error:
        message, status = str(error), 128 + error.number
    except click.Abort:
        message, status = "interrupted", 130
    except HexabaseError as error:
        message = str(error)
        for pattern, spelling in _SPELLINGS.items():
            message = re.sub(pattern, spelling, message)
    except Exception as error:
        message = f"unexpected {type(error).__name__}: {error}"
    say(f"{_NAME}: {message}")
    return status

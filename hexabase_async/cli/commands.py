"""The group of commands, and the one place where a failure becomes a line and an exit status."""

from __future__ import annotations

from collections.abc import Sequence

import click

from .. import __version__
from ..errors import HexabaseError
from .backups import backup, restore
from .doctor import doctor
from .export import export
from .import_ import import_
from .options import shared_options
from .queries import count, whoami
from .running import Interrupted
from .sandbox import sandbox
from .schema import ls, models
from .terminal import say
from .wording import explain

_NAME = "hexabase-async"


@click.group(context_settings={"help_option_names": ["-h", "--help"]}, params=[*shared_options()])
@click.version_option(__version__)
def _group() -> None:
    """An unofficial command line for Hexabase.

    Set HEXABASE_BASE_URL, and either HEXABASE_EMAIL with HEXABASE_PASSWORD or HEXABASE_TOKEN.
    HEXABASE_WORKSPACE chooses a workspace. APP and DATASTORE are display ids, as `ls` shows them.
    """


_group.add_command(sandbox)
for _command in (ls, whoami, doctor, count, export, import_, backup, restore, models):
    _command.params += shared_options()
    _group.add_command(_command)
for _command in _group.commands.values():  # click would cut a summary off at the margin
    _command.short_help = _command.get_short_help_str(limit=200)


def dispatch(arguments: Sequence[str] | None) -> int:
    """Run one command, and return its exit status."""
    status = 1
    try:
        # On Windows, click would expand wildcards, ~ and variables, in a --where value too.
        ending = _group.main(arguments, _NAME, standalone_mode=False, windows_expand_args=False)
        return int(ending or 0)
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
        *problems, message = explain(error)
        for problem in problems:
            say(problem)
    except Exception as error:
        message = f"unexpected {type(error).__name__}: {error}"
    say(f"{_NAME}: {message}")
    return status

"""The library's messages in the words of the command line: flags for keyword arguments."""

from __future__ import annotations

import shlex
import sys

from .._messages import Argument, ForPrograms, Message, MessagePart, message_of
from ..errors import HexabaseError, ValidationError
from ..formats.table.refusals import MOST_PROBLEMS

# The arguments whose flag is not their own name.
_FLAGS = {
    "columns": "--column or --skip",
    "create_actions": "--create-action",
    "cursor_file": "--cursor",
    "lookups": "--lookup",
    "skip_lines": "--skip-line",
    "status_actions": "--status-action",
    "workspace": "HEXABASE_WORKSPACE",
}


def respell(message: str) -> str:
    """The message, with flags in place of keyword arguments."""
    return "".join(map(_words, Message(message).parts))


def explain(error: HexabaseError) -> list[str]:
    """A line for each problem in a file, and a last line for the failure as a whole."""
    is_list = isinstance(error, ValidationError) and error.status is None
    if not is_list or len(error.problems) < 2:
        return [respell(message_of(error))]
    more = "at least " if len(error.problems) >= MOST_PROBLEMS else ""
    lines = [respell(problem.message) for problem in error.problems]
    return [*lines, f"the file has {more}{len(lines)} problems. Nothing was written"]


def _words(part: MessagePart) -> str:
    if isinstance(part, ForPrograms):
        return respell(part.otherwise)
    return _flag(part) if isinstance(part, Argument) else str(part)


def _flag(argument: Argument) -> str:
    name, value = argument.name, argument.value
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if isinstance(value, dict):
        return " ".join(map(_column_flag, value, value.values()))
    if value is ... or isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-")
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {_quoted(str(each))}" for each in values)


def _column_flag(header: str, field: object) -> str:
    if field is None:
        return f"--skip {_quoted(header)}"
    return f"--column {_quoted(header)} {'FIELD' if field is ... else _quoted(str(field))}"


def _quoted(text: str) -> str:
    """One argument as it is typed in the system's shell. cmd.exe knows no single quotes."""
    quoted = shlex.quote(text)
    if sys.platform == "win32" and (quoted != text or "," in text or "@" in text):
        return '"' + text.replace('"', '""') + '"'
    return quoted

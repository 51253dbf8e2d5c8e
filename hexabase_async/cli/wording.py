"""The library's messages in the words of the command line: flags for keyword arguments."""

from __future__ import annotations

import ast
import re
import shlex
import sys

from .._messages import Argument, ForPrograms, Message, Part, message_of
from ..errors import HexabaseError, ValidationError
from ..formats.table.refusals import MOST_PROBLEMS

# The arguments whose flag is not their own name.
_FLAGS = {
    "columns": "--column or --skip",
    "cursor_file": "--cursor",
    "lookups": "--lookup",
    "skip_lines": "--skip-line",
    "status_actions": "--status-action",
    "workspace": "HEXABASE_WORKSPACE",
}
_OPTIONS = {
    **{
        name: "--" + name.replace("_", "-")
        for name in """
            allow_damaged allow_footnotes allow_totals attachments date_order decimal empty encoding
            fields format headers idempotent ids key limit order_by sheet timezone unescape where
        """.split()  # noqa: SIM905
    },
    "columns": "--column or --skip",
    "cursor_file": "--cursor",
    "skip_lines": "--skip-line",
    "status_actions": "--status-action",
    "workspace": "HEXABASE_WORKSPACE",
}
_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_LITERAL = rf"(?:{_TEXT}|True|False|\d+)"
# Quoted text is the user's own, so it is matched only to be passed over.
_ADVICE = re.compile(
    rf"(?<![\w=]){_TEXT}"
    rf"|\bcolumns=\{{(?P<header>{_TEXT}): (?P<field>None|\.\.\.|{_TEXT})\}}(?P<or_none>, or None)?"
    rf"|(?<![\w-])(?P<name>{'|'.join(_OPTIONS)})="
    rf"(?P<value>{_LITERAL}|\[{_LITERAL}(?:, {_LITERAL})*\])?"
)
# Advice that only a program can follow, and what an operator can do in its place.
_FOR_PROGRAMS = {
    r"\. The value as sent is in item\.raw": "",
    r", so this password is not sent again until you call auth\.login\(\)": "",
    r", or (?:use modify\(\)|allow more attempts with retry=Retry\(\.\.\.\))": "",
    r"Read it again(?=,? and re)": "Export it again",
    r"Call workspaces\.select\(.*reselect_workspace=True": "Run the command again",
    r"pass ca= or ": "",
    r"; use set_status\(\) or actions\.execute\(\)": "",
    r", which import_file reads": "",
    r"Read it as a frame, and pass that to upsert_many": "Convert it to CSV",
    r"(?<=Check )base_url": "HEXABASE_BASE_URL",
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


def _words(part: Part) -> str:
    if isinstance(part, ForPrograms):
        return respell(part.otherwise)
    return _flag(part) if isinstance(part, Argument) else _plain(part)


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


def _plain(message: str) -> str:
    for advice, replacement in _FOR_PROGRAMS.items():
        message = re.sub(advice, replacement, message)
    return _ADVICE.sub(_as_option, message)


def _as_option(found: re.Match[str]) -> str:
    if header := found["header"]:
        skip = f"--skip {_argument(header)}"
        if found["field"] == "None":
            return skip
        field = "FIELD" if found["field"] == "..." else _argument(found["field"])
        return f"--column {_argument(header)} {field}" + (
            f", or {skip}" if found["or_none"] else ""
        )
    if not found["name"]:
        return found[0]
    option, value = _OPTIONS[found["name"]], found["value"]
    if value in (None, "True", "False"):
        return option.replace("--", "--no-") if value == "False" else option
    return " ".join(f"{option} {_argument(each)}" for each in re.findall(_LITERAL, value))


def _argument(literal: str) -> str:
    try:
        return shlex.quote(str(ast.literal_eval(literal)))
    except (SyntaxError, ValueError):  # a long text, shortened in the middle of an escape
        return literal

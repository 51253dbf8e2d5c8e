"""The library's messages in the words of the command line: options for keyword arguments."""

from __future__ import annotations

import ast
import re
import shlex

from ..errors import HexabaseError, ValidationError

_OPTIONS = {
    **{
        name: "--" + name.replace("_", "-")
        for name in """
            allow_damaged allow_footnotes allow_totals attachments date_order decimal empty encoding
            fields format headers idempotent ids key limit order_by reselect_workspace sheet
            timezone unescape where
        """.split()  # noqa: SIM905
    },
    "columns": "--column or --skip",
    "cursor_file": "--cursor",
    "since": "--cursor",
    "skip_lines": "--skip-line",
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
_FOR_PROGRAMS = re.compile(
    r"\.? (?:The value as sent is in item\.raw|See \.result for every input)"
)


def respell(message: str) -> str:
    """The message, with options in place of keyword arguments."""
    return _ADVICE.sub(_as_option, _FOR_PROGRAMS.sub("", message))


def explain(error: HexabaseError) -> list[str]:
    """A line for each problem in a file, and a last line for the failure as a whole."""
    is_list = isinstance(error, ValidationError) and error.status is None
    if not is_list or len(error.problems) < 2:
        return [respell(str(error))]
    more = "at least " if len(error.problems) >= 100 else ""
    lines = [respell(problem.message) for problem in error.problems]
    return [*lines, f"the file has {more}{len(lines)} problems. Nothing was written"]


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

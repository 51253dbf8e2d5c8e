"""Keeping text from being run as a formula, in a way that can be undone."""

from __future__ import annotations

import re

# Apostrophes that are already there count, so that `=1` and `'=1` stay different.
_RISKY = re.compile(r"'*+(?:[\t\r\n]|\s*+[-=+@－＝＋＠])")
_WRAPPED = re.compile(r'="((?:[^"]|"")*+)"')


def unwrap(text: str) -> str:
    """The text of `="0312"`, which is how programs keep a spreadsheet from reading a number."""
    found = _WRAPPED.fullmatch(text)
    return found[1].replace('""', '"') if found else text


def is_risky(text: str) -> bool:
    """Whether `protect` would change the text."""
    return _RISKY.match(text) is not None


def protect(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet might run it."""
    return "'" + text if is_risky(text) else text


def unprotect(text: str) -> str:
    """The inverse of `protect`. Any other apostrophe stays."""
    return text[1:] if text.startswith("'") and is_risky(text) else text

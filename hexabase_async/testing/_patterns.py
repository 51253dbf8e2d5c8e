"""PCRE patterns, run by Python's `re`."""

import re

_TOKEN = re.compile(
    r"\\Q(?P<quoted>.*?)(?:\\E|\Z)|\\x\{(?P<code>[0-9a-fA-F]{1,6})\}|\\.|\(\?<(?![=!])", re.DOTALL
)
_SPELLINGS = {r"\z": r"\Z", r"\Z": r"(?=\n?\Z)", r"\e": r"\x1b", "(?<": "(?P<"}


def compile_pcre(pattern: str) -> re.Pattern[str]:
    """Compile the syntax that the two dialects share, plus PCRE's anchors and escapes."""
    if "\0" in pattern:
        raise ValueError(r"a pattern cannot hold a raw NUL; write \x00")
    try:
        return re.compile(_TOKEN.sub(_translate, pattern), re.ASCII)
    except (re.error, OverflowError, RecursionError, Warning) as error:
        raise ValueError(f"{pattern!r} is not a pattern the sandbox can run: {error}") from None


def _translate(token: re.Match[str]) -> str:
    if token["quoted"] is not None:
        return re.escape(token["quoted"])
    if token["code"]:
        return re.escape(chr(int(token["code"], 16)))
    if token[0] in (r"\u", r"\U"):
        raise ValueError(f"PCRE has no {token[0]} escape")
    return _SPELLINGS.get(token[0], token[0])

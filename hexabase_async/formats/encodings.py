"""From a file's bytes to its text. Where two encodings fit, neither is guessed."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection

from ..errors import ValidationError
from ..models._text import show

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "an Excel workbook",
    b"%PDF-": "a PDF",
    b"\x1f\x8b": "compressed",
}
_SAMPLE = 200_000  # guesses look this far; decoding is strict to the end
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_KANA = re.compile("[ぁ-ヿ]{2}")  # one alone may be cp932's ･ before a half-width kana
_NEVER_IN_CP932 = re.compile("[\x80\uf8f0-\uf8f3]")  # Python's stand-ins for unassigned bytes
_EUC_SHAPED = re.compile(rb"(?:[\x00-\x7f]|\x8f?[\xa1-\xfe]{2}|\x8e[\xa1-\xdf])*+")
# Not inside a word, as é is, nor a sign beside a number, as ¥ and ° are: those begin with C2.
_KANA_SHAPED = re.compile(
    rb"(?:[\x00-\x7f]|(?<![A-Za-z])(?!(?<=[0-9])\xc2|\xc2[\xa1-\xbf][0-9])"
    rb"[\xa1-\xdf]++(?![A-Za-z]))*+"
)
_UTF8_WORD = re.compile(rb"(?<![\x80-\xff])(?:[\xe3-\xe9][\x80-\xbf]{2}){2,}+(?![\x80-\xff])")


def codec_name(encoding: str) -> str:
    """Python's name for an encoding. Shift_JIS means cp932, as it does in Excel and browsers."""
    try:
        name = "cp932" if encoding.lower() == "windows-31j" else codecs.lookup(encoding).name
        "a".encode(name)
    except (AttributeError, LookupError, ValueError):
        raise ValidationError(f"there is no text encoding {show(encoding)}") from None
    return "cp932" if name == "shift_jis" else name


def line_ends(text: str) -> int:
    """How many lines end in `text`."""
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def decode(data: bytes, encoding: str | None, headers: Collection[str]) -> tuple[str, str]:
    """The text and its encoding. A byte-order mark outranks `encoding`."""
    name = None if encoding is None else codec_name(encoding)
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise ValidationError(f"the file is {kind}, not CSV. Save it as CSV UTF-8")
    marked = next((codec for bom, codec in _BOMS.items() if data.startswith(bom)), None)
    name = marked or name or _detect(data, headers)
    try:
        return data.decode(name), name
    except UnicodeDecodeError as error:
        raise _damaged(data, error.start, name) from None


def _detect(data: bytes, headers: Collection[str]) -> str:
    if b"\0" in data:
        return _wide(data)
    if data.isascii():
        return "iso2022_jp_ext" if b"\x1b$B" in data else "utf-8"

    def names_a_header(text: str) -> bool:
        return any(name in text[:4000] for name in headers if not name.isascii())

    utf8, cp932 = _attempt(data, "utf-8"), _attempt(data, "cp932")
    if isinstance(utf8, str):
        # Some pairs of half-width kana are also one character of UTF-8.
        if isinstance(cp932, str) and _KANA_SHAPED.fullmatch(data) and not names_a_header(utf8):
            raise _unsure({"utf-8": utf8, "cp932": cp932})
        return "utf-8"
    euc = _attempt(data, "euc_jp")
    if isinstance(euc, str) and (names_a_header(euc) or _KANA.search(euc)):
        return "euc_jp"
    if _UTF8_WORD.search(data):
        raise _damaged(data, utf8, "utf-8")
    if isinstance(cp932, int):
        raise _damaged(data, cp932, "cp932") if cp932 > utf8 else _damaged(data, utf8, "utf-8")
    if not _NEVER_IN_CP932.search(cp932) and (
        names_a_header(cp932) or not (_EUC_SHAPED.fullmatch(data) or _looks_western(cp932))
    ):
        return "cp932"
    other = "euc_jp" if _EUC_SHAPED.fullmatch(data) else "cp1252"
    raise _unsure({"cp932": cp932, other: data.decode(other, "replace")})


def _attempt(data: bytes, name: str) -> str | int:
    """The text, or the offset of the first byte that does not fit."""
    try:
        return data.decode(name)
    except UnicodeDecodeError as error:
        return error.start


def _wide(data: bytes) -> str:
    """UTF-16 with no mark: the right byte order is the one that shows delimiters and line ends."""
    scores = {}
    for name in ("utf-16-le", "utf-16-be"):
        text = _attempt(data, name)
        if isinstance(text, str) and "\0" not in text:
            scores[name] = sum(map(text[:_SAMPLE].count, ",;\t\r\n"))
    if not any(scores.values()):
        raise ValidationError("the file holds NUL bytes, so it is not CSV. Save it as CSV UTF-8")
    return max(scores, key=scores.__getitem__)


def _looks_western(text: str) -> bool:
    """Whether this is mostly what accents and signs such as é, ’ and £ become under cp932."""
    votes = 0
    for run in _NON_ASCII.finditer(text, 0, _SAMPLE):
        raw = run[0].encode("cp932")
        around = text[run.start() - 1 : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(map(str.isalpha, around)) and (raw[0] >= 0xC0 or raw[0] == 0x92)
        votes += 1 if in_word or len(raw) == 1 else -1
    return votes > 0


def _damaged(data: bytes, offset: int, name: str) -> ValidationError:
    line = 1 + line_ends(data[:offset].decode(name, "replace"))
    return ValidationError(
        f"line {line} is not valid {name}: the file is damaged, mixes encodings or has another "
        "one. Give encoding=, or save it as CSV UTF-8"
    )


def _unsure(readings: dict[str, str]) -> ValidationError:
    shown, line = [], 1
    for name, text in readings.items():
        if found := _NON_ASCII.search(text):
            line = 1 + line_ends(text[: found.start()])
            shown.append(f"{show(found[0])} in {name}")
    return ValidationError(
        f"the file's encoding is ambiguous: line {line} has {' or '.join(shown)}. "
        "Give encoding=, or save it as CSV UTF-8"
    )

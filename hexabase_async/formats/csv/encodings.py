"""From a file's bytes to its text. Where two encodings fit, neither is guessed."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain

from ..._messages import Message, excerpt, for_programs, message_of, option
from ...errors import ValidationError
from ...models._text import show
from ..table.limits import MAX_CELL
from ..table.records import line_ends

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive, not CSV. Use import_file for a workbook",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "an Excel workbook that is in the old .xls format or has a "
    "password. Save it as .xlsx with no password, or as CSV UTF-8",
    b"%PDF-": "a PDF, not CSV. Save the table as CSV UTF-8",
    b"\x1f\x8b": "compressed, not CSV. Unpack it first",
    b"PAR1\x15": "Parquet, not CSV. "
    + for_programs("Read it as a frame, and pass that to upsert_many", "Convert it to CSV"),
}
HEAD = 64  # bytes that tell a file's kind
_SAMPLE = 200_000  # guesses look this far; decoding is strict to the end
_LARGEST_SAMPLE = 16_000_000  # or this far, while two encodings fit
_WHOLE_CHARACTERS = re.compile(rb".*[\x00-\x3f]", re.DOTALL)  # no second byte is this low
# In cp932 these are ﾂ or ﾃ before a sign or another kana, which is far rarer.
_COMMON_SIGNS = re.compile("[\x00-\x7f¢£¥§©«®°±²µ»¼½¾é]*+")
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


def too_long(line: int) -> ValidationError:
    """The error for a row past the limit."""
    return ValidationError(
        f"line {line}: the row is longer than {MAX_CELL:,} characters, which is the limit for a "
        "cell and for a row. If it should be shorter, look for a quote that does not close"
    )


class FileDecoder:
    """Gives a file's text in pieces that end where a line does.

    Args:
        encoding: By default it is detected. A byte-order mark outranks it.
        headers: Names that the file may hold, which help to tell encodings apart.

    Attributes:
        encoding: The encoding, or None as long as all has been ASCII.
        padded_line: The last line if it ends in NUL, once that has been read. Otherwise 0.
    """

    def __init__(
        self, chunks: Iterator[bytes], encoding: str | None, headers: Collection[str]
    ) -> None:
        self.encoding = None if encoding is None else codec_name(encoding)
        self.padded_line = 0
        self._chunks, self._headers = chunks, headers
        self._line, self._held = 1, ""  # the line that has not ended yet

    def __iter__(self) -> Iterator[str]:
        for text in self._decoded():
            text = self._held + text
            cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1  # LF may follow a last CR
            piece, self._held = text[:cut], text[cut:]
            self._line += line_ends(piece)
            yield piece
            if len(self._held) > MAX_CELL + 1:
                raise too_long(self._line)
        self.padded_line = self._line if self._held.endswith("\0") else 0
        yield self._held.removesuffix("\x1a")

    def _decoded(self) -> Iterator[str]:
        head = self._extended(b"", HEAD)
        _require_text(head)
        self.encoding = _marked(head) or self.encoding or _wide(head)
        is_guess, decoder = self.encoding is None, None
        for data in chain([head], self._chunks):
            if is_guess:
                self._confirm(data)
            if self.encoding is None and (not data.isascii() or b"\x1b" in data):
                data = self._guess(data)
                self._confirm(data)
            if self.encoding is None:
                yield data.decode("ascii")
            else:
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
                yield self._decode(decoder, data)
        if decoder:
            yield self._decode(decoder, b"")

    def _extended(self, data: bytes, size: int) -> bytes:
        """`data` and what follows, up to `size` bytes or more. It is shorter only at the end."""
        parts, length = [data], len(data)
        while length < size and (chunk := next(self._chunks, b"")):
            parts.append(chunk)
            length += len(chunk)
        return b"".join(parts)

    def _guess(self, data: bytes) -> bytes:
        """Detect the encoding from `data` on, and give all that was read for it."""
        size = len(data) + _SAMPLE
        while True:
            data = self._extended(data, size)
            is_all = len(data) < size
            whole = None if is_all else _WHOLE_CHARACTERS.match(data)
            try:
                self.encoding = _detect(whole[0] if whole else data, self._headers, self._line)
            except _Unsure as unsure:
                if is_all or size >= _LARGEST_SAMPLE:
                    raise ValidationError(message_of(unsure)) from None
                size = 4 * len(data)
            else:
                return data

    def _confirm(self, data: bytes) -> None:
        """Refuse what a guessed encoding would decode, though it is not text in that encoding."""
        if (offset := data.rstrip(b"\0").find(b"\0")) >= 0:
            line = self._line + line_ends(data[:offset].decode("latin-1"))
            raise ValidationError(
                f"line {line} holds NUL bytes, so the file is damaged or is not CSV. Save it as "
                "CSV UTF-8 or, if they belong to the text, give " + option("encoding")
            )
        if self.encoding == "cp932" and (word := _UTF8_WORD.search(b"\x80" + data + b"\x80")):
            raise _damaged(data, word.start(), "cp932", self._line)

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes) -> str:
        """The next text. No data means that the file has ended."""
        name = self.encoding or ""
        try:
            text = decoder.decode(data, not data)
            if name != "utf-8":
                text.encode()  # a few codecs let a lone surrogate through
        except UnicodeDecodeError as error:
            raise _damaged(error.object, error.start, name, self._line) from None
        except UnicodeError:
            raise _damaged(b"", 0, "utf-8", self._line) from None
        return text


class _Unsure(Exception):
    """Two encodings fit what has been read so far."""


def _require_text(head: bytes) -> None:
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValidationError("the file is " + kind)


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives."""
    return next((codec for bom, codec in _BOMS.items() if head.startswith(bom)), None)


def _detect(data: bytes, headers: Collection[str], line: int) -> str | None:
    """The encoding, or None for plain ASCII. The stricter encodings are tried first."""
    if data.isascii():
        return "iso2022_jp_ext" if b"\x1b$B" in data else None
    utf8, cp932 = _attempt(data, "utf-8"), _attempt(data, "cp932")
    if isinstance(utf8, str):
        if isinstance(cp932, str) and _may_be_kana(data, utf8, headers):
            raise _unsure({"utf-8": utf8, "cp932": cp932}, line)
        return "utf-8"
    if _is_euc(data, headers):
        return "euc_jp"
    if _UTF8_WORD.search(data):
        raise _damaged(data, utf8, "utf-8", line)
    if isinstance(cp932, int):  # blame the one that got further
        raise _damaged(data, max(cp932, utf8), "cp932" if cp932 > utf8 else "utf-8", line)
    if other := _rival_of_cp932(data, cp932, headers):
        raise _unsure({"cp932": cp932, other: data.decode(other, "replace")}, line)
    return "cp932"


def _may_be_kana(data: bytes, utf8: str, headers: Collection[str]) -> bool:
    """Whether valid UTF-8 may be half-width kana in cp932, some pairs of which look like it."""
    if not _KANA_SHAPED.fullmatch(data):
        return False
    return not (_names_a_header(utf8, headers) or _COMMON_SIGNS.fullmatch(utf8))


def _is_euc(data: bytes, headers: Collection[str]) -> bool:
    text = _attempt(data, "euc_jp")
    return isinstance(text, str) and (_names_a_header(text, headers) or bool(_KANA.search(text)))


def _rival_of_cp932(data: bytes, text: str, headers: Collection[str]) -> str | None:
    """Another encoding that is as likely for `data`, which cp932 reads as `text`."""
    is_impossible = _NEVER_IN_CP932.search(text)
    if not is_impossible and _names_a_header(text, headers):
        return None
    if _EUC_SHAPED.fullmatch(data):
        return "euc_jp"
    return "cp1252" if is_impossible or _looks_western(text) else None


def _names_a_header(text: str, headers: Collection[str]) -> bool:
    return any(name in text[:4000] for name in headers if not name.isascii())


def _attempt(data: bytes, name: str) -> str | int:
    """The text, or the offset of the first byte that does not fit."""
    try:
        return data.decode(name)
    except UnicodeDecodeError as error:
        return error.start


def _wide(head: bytes) -> str | None:
    """UTF-16 with no mark: the right byte order is the one that shows delimiters and line ends."""
    scores = {}
    for name in ("utf-16-le", "utf-16-be") if b"\0" in head.rstrip(b"\0") else ():
        with suppress(UnicodeDecodeError):
            text = codecs.getincrementaldecoder(name)().decode(head[:_SAMPLE]).rstrip("\0")
            if "\0" not in text and (score := sum(map(text.count, ",;\t\r\n"))):
                scores[name] = score
    return max(scores, key=scores.__getitem__, default=None)


def _looks_western(text: str) -> bool:
    """Whether this is mostly what accents and signs such as é, ’ and £ become under cp932."""
    votes = 0
    for run in _NON_ASCII.finditer(text, 0, _SAMPLE):
        raw = run[0].encode("cp932")
        around = text[run.start() - 1 : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(map(str.isalpha, around)) and (raw[0] >= 0xC0 or raw[0] == 0x92)
        votes += 1 if in_word or len(raw) == 1 else -1
    return votes > 0


def _damaged(data: bytes, offset: int, name: str, first_line: int) -> ValidationError:
    line = first_line + line_ends(data[:offset].decode(name, "replace"))
    return ValidationError(
        f"line {line} is not valid {name}: the file is damaged, mixes encodings or has another "
        "one. Give " + option("encoding") + ", or save it as CSV UTF-8"
    )


def _unsure(readings: dict[str, str], first_line: int) -> _Unsure:
    shown, line = [], first_line
    for name, text in readings.items():
        if found := _NON_ASCII.search(text):
            line = first_line + line_ends(text[: found.start()])
            shown.append(excerpt(show(found[0])) + f" in {name}")
    advice = Message(" or ").join(option("encoding", name) for name in readings)
    cause = f"the file's encoding is ambiguous: line {line} has " + Message(" or ").join(shown)
    return _Unsure(cause + ". Give " + advice)

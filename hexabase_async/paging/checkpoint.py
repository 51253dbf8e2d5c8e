"""Where a scan has got to, as text. It is a stored format, so a new layout needs a new version."""

from __future__ import annotations

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Collection
from hashlib import blake2s
from typing import NamedTuple, Self

from attrs import frozen

from .._messages import Message
from ..errors import ValidationError
from ..models._text import show

DIGEST_BYTES = 6
NO_DIGEST = bytes(DIGEST_BYTES)

FIRST, LAST = -(2**39), 2**39 - 1  # the open ends of the time line

_SECOND_BYTES = 5
_GAP_BYTES = 2 * _SECOND_BYTES + DIGEST_BYTES
_CHECK_BYTES = 4


def text_digest(text: str) -> bytes:
    """A short stand-in for text that a checkpoint or a cursor must not show."""
    return blake2s(text.encode(errors="surrogatepass"), digest_size=DIGEST_BYTES).digest()


@frozen
class TextForm:
    """Bytes as text, with a prefix, a version and a check against damage.

    Attributes:
        noun: What users call it.
        expected: The start of the message for text of another form.
        advice: What to do if it cannot be used.
    """

    prefix: str
    versions: Collection[int]
    noun: str
    expected: str
    advice: str

    def write(self, body: bytes) -> str:
        """The text, in the latest version."""
        text = urlsafe_b64encode(body + _check(body)).decode().rstrip("=")
        return f"{self.prefix}{max(self.versions)}.{text}"

    def read(self, text: object) -> tuple[int, bytes]:
        """The version and the bytes. A file's line end or byte-order mark does no harm."""
        pattern = rf"(?s){self.prefix}([0-9]{{1,4}})\.(.*)"
        found = isinstance(text, str) and re.fullmatch(pattern, text.strip().removeprefix("\ufeff"))
        if not found:
            cause = f"{self.expected}, or None, not {show(text)}"
            raise ValidationError(Message(cause, kind=f"no {self.noun}"))
        if int(found[1]) not in self.versions:
            raise self.refusal(
                f"has version {found[1]}, which only a later release of hexabase-async can read"
            )
        try:
            data = urlsafe_b64decode(found[2] + "==")
        except ValueError:
            data = b""
        body, check = data[:-_CHECK_BYTES], data[-_CHECK_BYTES:]
        if check != _check(body):
            raise self.damaged()
        return int(found[1]), body

    def damaged(self) -> ValidationError:
        """The error for bytes that make no sense."""
        return self.refusal("is damaged or cut short")

    def refusal(self, cause: str) -> ValidationError:
        """The error for one that cannot be used."""
        kind = f"unusable {self.noun}"
        return ValidationError(Message(f"the {self.noun} {cause}", advice=self.advice, kind=kind))


def _check(body: bytes) -> bytes:
    return blake2s(body, digest_size=_CHECK_BYTES).digest()


class StoredGap(NamedTuple):
    """A `Gap` of the time line, without the ids that were given from it."""

    low: int
    high: int
    mark: bytes = NO_DIGEST


@frozen
class Remainder:
    """What a scan has not yet given.

    Attributes:
        datastore: The digest of its id. Until something has been read, it fits any datastore.
    """

    datastore: bytes = NO_DIGEST
    newest_first: bool = False
    gaps: tuple[StoredGap, ...] = (StoredGap(FIRST, LAST),)

    @property
    def has_begun(self) -> bool:
        """Whether this is less than everything."""
        return self.gaps != Remainder().gaps

    def __bytes__(self) -> bytes:
        gaps = (_second(gap.low) + _second(gap.high) + gap.mark for gap in self.gaps)
        return self.datastore + bytes([self.newest_first]) + b"".join(gaps)

    @classmethod
    def parse(cls, data: bytes, form: TextForm) -> Self:
        """What `bytes` gave."""
        head = DIGEST_BYTES + 1
        if len(data) < head or (len(data) - head) % _GAP_BYTES:
            raise form.damaged()
        gaps = []
        for at in range(head, len(data), _GAP_BYTES):
            middle, end = at + _SECOND_BYTES, at + 2 * _SECOND_BYTES
            low, high = (int.from_bytes(b) + FIRST for b in (data[at:middle], data[middle:end]))
            gaps.append(StoredGap(low, high, data[end : at + _GAP_BYTES]))
        return cls(data[:DIGEST_BYTES], bool(data[DIGEST_BYTES]), tuple(gaps))


def _second(second: int) -> bytes:
    return (second - FIRST).to_bytes(_SECOND_BYTES)


CHECKPOINT = TextForm(
    "hxs",
    versions=[1],
    noun="checkpoint",
    expected="resume must be the checkpoint of an earlier search",
    advice="Leave out resume= to read everything again",
)


def write_checkpoint(query: bytes, remainder: Remainder) -> str:
    """The checkpoint of a search. `query` is the digest of what decides its matches."""
    return CHECKPOINT.write(query + bytes(remainder))


def read_checkpoint(text: object, query: bytes) -> Remainder:
    """What is left to read. One that was made for another filter would skip items."""
    _, body = CHECKPOINT.read(text)
    remainder = Remainder.parse(body[DIGEST_BYTES:], CHECKPOINT)
    if body[:DIGEST_BYTES] != query:
        raise CHECKPOINT.refusal("was made with another filter")
    return remainder

"""The cursor of `changes`: a stored format, so a new layout needs a new version."""

from __future__ import annotations

import re
import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from hashlib import blake2s

from attrs import frozen

from ..._messages import Message
from ...errors import ValidationError
from ...models._text import show

MAX_DELIVERED = 1000

_VERSION = 1
_DIGEST = 6
_CHECK = 4
_HEAD = struct.Struct(f"!{_DIGEST}s{_DIGEST}sqq")
_FORM = re.compile(r"hxc([0-9]{1,4})\.(.*)", re.DOTALL)
_RESTART = "Pass since=None to read everything again"


@frozen
class Cursor:
    """Where a read of changes stopped. Times are milliseconds since 1970, and 0 if unknown.

    Attributes:
        datastore: The digest of its internal id.
        where: The digest of the filter.
        reached: A time, on the clock that stamps items, no later than the start of the read.
        date: That start, by the `Date` header.
        delivered: The digests of the latest revisions that were given.
    """

    datastore: bytes
    where: bytes
    reached: int = 0
    date: int = 0
    delivered: frozenset[bytes] = frozenset()

    def __str__(self) -> str:
        body = _HEAD.pack(self.datastore, self.where, self.reached, self.date)
        body += b"".join(sorted(self.delivered))
        return f"hxc{_VERSION}.{urlsafe_b64encode(body + _check(body)).decode().rstrip('=')}"

    @classmethod
    def parse(cls, text: object) -> Cursor:
        """The cursor that `str` gave. A file's line end or byte-order mark does no harm."""
        found = isinstance(text, str) and _FORM.fullmatch(text.strip().removeprefix("\ufeff"))
        if not found:
            raise ValidationError(
                Message(
                    f"since must be the cursor of an earlier changes(), or None, not {show(text)}",
                    kind="no cursor",
                )
            )
        if int(found[1]) != _VERSION:
            raise _refusal(
                f"the cursor has version {found[1]}, which this release of hexabase-async cannot "
                "read. Upgrade to use it"
            )
        try:
            data = urlsafe_b64decode(found[2] + "==")
        except ValueError:
            data = b""
        body, check = data[:-_CHECK], data[-_CHECK:]
        if len(body) < _HEAD.size or check != _check(body):
            raise _refusal("the cursor is damaged or cut short")
        starts = range(_HEAD.size, len(body), _DIGEST)
        datastore, where, reached, date = _HEAD.unpack_from(body)
        return cls(
            datastore, where, reached, date, frozenset(body[i : i + _DIGEST] for i in starts)
        )

    def require_same(self, other: Cursor) -> None:
        """Refuse a cursor that was made for something else: it would skip items."""
        if self.datastore != other.datastore:
            raise _refusal("the cursor belongs to another datastore")
        if self.where != other.where:
            raise _refusal("the cursor was made with another filter")


def _refusal(cause: str) -> ValidationError:
    return ValidationError(Message(cause, advice=_RESTART, kind="unusable cursor"))


def digest(text: str) -> bytes:
    """A short stand-in for the text, which a cursor must not show."""
    return blake2s(text.encode(), digest_size=_DIGEST).digest()


def _check(body: bytes) -> bytes:
    return blake2s(body, digest_size=_CHECK).digest()

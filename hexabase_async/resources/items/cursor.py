"""The cursor of `changes`: a stored format, so a new layout needs a new version."""

from __future__ import annotations

import struct
import sys
from collections.abc import Iterable
from datetime import datetime

from attrs import frozen

from ...paging.checkpoint import DIGEST_BYTES, NO_DIGEST, Remainder, TextForm, text_digest

MAX_DELIVERED = 1000
MAX_MARKS = 500

_MARK_BYTES = 3  # two equal marks cost no more than a missed warning
_REVISION_BYTES = 5  # enough, since only items that are no later than `latest` are compared
_MAX_BYTES = 6064  # the text then has at most 8,100 characters
_HEAD = struct.Struct(f"!{DIGEST_BYTES}s{DIGEST_BYTES}sqq")
_ADDED_IN_2 = struct.Struct("!?qqHHH")  # the last three are the lengths of what follows

_FORM = TextForm(
    "hxc",
    versions=[1, 2],
    noun="cursor",
    expected="since must be the cursor of an earlier changes()",
    advice="Pass since=None to read everything again",
)


@frozen
class Cursor:
    """Where a read of changes stopped. Times are milliseconds since 1970, and 0 if unknown.

    Attributes:
        datastore: The digest of its internal id. Until something has been read, it fits any.
        where: The digest of the filter.
        reached: A time, on the clock that stamps items, no later than the start of the read.
        date: That start, by the `Date` header.
        delivered: The digests of the latest revisions that were given. Any may be left out.
        latest: The stamp of the latest of them.
        fields: A mark for each field that was read. Version 1 has none.
        options: A mark for the id and label of each option of those fields.
        old_types: Whether it descends from one of version 1, whose Parquet types it must keep.
        unfinished: In a checkpoint, what the next read has left to do.
        unfinished_date: When that read began, by the `Date` header.
    """

    datastore: bytes
    where: bytes
    reached: int = 0
    date: int = 0
    delivered: frozenset[bytes] = frozenset()
    latest: int = 0
    fields: frozenset[bytes] = frozenset()
    options: frozenset[bytes] = frozenset()
    old_types: bool = False
    unfinished: Remainder | None = None
    unfinished_date: int = 0

    def __str__(self) -> str:
        lists = [
            b"".join(sorted(self.fields)),
            b"".join(sorted(self.options)),
            bytes(self.unfinished or b""),
        ]
        body = _HEAD.pack(self.datastore, self.where, self.reached, self.date)
        body += _ADDED_IN_2.pack(
            self.old_types, self.latest, self.unfinished_date, *map(len, lists)
        )
        body += b"".join(lists)
        room = max(0, _MAX_BYTES - len(body)) // _REVISION_BYTES
        return _FORM.write(body + b"".join(sorted(self.delivered)[:room]))

    @classmethod
    def parse(cls, text: object) -> Cursor:
        """The cursor that `str` gave, in this release or an earlier one."""
        version, body = _FORM.read(text)
        try:
            datastore, where, reached, date = _HEAD.unpack_from(body)
            rest = body[_HEAD.size :]
            if version == 1:
                delivered = frozenset(d[:_REVISION_BYTES] for d in _cut(rest, DIGEST_BYTES))
                return cls(datastore, where, reached, date, delivered, sys.maxsize, old_types=True)
            old_types, latest, unfinished_date, *lengths = _ADDED_IN_2.unpack_from(rest)
        except struct.error:
            raise _FORM.damaged() from None
        rest, lists = rest[_ADDED_IN_2.size :], []
        for length in lengths:
            lists.append(rest[:length])
            rest = rest[length:]
        fields, options, unfinished = lists
        return cls(
            datastore,
            where,
            reached,
            date,
            _cut(rest, _REVISION_BYTES),
            latest,
            _cut(fields, _MARK_BYTES),
            _cut(options, _MARK_BYTES),
            old_types,
            Remainder.parse(unfinished, _FORM) if unfinished else None,
            unfinished_date,
        )

    def require_same(self, datastore: bytes, where: bytes) -> None:
        """Refuse a cursor that was made for something else: it would skip items."""
        if self.datastore not in (datastore, NO_DIGEST):
            raise _FORM.refusal("belongs to another datastore")
        if self.where != where:
            raise _FORM.refusal("was made with another filter")


def revision_digest(item_id: str, rev_no: int, stamp: datetime) -> bytes:
    """What stands for one revision of an item in `delivered`."""
    return text_digest(f"{item_id} {rev_no} {stamp.timestamp()}")[:_REVISION_BYTES]


def marks(texts: Iterable[str]) -> frozenset[bytes]:
    """Very short digests, for noticing that something has come or gone."""
    return frozenset(text_digest(text)[:_MARK_BYTES] for text in texts)


def _cut(data: bytes, size: int) -> frozenset[bytes]:
    return frozenset(data[at : at + size] for at in range(0, len(data), size))

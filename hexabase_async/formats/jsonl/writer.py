"""Writing JSON Lines, with every digit of its numbers. This is also the format of a backup.

A line holds `i_id`, `rev_no` and the fields. Keys that begin with `$` are the format's own, so that
it can grow: a reader ignores those that it does not know, and refuses a `$format` above its own.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import partial
from typing import Any

import attrs
import orjson

from ..._messages import option
from ...models._base import Model
from ...models._codecs import codec_of
from ...models._columns import ColumnDecoder, id_columns
from ...models._schema import Row, Schema
from ...models._text import CONTROLS
from ...models.fields import Field, FileRef
from ..cells.formatters import local_time
from ..table.column_names import ID_COLUMNS
from ..table.writers import CellWriter

FORMAT = "$format"  # 1 if it is absent
OPTIONS = "$options"  # by field, the ids of options whose labels are not unique
PATH = "$path"  # in a raw file: where its copy is, within the folder of attachments

_CONTROL_STARTS = b"\x7f\xc2\xd8\xe2"  # the first byte of each control that orjson leaves as it is


class JsonLinesWriter(CellWriter):
    """An export as JSON Lines."""

    is_quick = True

    def _decoder(self, field: Field, schema: Schema) -> ColumnDecoder:
        make: Any = orjson.Fragment if codec_of(field).is_number else str
        return ColumnDecoder(
            schema,
            field.display_id,
            partial(_plain, timezone=schema.timezone),
            lambda texts: [make(text) if text else None for text in texts],
        )

    def _render(self, rows: Sequence[Row], schema: Schema, columns: list[Sequence[Any]]) -> bytes:
        keys = [*ID_COLUMNS, *self.layout.names]
        records = zip(*id_columns(rows, schema), *columns, strict=True)
        lines = [dict(zip(keys, record, strict=True)) for record in records]
        for line, row in zip(lines, rows, strict=True):
            if OPTIONS in row:
                line[OPTIONS] = row[OPTIONS]
        return _dump(lines)


def why_not_restored(field: Field, *, files: bool) -> str | None:
    """Why a restore does not write a field, or None if it does.

    Args:
        files: Whether there is a folder of attachments.
    """
    codec = codec_of(field)
    if codec.refers_to is FileRef and not files:
        return "its files come only with " + option("attachments")
    return None if codec.is_status else codec.read_only


def json_lines(rows: Iterable[Mapping[str, Any]], timezone: tzinfo) -> bytes:
    """One line of UTF-8 for each row of Python values."""
    return _dump(_plain(row, timezone) for row in rows)


def _dump(rows: Iterable[Mapping[str, Any]]) -> bytes:
    data = b"\n".join([*map(orjson.dumps, rows), b""])
    # JSON allows U+0085 and U+2028 as they are, but many readers end a line at them.
    if any(start in data for start in _CONTROL_STARTS):
        return CONTROLS.sub(_escaped, data.decode()).encode()
    return data


def _escaped(found: re.Match[str]) -> str:
    return "\n" if found[0] == "\n" else f"\\u{ord(found[0]):04x}"


def _plain(value: Any, timezone: tzinfo) -> Any:
    if type(value) in (int, Decimal):
        return orjson.Fragment(f"{Decimal(value):f}")
    if isinstance(value, datetime):
        return local_time(value, timezone).isoformat()
    if isinstance(value, Model):
        known = attrs.asdict(value, recurse=False, filter=lambda field, _: field.name != "raw")
        return known | ({"path": value.raw[PATH]} if PATH in value.raw else {})
    if isinstance(value, Mapping):
        return {key: _plain(entry, timezone) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry, timezone) for entry in value]
    return value

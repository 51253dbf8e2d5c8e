"""Values as JSON Lines, with every digit of their numbers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

import attrs
import orjson

from ..models._base import Model
from ..models._codecs import JAPAN
from ..models._text import CONTROLS


def json_lines(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """One line of UTF-8 for each row."""
    lines = (orjson.dumps(_plain(row)).decode() for row in rows)
    # JSON allows U+0085 and U+2028 as they are, but many readers end a line at them.
    escaped = (CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", line) for line in lines)
    return "".join(f"{line}\n" for line in escaped).encode()


def _plain(value: Any) -> Any:
    if type(value) in (int, Decimal):
        return orjson.Fragment(f"{Decimal(value):f}")
    if isinstance(value, datetime):
        return value.astimezone(JAPAN)  # as in CSV
    if isinstance(value, Model):
        return attrs.asdict(value, recurse=False, filter=lambda field, _: field.name != "raw")
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return value

"""The names that head the columns of a file or a frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Literal, TypeAlias

from ...errors import ValidationError
from ...models._schema import Schema
from ...models._text import show
from ..cells.folding import fold
from ..cells.special import ITEM_ID, REVISION

Headers: TypeAlias = Literal["ids", "captions"]

ID_COLUMNS = (ITEM_ID, REVISION)


def require_headers(headers: object) -> None:
    """Refuse a value that `headers=` does not take."""
    if headers not in ("ids", "captions"):
        raise ValidationError(f"headers must be 'ids' or 'captions', not {show(headers)}")


def column_names(schema: Schema, names: Iterable[str], headers: Headers) -> list[str]:
    """A header for each display id. A caption that could mean another column is not used."""
    require_headers(headers)
    if headers == "ids":
        return list(names)
    taken = Counter(map(fold, ID_COLUMNS))
    captions = {**schema.omitted, **{name: field.name for name, field in schema.fields.items()}}
    for name, caption in captions.items():
        taken.update({fold(name), fold(caption)})
    return [c if fold(c := captions[name]) and taken[fold(c)] == 1 else name for name in names]

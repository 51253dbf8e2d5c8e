"""Conditions written as text, such as `Total>1000`. A value is read as a cell of a file is."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

from attrs import evolve

from .._messages import message_of
from ..errors import ValidationError
from ..formats.cells.folding import fold
from ..formats.cells.parsers import parser
from ..models._codecs import codec_of
from ..models._schema import Schema
from ..models._text import show, suggest
from ..models.fields import Field, UserRef
from . import F, Filter
from .conditions import SYSTEM_FIELDS

_OPERATORS: dict[str, Callable[[F, Any], Filter]] = {
    ">=": operator.ge,
    "<=": operator.le,
    "!=": operator.ne,
    "<>": operator.ne,
    "==": operator.eq,
    "!~": lambda field, value: ~field.contains(value),
    "=": operator.eq,
    ">": operator.gt,
    "<": operator.lt,
    "~": F.contains,
}
_OPERATOR = re.compile("|".join(_OPERATORS))
_NARROW = str.maketrans("＞＜＝！～〜", "><=!~~")
_EMPTY = re.compile(r"\sis\s+(not\s+)?empty\s*\Z", re.IGNORECASE)
_MOST_CHARACTERS = 4000


def parse_condition(text: str, schema: Schema) -> Filter:
    """The filter that `FIELD OPERATOR VALUE` or `FIELD is [not] empty` stands for.

    Raises:
        ValidationError: It is not a condition on one of the schema's fields.
    """
    try:
        if len(text) > _MOST_CHARACTERS:
            raise ValueError(f"it is longer than {_MOST_CHARACTERS:,} characters")
        names = []
        for name, sign, cell in _splits(text):  # a field's name can hold an operator
            if field := _field(name, schema):
                return _condition(field, sign, cell, schema)
            names.append(name)
        if not names:
            raise ValueError(
                "write a field, an operator (=, !=, >, >=, <, <=, ~ or !~) and a value, such as "
                '"Total>1000", or write "Due is empty"'
            )
        raise ValueError(f"there is no field {show(names[0])}. {suggest(names[0], schema.readers)}")
    except (ValueError, OverflowError) as error:
        raise ValidationError(f"cannot read the condition {show(text)}: {error}") from None


def _splits(text: str) -> Iterator[tuple[str, str, str]]:
    for found in _OPERATOR.finditer(text.translate(_NARROW)):
        yield text[: found.start()].strip(), found[0], text[found.end() :].strip()
    if empty := _EMPTY.search(text):
        yield text[: empty.start()].strip(), "is not" if empty[1] else "is", ""


def _field(name: str, schema: Schema) -> Field | None:
    if exact := schema.fields.get(name) or SYSTEM_FIELDS.get(name):
        return exact
    folded = fold(name)
    found = [f for f in schema.fields.values() if folded in map(fold, (f.display_id, f.name, f.id))]
    if folded and len(found) > 1:
        raise ValueError(f"the field could be {' or '.join(repr(f.display_id) for f in found)}")
    return found[0] if folded and found else None


def _condition(field: Field, sign: str, cell: str, schema: Schema) -> Filter:
    name, codec = field.display_id, codec_of(field)
    if sign in ("is", "is not"):
        return F(name).is_empty() if sign == "is" else ~F(name).is_empty()
    _require_fitting(sign, field)
    is_checkbox = codec.has_options and codec.is_list  # its cell has its own rules for quotes
    if len(cell) > 1 and cell[0] == cell[-1] in "\"'" and not is_checkbox:
        cell = cell[1:-1].replace(cell[0] * 2, cell[0])
    # An unset shell variable must not select the empty rows.
    if not (value := _value(field, cell, schema)) and value != 0:
        raise ValueError(f"it has no value. To find empty cells, write {f'{name} is empty'!r}")
    if not is_checkbox:
        return _OPERATORS[sign](F(name), value)
    has_all = Filter.all(*map(F(name).contains, value))
    return has_all if sign == "~" else ~has_all


def _require_fitting(sign: str, field: Field) -> None:
    kind, codec = field.type, codec_of(field)
    has_members = codec.is_list and (codec.has_options or codec.refers_to is UserRef)
    if "~" in sign and not (codec.is_text or has_members):
        raise ValueError(f"~ is for text, checkboxes and users; use = for a {kind} field")
    if "~" not in sign and has_members:
        raise ValueError(f"a {kind} field holds several values; use ~ for 'has' or !~ for 'lacks'")
    if sign in (">", ">=", "<", "<=") and not codec.is_ordered:
        raise ValueError(f"{sign} is for numbers, dates and times, and this is a {kind} field")


def _value(field: Field, cell: str, schema: Schema) -> Any:
    codec = codec_of(field)
    if not (codec.is_ordered or codec.has_options):
        cell.encode()  # bytes that were not valid in the locale raise a ValueError
        return cell
    if codec.is_moment and not re.search("[:：時]", cell):
        field = evolve(field, type="date")  # the whole day
    try:
        return parser(field, schema)(cell)
    except ValueError as error:  # a condition has no options that say how to read it
        if not (options := message_of(error).options):
            raise
        advice = "write the year first" if "date_order" in options else "write it as 1234.5"
        raise ValueError(f"{show(cell)} is not clear; {advice}") from None

"""Turn a filter into the server's conditions: exactly, or not at all.

Negation is pushed down to the leaves, because the server can negate nothing else. `True` and
`False` stand for a filter that matches everything or nothing.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

from attrs import evolve, frozen

from ..errors import ConflictError, ValidationError
from ..models import _codecs as codecs
from ..models._schema import Schema, bad_value
from ..models._text import show
from ..models.fields import Field
from ..models.items import Item
from . import Comparison, Filter, Junction, Not

MAX_DEPTH = 100

_SYSTEM_FIELDS = {
    name: Field(id=name, display_id=name, type=kind)
    for name, kind in {
        "i_id": "id",
        "created_by": "id",
        "updated_by": "id",
        "created_at": "datetime",
        "updated_at": "datetime",
    }.items()
}
_SPECIAL = re.compile(r"[\\^$.|?*+()\[\]{}\x00-\x1f]")
_PATTERN_BYTES = 8000  # PCRE refuses a pattern that compiles to more than 64 KB
_SECOND, _MILLISECOND = timedelta(seconds=1), timedelta(milliseconds=1)


@frozen
class Leaf:
    """One condition on one field.

    Attributes:
        values: The `search_value`.
        exact: Whether it needs `exact_match`.
        negated: Whether it needs `not_match`.
        test: The same condition on a non-empty value of a row. It gives None where it cannot tell.
    """

    field: Field
    values: tuple[str | None, ...]
    exact: bool = False
    negated: bool = False
    test: Callable[[Any], bool | None] | None = None


@frozen
class Group:
    """Two or more conditions."""

    parts: tuple[Leaf | Group, ...]
    any_of: bool


Condition: TypeAlias = Leaf | Group | bool


def require_filter(where: object) -> None:
    """Refuse a `where` that is neither a filter nor None."""
    if where is not None and not isinstance(where, Filter):
        raise ValidationError(f"where must be a filter built with F, not {show(where)}")


def resolve(where: Filter | None, schema: Schema) -> Condition:
    """Check a filter against a schema and reduce it to leaves that the server understands."""
    require_filter(where)
    return True if where is None else _resolve(where, schema, 0)


def item_leaf(leaf: Leaf) -> dict[str, Any]:
    """A leaf as ItemList takes it."""
    sent: dict[str, Any] = {"id": leaf.field.display_id, "search_value": leaf.values}
    if leaf.exact:
        sent["exact_match"] = True
    if leaf.negated:
        sent["not_match"] = True
    return {**sent, "include_null": leaf.negated}


def to_wire(
    condition: Leaf | Group, leaf: Callable[[Leaf], dict[str, Any]] = item_leaf
) -> dict[str, Any]:
    """The `conditions` and `use_or_condition` keys of a request."""
    group = condition if isinstance(condition, Group) else Group((condition,), any_of=False)
    parts = [leaf(p) if isinstance(p, Leaf) else to_wire(p, leaf) for p in group.parts]
    return {"conditions": parts, **({"use_or_condition": True} if group.any_of else {})}


def holds(condition: Condition, item: Item) -> bool:
    """Recheck the server's match before a write depends on it. What rows cannot show passes."""
    if isinstance(condition, bool):
        return condition
    if isinstance(condition, Group):
        return (any if condition.any_of else all)(holds(p, item) for p in condition.parts)
    field = condition.field
    if condition.test is None or field.raw.get("hide_from_api"):
        return True
    if field.type == "status":  # its label comes in the user's language
        if not (value := item.raw.get("status_id")):
            return True
    elif field is _SYSTEM_FIELDS.get(field.id):
        value = getattr(item, field.id.removeprefix("i_"))
    elif field.display_id in item:
        value = item[field.display_id]
    else:
        raise ConflictError(f"field {field.display_id!r} went away during the search; try again")
    return (value is not None and condition.test(value)) is not condition.negated


def escape(text: str) -> str:
    """A PCRE pattern that matches `text` and nothing else."""
    return _SPECIAL.sub(lambda m: f"\\{m[0]}" if m[0] >= " " else f"\\x{ord(m[0]):02x}", text)


def _resolve(where: Filter, schema: Schema, depth: int) -> Condition:
    if depth > MAX_DEPTH:
        raise ValidationError(f"the filter is nested more than {MAX_DEPTH} levels deep")
    if isinstance(where, Not):
        return _negate(_resolve(where.part, schema, depth + 1))
    if isinstance(where, Junction):
        return _group([_resolve(p, schema, depth + 1) for p in where.parts], where.any_of)
    assert isinstance(where, Comparison)
    system = where.field not in schema.fields and _SYSTEM_FIELDS.get(where.field)
    field = system or schema.field(where.field)
    try:
        return _group(list(_leaves(field, where.operator, where.values, schema)), any_of=True)
    except (ValueError, OverflowError) as error:
        given = [value for value in where.values if value is not None]
        raise bad_value(field, given[0] if len(given) == 1 else given, error) from None


def _negate(condition: Condition) -> Condition:
    if isinstance(condition, bool):
        return not condition
    if isinstance(condition, Leaf):
        return evolve(condition, negated=not condition.negated)
    return _group([_negate(part) for part in condition.parts], not condition.any_of)


def _group(parts: Sequence[Condition], any_of: bool) -> Condition:
    kept: list[Leaf | Group] = []
    for part in parts:
        if part is any_of:
            return any_of
        if not isinstance(part, bool):
            kept += part.parts if isinstance(part, Group) and part.any_of == any_of else [part]
    if len(kept) > 1:
        return Group(tuple(kept), any_of)
    return kept[0] if kept else not any_of


def _leaves(
    field: Field, operator: str, values: tuple[Any, ...], schema: Schema
) -> Iterable[Condition]:
    """The alternatives that together make one comparison.

    Only text and system ids are documented to take several values, so the rest get a leaf each.
    """
    kind = field.type
    if kind in codecs.TEXT_TYPES and operator != "between":
        return _text(field, operator, [codecs.write_text(value) for value in values])
    if kind in (*codecs.NUMBER_TYPES, "date", "datetime") and operator in ("in_", "between"):
        pairs = [values] if operator == "between" else [(value, value) for value in values]
        return [_range(field, low, high, schema) for low, high in pairs]
    if (kind in codecs.CHOICE_TYPES and operator == "in_") or (
        kind == "checkbox" and operator == "contains"
    ):
        return [_choice(field, value, schema) for value in values]
    if (kind, operator) in (("users", "contains"), ("dslookup", "in_")):
        noun = "user" if kind == "users" else "item"
        return [Leaf(field, (codecs.write_id(value, noun),)) for value in values]
    if (kind, operator) == ("id", "in_"):
        ids = tuple(codecs.write_text(getattr(value, "id", value)) for value in values)
        return [Leaf(field, ids, test=frozenset(ids).__contains__)] if ids else []
    named = {"in_": "== or in_()", "between": "a range"}.get(operator, f"{operator}()")
    hint = "; use contains()" if kind in ("checkbox", "users") else ""
    raise ValueError(f"the server cannot search this type with {named}{hint}")


def _text(field: Field, operator: str, texts: list[str]) -> Iterable[Leaf]:
    if operator == "matches":
        yield Leaf(field, (texts[0],))
    elif operator == "contains":
        yield Leaf(field, (escape(texts[0]),), test=lambda value: texts[0] in value)
    elif operator == "startswith":
        yield Leaf(field, (rf"\A{escape(texts[0])}",), test=lambda v: v.startswith(texts[0]))
    else:
        # exact_match still reads `|`, and perhaps more, so it gets only text with nothing to read.
        plain = [text for text in texts if not _SPECIAL.search(text) and text == text.strip()]
        is_plain = frozenset(plain).__contains__
        if plain:
            yield Leaf(field, tuple(plain), exact=True, test=is_plain)
        for batch in _batches([text for text in texts if not is_plain(text)]):
            body = "|".join(rf"\A{escape(text)}\z" for text in batch)
            yield Leaf(field, (body,), test=frozenset(batch).__contains__)


def _batches(texts: list[str]) -> Iterable[list[str]]:
    batch: list[str] = []
    size = 0
    for text in texts:
        batch.append(text)
        size += len(text.encode()) + 5
        if size > _PATTERN_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _choice(field: Field, name: Any, schema: Schema) -> Leaf:
    option = schema.choices[field.display_id].find(name)
    if field.type == "status":  # by display id, as item searches send use_display_id
        return Leaf(field, (option.display_id or option.id,), test=option.id.__eq__)
    if sum(other.label == option.label for other in field.options) > 1:
        return Leaf(field, (option.id,))  # rows show only the label, so they cannot tell
    if field.type == "checkbox":
        return Leaf(field, (option.id,), test=lambda labels: option.label in labels)
    return Leaf(field, (option.id,), test=lambda label: label == option.label)


def _range(field: Field, low: Any, high: Any, schema: Schema) -> Condition:
    bounds: list[Any]
    render: Callable[[Any], str] = codecs.stamp
    if field.type in codecs.NUMBER_TYPES:
        low, high = bounds = [v if v is None else codecs.write_number(v) for v in (low, high)]
        render = _plain_number
    elif field.type == "date":  # a date is stored as any instant within the day
        bounds = [v if v is None else codecs.to_midnight(v, schema.timezone) for v in (low, high)]
        if high == date.max:
            bounds[1] = None
        elif high is not None:
            bounds[1] = codecs.to_midnight(high + timedelta(days=1), schema.timezone) - _MILLISECOND
    else:
        low, high = (v if v is None else codecs.to_moment(v) for v in (low, high))
        bounds = [low and _next_millisecond(low), high]
    if None not in bounds and bounds[0] > bounds[1]:
        return False

    def test(value: Any) -> bool | None:
        if field.type == "datetime" and any(b and abs(b - value) < _SECOND for b in (low, high)):
            return None  # rows can show a time without its milliseconds
        return bool((low is None or low <= value) and (high is None or value <= high))

    sent = tuple(None if bound is None else render(bound) for bound in bounds)
    return Leaf(field, sent, test=test)


def _plain_number(number: int | Decimal) -> str:
    return format(Decimal(number), "f")


def _next_millisecond(moment: datetime) -> datetime:
    return moment + timedelta(microseconds=-moment.microsecond % 1000)

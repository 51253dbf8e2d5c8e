"""Turn a filter into the server's conditions: exactly, or not at all.

Negation is pushed down to the leaves, because the server can negate nothing else. `True` and
`False` stand for a filter that matches everything or nothing.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

from attrs import evolve, frozen

from ..errors import ConflictError, ValidationError
from ..models._choices import UnknownName
from ..models._codecs import codec_of, is_internal_id, part_of, write_id, write_text, write_user
from ..models._derived import ITEM_ID_FIELD, STAMP_FIELDS
from ..models._schema import Schema, bad_value
from ..models._system_keys import SYSTEM_KEYS
from ..models._text import show
from ..models.fields import Field, FileRef, ItemRef, UserRef
from ..models.items import Item
from . import Comparison, Filter, Junction, Not
from .ranges import range_of

MAX_DEPTH = 100

# The server matches its own ids whole, and not as text.
SYSTEM_FIELDS: dict[str, Field] = {
    field.id: evolve(field, type="id") if codec_of(field).is_text else field
    for field in (ITEM_ID_FIELD, *STAMP_FIELDS.values())
}
_SPELLINGS = {name.replace("_", ""): name for name in SYSTEM_FIELDS} | {"id": "i_id"}
_SPECIAL = re.compile(r"[\\^$.|?*+()\[\]{}\x00-\x1f]")
_PATTERN_BYTES = 8000  # PCRE refuses a pattern that compiles to more than 64 KB
_NOBODY = "0" * 24
_OPERATORS = {"in_": "== or in_()", "between": ">=, <= or between()", "beyond": "> or <"}
_ADDRESS = re.compile(r"[^@]+@[^@]+")


@frozen
class _Searchable:
    """The comparisons that the server can make on some kind of value, besides `is_empty`."""

    operators: tuple[str, ...]
    advice: str


_TEXT = _Searchable(
    ("in_", "contains", "startswith", "matches"),
    "use ==, in_(), contains(), startswith() or matches()",
)
_RANGE = _Searchable(("in_", "between", "beyond"), "use ==, in_(), <, >, <=, >= or between()")
_ONE_ID = _Searchable(("in_",), "use == or in_()")
_LIST_OF_IDS = _Searchable(("contains",), "use contains() or contains_any()")


@frozen
class Leaf:
    """One condition on one field.

    Attributes:
        values: The `search_value`.
        exact: Whether it needs `exact_match`.
        negated: Whether it needs `not_match`.
        blanks: Whether it also matches empty values, which is `include_null`.
        test: The same condition on a non-empty value of a row. It gives None where it cannot tell.
    """

    field: Field
    values: tuple[str | None, ...]
    exact: bool = False
    negated: bool = False
    blanks: bool = False
    test: Callable[[Any], bool | None] | None = None


@frozen
class ConditionGroup:
    """Two or more conditions."""

    parts: tuple[Leaf | ConditionGroup, ...]
    any_of: bool


Condition: TypeAlias = Leaf | ConditionGroup | bool


def require_filter(where: object) -> None:
    """Refuse a `where` that is neither a filter nor None."""
    if where is not None and not isinstance(where, Filter):
        raise ValidationError(
            f"where must be a filter built with F, such as F('Total') >= 1000, not {show(where)}"
        )


def require_depth(depth: int) -> None:
    """Refuse a filter that is nested past the limit."""
    if depth > MAX_DEPTH:
        raise ValidationError(
            f"the filter is nested more than {MAX_DEPTH} levels deep. Collect its parts in a list, "
            "and join them with one Filter.all() or Filter.any()"
        )


def resolve(where: Filter | None, schema: Schema) -> Condition:
    """Check a filter against a schema and reduce it to leaves that the server understands."""
    require_filter(where)
    return True if where is None else _resolve(where, schema, 0)


def item_leaf(leaf: Leaf) -> dict[str, Any]:
    """A leaf as ItemList takes it."""
    name = leaf.field.id if leaf.field.display_id in SYSTEM_KEYS else leaf.field.display_id
    sent: dict[str, Any] = {"id": name, "search_value": leaf.values}
    if leaf.exact:
        sent["exact_match"] = True
    if leaf.negated:
        sent["not_match"] = True
    return {**sent, "include_null": leaf.blanks}


def to_wire(
    condition: Leaf | ConditionGroup, leaf: Callable[[Leaf], dict[str, Any]] = item_leaf
) -> dict[str, Any]:
    """The `conditions` and `use_or_condition` keys of a request."""
    group = (
        condition
        if isinstance(condition, ConditionGroup)
        else ConditionGroup((condition,), any_of=False)
    )
    parts = [leaf(p) if isinstance(p, Leaf) else to_wire(p, leaf) for p in group.parts]
    return {"conditions": parts, **({"use_or_condition": True} if group.any_of else {})}


def holds(condition: Condition, item: Item) -> bool:
    """Recheck the server's match before a write depends on it. What rows cannot show passes."""
    if isinstance(condition, bool):
        return condition
    if isinstance(condition, ConditionGroup):
        return (any if condition.any_of else all)(holds(p, item) for p in condition.parts)
    field = condition.field
    if condition.test is None or field.raw.get("hide_from_api"):
        return True
    if codec_of(field).is_status:  # its label comes in the user's language
        if not (value := item.raw.get("status_id")) and item.get(field.display_id):
            return True
    elif field is SYSTEM_FIELDS.get(field.id):
        value = getattr(item, field.id.removeprefix("i_"))
    elif field.display_id in item:
        value = item[field.display_id]
    else:
        raise ConflictError(f"field {field.display_id!r} went away during the search; try again")
    if value is None or value in ("", []):
        return condition.blanks
    return condition.test(value) is not condition.negated


def escape(text: str) -> str:
    """A PCRE pattern that matches `text` and nothing else."""
    return _SPECIAL.sub(lambda m: f"\\{m[0]}" if m[0] >= " " else f"\\x{ord(m[0]):02x}", text)


def _resolve(where: Filter, schema: Schema, depth: int) -> Condition:
    require_depth(depth)
    if isinstance(where, Not):
        return _negate(_resolve(where.part, schema, depth + 1))
    if isinstance(where, Junction):
        return _group([_resolve(p, schema, depth + 1) for p in where.parts], where.any_of)
    if not isinstance(where, Comparison):
        raise ValidationError(f"{type(where).__name__} is not a filter that was built with F")
    field = _field(where.field, schema)
    try:
        return _group(list(_leaves(field, where.operator, where.values, schema)), any_of=True)
    except ValidationError:
        raise
    except (ValueError, OverflowError) as error:
        given = [value for value in where.values if value is not None]
        raise bad_value(field, given[0] if len(given) == 1 else given, error) from None


def _field(name: str, schema: Schema) -> Field:
    if name in SYSTEM_FIELDS and name not in schema.fields:
        return SYSTEM_FIELDS[name]
    try:
        return schema.field(name)
    except UnknownName:
        meant = _SPELLINGS.get(name.replace("_", "").casefold())
        if not (meant and schema.of_items) or name.casefold() in map(str.casefold, schema.fields):
            raise
    raise UnknownName(f"there is no field with the display id {name!r}. Did you mean {meant!r}?")


def _negate(condition: Condition) -> Condition:
    if isinstance(condition, bool):
        return not condition
    if isinstance(condition, Leaf):
        return evolve(condition, negated=not condition.negated, blanks=not condition.blanks)
    return _group([_negate(part) for part in condition.parts], not condition.any_of)


def _group(parts: Sequence[Condition], any_of: bool) -> Condition:
    kept: list[Leaf | ConditionGroup] = []
    for part in parts:
        if part is any_of:
            return any_of
        if not isinstance(part, bool):
            kept += (
                part.parts if isinstance(part, ConditionGroup) and part.any_of == any_of else [part]
            )
    if len(kept) > 1:
        return ConditionGroup(tuple(kept), any_of)
    return kept[0] if kept else not any_of


def _leaves(
    field: Field, operator: str, values: tuple[Any, ...], schema: Schema
) -> Iterable[Condition]:
    """The alternatives that together make one comparison.

    Only text and system ids are documented to take several values, so the rest get a leaf each.
    """
    _require_searchable(field, operator)
    codec = codec_of(field)
    if operator == "is_empty":
        return [_empty(field)]
    if codec.is_text:
        return _text(field, operator, [write_text(value) for value in values])
    if codec.is_ordered:
        pairs = [(value, value) for value in values] if operator == "in_" else [values]
        return [_range(field, low, high, operator == "beyond", schema) for low, high in pairs]
    if codec.has_options:
        return [_choice(field, value, schema) for value in values]
    if codec.refers_to is UserRef:
        return [Leaf(field, (write_user(value, schema.user_ids),)) for value in values]
    if codec.refers_to is ItemRef:
        return [Leaf(field, (write_id(value, "item"),)) for value in values]
    ids = tuple(_system_id(field, value, schema) for value in values)
    return [Leaf(field, ids, test=frozenset(ids).__contains__)] if ids else []


def _search_of(field: Field) -> _Searchable | None:
    codec = codec_of(field)
    if codec.is_text:
        return _TEXT
    if codec.is_ordered:
        return _RANGE
    is_written_by_id = codec.has_options or codec.refers_to not in (None, FileRef)
    if is_written_by_id or field is SYSTEM_FIELDS.get(field.id):
        return _LIST_OF_IDS if codec.is_list else _ONE_ID
    return None


def _require_searchable(field: Field, operator: str) -> None:
    search = _search_of(field)
    if search is None or operator not in (*search.operators, "is_empty"):
        raise ValidationError(
            f"the server cannot search the {field.type} field {field.display_id!r} with "
            f"{_OPERATORS.get(operator, f'{operator}()')}; "
            + (search.advice if search else "fetch the items and test the value in Python")
        )


def _empty(field: Field) -> Condition:
    """The server has no search for empty values, but it can add them to any condition."""
    codec = codec_of(field)
    if codec.is_text:
        return Leaf(field, (r"[\s\S]",), negated=True, blanks=True, test=bool)
    if codec.is_status and not field.options:
        raise UnknownName(
            f"is_empty() needs one of the statuses of field {field.display_id!r}, and the server "
            "did not list them for this user; fetch the items and test the value in Python"
        )
    values: tuple[str, ...] = (field.options[0].id if field.options else _NOBODY,)
    if codec.is_ordered:
        values = ("0" if codec.is_number else "2000-01-01T00:00:00.000Z",) * 2
    # No value meets both a condition and its negation, so it is no matter which the test picks.
    probe = Leaf(field, values, blanks=True, test=lambda _: False)
    return ConditionGroup((probe, evolve(probe, negated=True)), any_of=False)


def _system_id(field: Field, value: Any, schema: Schema) -> str:
    if field.id == "i_id":
        return write_text(getattr(value, "id", value))
    author = part_of(value, "id", value)
    if isinstance(author, str) and not _ADDRESS.fullmatch(author):
        return write_text(author)  # the server has words of its own here, such as IMPORT
    return write_user(value, schema.user_ids)


def _text(field: Field, operator: str, texts: list[str]) -> Iterable[Leaf]:
    if operator == "matches":
        yield Leaf(field, (texts[0],))
    elif operator == "contains":
        for batch in _batches(texts):
            yield Leaf(field, ("|".join(map(escape, batch)),), test=partial(_has_any, batch))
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


def _has_any(texts: list[str], value: str) -> bool:
    return any(text in value for text in texts)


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
    codec = codec_of(field)
    if codec.is_status and not field.options and is_internal_id(name):
        return Leaf(field, (name,), test=name.__eq__)  # this user may not list the statuses
    option = schema.choices[field.display_id].find(name)
    if codec.is_status:
        return Leaf(field, (option.id,), test=option.id.__eq__)
    if sum(other.label == option.label for other in field.options) > 1:
        return Leaf(field, (option.id,))  # rows show only the label, so they cannot tell
    if codec.is_list:
        return Leaf(field, (option.id,), test=lambda labels: option.label in labels)
    return Leaf(field, (option.id,), test=lambda label: label == option.label)


def _range(field: Field, low: Any, high: Any, exclusive: bool, schema: Schema) -> Condition:
    if (found := range_of(codec_of(field), low, high, exclusive, schema.timezone)) is None:
        return False
    leaf = Leaf(field, found.bounds, test=found.test)
    if exclusive and codec_of(field).is_number:  # no number is the next after another
        bound = high if low is None else low
        return _group([leaf, _negate(_range(field, bound, bound, False, schema))], any_of=False)
    return leaf

"""Checks of how values are shown, and how conditions on them are understood."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from ..errors import DecodeError
from ..filters import F
from ..filters.conditions import escape
from ..models.items import Item
from .check import REPORT_IT, Checks, NotTestable, expect
from .sample import Sample

READING: Checks[Sample] = Checks()

_SCALARS = ("text", "textarea", "autonum", "number", "calc", "date", "select", "radio", "status")
_IN_PYTHON = f"Search without that condition, and test the items in Python. {REPORT_IT}"


@READING.add(
    "decoding",
    "Every value of every field can be read",
    affects="Reading those fields, and exports and frames that hold them.",
    advice=f"Read the value from item.raw, or leave the field out with fields=. {REPORT_IT}",
)
async def _decoding(sample: Sample) -> str:
    items, types = await sample.items(), {f.display_id: f.type for f in await sample.store.fields()}
    unreadable: Counter[str] = Counter()
    for item in items:
        expect(item.rev_no is not None and item.created_at, "a row lacks rev_no or created_at")
        for name in item:
            try:
                item[name]
            except DecodeError:
                try:  # labels with commas can be told apart only there
                    (await sample.store.details(item) if types[name] == "checkbox" else item)[name]
                except DecodeError:
                    unreadable[f"{types[name]} field {name!r}"] += 1
    expect(not unreadable, "; ".join(f"{n} unreadable in {f}" for f, n in unreadable.items()))
    return f"{len(items[0])} fields of {len(items)} items"


@READING.add(
    "details",
    "An item's details show the same values as its row",
    affects="details(), attach() and backups.",
    advice=REPORT_IT,
)
async def _details(sample: Sample) -> None:
    types = {field.display_id: field.type for field in await sample.store.fields()}
    for name, item in await sample.examples([*_SCALARS, "checkbox", "file"]):
        details = await sample.store.details(item)
        pair = item[name], details.get(name, item[name])
        first, second = ({getattr(v, "id", v) for v in _listed(value)} for value in pair)
        expect(first == second, f"they differ in a {types[name]} field")


@READING.add(
    "select-fields",
    "select_fields gives just those fields, and the system keys",
    affects="fields= is no faster. Without the system keys, it and changes(fields=) raise.",
    advice="Leave out fields=.",
)
async def _select_fields(sample: Sample) -> None:
    name, item = await sample.example(*_SCALARS)
    found, _ = await sample.search(F("i_id") == item, select_fields=[name])
    expect(found and found[0][name] == item[name], "the field that was asked for is missing")
    expect(found[0].rev_no is not None and found[0].created_at, "system keys are missing")
    others = [other for other in item if other != name and item.raw.get(other)]
    if not others:
        raise NotTestable("the item has no other value")
    expect(not all(found[0].raw.get(other) for other in others), "the key was ignored")


@READING.add(
    "patterns",
    "Text is searched as a PCRE pattern, in which case matters and escapes work",
    affects="Filters on text. Upserts and delete_where() check each match again, so they are safe.",
    advice=_IN_PYTHON,
)
async def _patterns(sample: Sample) -> None:
    name, item = await sample.example("text")
    text, end = item[name], item[name][-2:]
    for what, other in {"a bar": f"{text}|x", "a wildcard": ".*", "case": text.swapcase()}.items():
        await _equality(sample, name, other, what)
    await sample.agree(
        F(name).in_([text, f"{text}."]), lambda i: i[name] in (text, f"{text}."), "anchors"
    )
    await sample.agree(
        F(name).matches(rf"\A(?!{escape(text)}\z)"),
        lambda i: i[name] not in (None, text),
        "look-ahead",
    )
    await sample.agree(F(name).startswith(end), lambda i: (i[name] or "").startswith(end), "prefix")
    await sample.agree(F(name).contains(end), lambda i: end in (i[name] or ""), "part of a text")


@READING.add(
    "negation",
    "not_match with include_null finds exactly the other items",
    affects="Filters with != or ~.",
    advice=_IN_PYTHON,
)
async def _negation(sample: Sample) -> None:
    for name, item in await sample.examples(_SCALARS):
        await _equality(sample, name, item[name], f"field {name!r}", negated=True)


@READING.add(
    "empty-values",
    "A condition and its negation, both with include_null, find just the empty values",
    affects="is_empty().",
    advice=_IN_PYTHON,
)
async def _empty_values(sample: Sample) -> None:
    kinds = [*_SCALARS, "datetime", "checkbox", "users", "dslookup"]
    names = [name for name, _ in await sample.examples(kinds)]
    items = await sample.items()
    for name in names:
        empty = {item.id for item in items if _is_empty(item, name)}
        await sample.agree(F(name).is_empty(), _among(empty), f"field {name!r}")
    if not any(_is_empty(item, name) for item in items for name in names):
        raise NotTestable("no field in the sample has both empty and filled values")


@READING.add(
    "bounds",
    "The bounds of a range are inclusive",
    affects="Filters with >=, <=, >, < or between().",
    advice=_IN_PYTHON,
)
async def _bounds(sample: Sample) -> None:
    for name, item in await sample.examples(["number", "date", "datetime"]):
        low = high = item[name]
        if hasattr(low, "microsecond"):  # it may be shown cut to the second
            low = low.replace(microsecond=0)
            high = low + timedelta(microseconds=999_999)
        filled = [item for item in await sample.items() if item[name] is not None]
        above, below = (
            (i.id for i in filled if i[name] >= low),
            (i.id for i in filled if i[name] <= high),
        )
        await sample.agree(F(name) >= low, _among({*above}), f"lower bound of {name!r}")
        await sample.agree(F(name) <= high, _among({*below}), f"upper bound of {name!r}")


@READING.add(
    "sorting",
    "Numbers are sorted by value",
    affects="order_by: iterating raises.",
    advice="Use all(), which sorts by itself.",
)
async def _sorting(sample: Sample) -> None:
    name, _ = await sample.example("number")
    seen = set()
    for order in ("asc", "desc"):
        items, _ = await sample.search(sort_fields=[{"id": name, "order": order}])
        values = [item[name] for item in items if item[name] is not None]
        expect(values == sorted(values, reverse=order == "desc"), "they came in another order")
        seen.update(values)
    if len(seen) < 2:
        raise NotTestable("the numbers are all the same")


@READING.add(
    "lookup-rows",
    "include_lookups gives the row behind each lookup",
    affects="ItemRef.id and ItemRef.item in searches, nested models, and backups.",
    advice="Use details().",
)
async def _lookup_rows(sample: Sample) -> None:
    name, item = await sample.example("dslookup")
    found, _ = await sample.search(F("i_id") == item, include_lookups=True, include_lookups_limit=1)
    expect(found and found[0][name].id, "the row is missing")


def _add_search(kind: str, how: str) -> None:
    @READING.add(
        f"search-{kind}",
        f"A field of type {kind} is searched {how}",
        affects=f"Filters on {kind} fields, and upserts with such a key.",
        advice=_IN_PYTHON,
    )
    async def test(sample: Sample) -> None:
        name, item = await sample.example(kind)
        value = item[name]
        if kind == "checkbox":
            await sample.agree(F(name).contains(value[0]), lambda i: value[0] in i[name], "found")
        elif kind in ("users", "dslookup"):
            value = (await sample.store.details(item))[name]
            for wanted, expected in ((_listed(value)[0], 1), ("0" * 24, 0)):
                where = F(name).contains(wanted) if kind == "users" else F(name) == wanted
                _, total = await sample.search((F("i_id") == item) & where)
                expect(total == expected, "missed" if expected else "any id matches")
        else:
            await _equality(sample, name, value, "equal values")


for _kind, _how in {
    "text": "as a whole value",
    "autonum": "as text, with its prefix",
    "number": "as a range",
    "calc": "as a number",
    "date": "as a range of one day",
    "select": "by the option's internal id",
    "radio": "by the option's internal id",
    "checkbox": "by one option's internal id",
    "status": "by the status's internal id",
    "users": "by user id",
    "dslookup": "by item id",
}.items():
    _add_search(_kind, _how)


async def _equality(
    sample: Sample, name: str, value: Any, what: str, *, negated: bool = False
) -> None:
    where = F(name) != value if negated else F(name) == value
    await sample.agree(where, lambda item: (item[name] == value) != negated, what)


def _among(ids: set[str]) -> Callable[[Item], bool]:
    return lambda item: item.id in ids


def _is_empty(item: Item, name: str) -> bool:
    try:
        return item[name] in (None, [])
    except DecodeError:
        return False


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]

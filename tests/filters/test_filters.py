import operator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import reduce
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import F, ValidationError
from hexabase_async.testing import Field

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
POOLS = {
    "Text": [
        "A",
        "B",
        "A|B",
        "a",
        "A.C",
        "ABC",
        "A\n",
        " A",
        "(株)",
        "髙\\",
        "[x]+",
        "^$",
        "\0",
        "\\E",
    ],
    "Number": [-1, 0, 1, Decimal("1.5"), Decimal("0.00000001"), 10**20, 10**20 + 1],
    "Date": [date(2025, 12, 31), date(2026, 1, 1), date(2026, 1, 2)],
    "Time": [NOON + timedelta(seconds=n) for n in (-1, 0, 1)],
    "Kind": ["通常", "至急", "a|b"],
}
TAGS = ["贈答", "冷蔵", "x,y"]


def filled(name, test):
    return lambda row: row[name] is not None and test(row[name])


@st.composite
def leaves(draw):
    """A filter, and the same condition as a Python predicate."""
    name = draw(st.sampled_from([*POOLS, "Tags"]))
    if name == "Tags":
        tag = draw(st.sampled_from(TAGS))
        return F(name).contains(tag), filled(name, lambda tags: tag in tags)
    pool = POOLS[name] + ([NOON + timedelta(microseconds=1)] if name == "Time" else [])
    a, b = draw(st.sampled_from(pool)), draw(st.sampled_from(pool))
    many = draw(st.lists(st.sampled_from(pool), max_size=3))
    forms = [
        (F(name) == a, lambda row: row[name] == a),
        (F(name) != a, lambda row: row[name] != a),
        (F(name).in_(many), lambda row: row[name] in many),
    ]
    if name == "Text":
        forms.append((F(name).contains(a), filled(name, lambda value: a in value)))
        forms.append((F(name).startswith(a), filled(name, lambda value: value.startswith(a))))
    elif name != "Kind":
        forms.append((F(name) >= a, filled(name, lambda value: value >= a)))
        forms.append((F(name) <= a, filled(name, lambda value: value <= a)))
        forms.append((F(name).between(a, b), filled(name, lambda value: a <= value <= b)))
    return forms[draw(st.integers(0, len(forms) - 1))]


def combined(parts):
    return st.one_of(
        st.builds(lambda a: (~a[0], lambda row: not a[1](row)), parts),
        st.builds(lambda a, b: (a[0] & b[0], lambda row: a[1](row) and b[1](row)), parts, parts),
        st.builds(lambda a, b: (a[0] | b[0], lambda row: a[1](row) or b[1](row)), parts, parts),
    )


def test_a_filter_selects_what_a_python_predicate_does(sb, hx):
    kinds = {"Text": "text", "Number": "number", "Date": "date", "Time": "datetime"}
    kinds |= {
        "Kind": Field("select", options=POOLS["Kind"]),
        "Tags": Field("checkbox", options=TAGS),
    }
    table, random = sb.add_datastore("Shop", "Rows", kinds), Random(0)
    rows = [
        {name: random.choice([*pool, None]) for name, pool in POOLS.items()}
        | {"Tags": random.sample(TAGS, random.randrange(3)) or None}
        for _ in range(80)
    ]
    ids, store = table.seed(rows), hx.datastore("Shop", "Rows")

    @given(st.lists(st.recursive(leaves(), combined, max_leaves=5), min_size=4, max_size=4))
    def check(cases):
        for where, predicate in cases:
            wanted = [item_id for item_id, row in zip(ids, rows, strict=True) if predicate(row)]
            assert [item.id for item in store.search(where).all()] == wanted

    check()


def test_a_date_matches_any_time_within_its_day(sb, orders):
    orders.count(F("Due") == date(2026, 1, 1))
    assert sb.requests[-1].json["conditions"] == [
        {
            "id": "Due",
            "search_value": ["2025-12-31T15:00:00.000Z", "2026-01-01T14:59:59.999Z"],
            "include_null": False,
        }
    ]


def test_patterns_statuses_and_system_keys(sb, orders, table):
    table.seed([{"Code": "A-1"}, {"Code": "A-x", "Status": "完了"}])
    assert orders.count(F("Due").between(date(2026, 1, 1), date.max)) == 0
    assert orders.count(F("Code").matches(r"^A-\d$")) == 1
    assert orders.count(F("Status") == "Done") == orders.count(F("Status") != "完了") == 1
    assert orders.count(F("created_at") >= "2020-01-01T00:00Z") == 2
    assert orders.count(F("i_id").in_([orders.search().first()])) == 1


def test_long_lists_and_chains_stay_flat_and_small(sb, orders, table):
    table.seed([{"Code": "(4999)", "Total": 1999}])
    assert orders.count(F("Code").in_(f"({n})" for n in range(5000))) == 1
    assert max(len(c["search_value"][0]) for c in sb.requests[-1].json["conditions"]) < 32_000
    assert orders.count(reduce(operator.or_, [F("Total") == n for n in range(2000)])) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: F("Totl") == 1, "Did you mean 'Total'"),
        (lambda: F("Kind") == "至", "no option"),
        (lambda: F("Total") == "1", "expected an int"),
        (lambda: F("Total") >= float("nan"), "not finite"),
        (lambda: F("Total").contains(1), "cannot search"),
        (lambda: F("Title") >= "a", "cannot search"),
        (lambda: F("Tags") == "Gift", "use contains"),
        (lambda: F("Files") == "1" * 24, "cannot search"),
        (lambda: F("Customer") == "得意先", "not a name"),
        (lambda: F("At") >= datetime(2026, 1, 1), "naive"),
        (lambda: F(["Due"]) == 1, "display id"),
        (lambda: F("Title") == None, "empty value"),  # noqa: E711
        (lambda: F("Title").contains(""), "empty value"),
        (lambda: F("Title").in_("abc"), "list"),
        (lambda: 1 <= F("Total") <= 5, "no truth value"),
        (lambda: (F("Total") == 1) & True, "parentheses"),
        (
            lambda: reduce(lambda a, _: ~a & (F("Total") == 1), range(2000), F("No") == "1"),
            "nested",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_said_exactly_is_refused(sb, orders, build, message):
    with pytest.raises(ValidationError, match=message):
        orders.search(build()).all()
    assert sb.count("ItemList") == 0

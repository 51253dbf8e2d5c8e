import operator
import os
import pickle
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from functools import reduce
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import F, Filter, ValidationError
from hexabase_async.filters.conditions import holds, resolve
from hexabase_async.filters.fingerprints import fingerprint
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
    "Time": [NOON + timedelta(seconds=n) for n in (-1, 0, 1, 3 * 3600 - 1, 3 * 3600)],
    "Kind": ["通常", "至急", "a|b"],
    "Status": ["受付", "完了"],
}
TAGS = ["贈答", "冷蔵", "x,y"]
EMAILS = ["sato@example.com", "asato@example.com"]
JAPAN = timezone(timedelta(hours=9))
ORDER = [operator.ge, operator.le, operator.gt, operator.lt]


def filled(name, test):
    return lambda row: row[name] is not None and test(row[name])


@st.composite
def leaves(draw, targets):
    """A filter, and the same condition as a Python predicate."""
    pools = POOLS | {"Tags": TAGS, "Owner": EMAILS, "Parent": targets}
    name = draw(st.sampled_from(list(pools)))
    pool, seen = pools[name], lambda value: value
    if name == "Time" and draw(st.booleans()):  # a day stands for all of its times
        pool = [date(2026, 1, n) for n in (4, 5, 6)]
        seen = lambda value: value.astimezone(JAPAN).date()  # noqa: E731
    elif name == "Time":
        pool = [*pool, *(NOON + timedelta(microseconds=n) for n in (-1, 1))]
    elif name == "Date":
        pool = [*pool, date.min, date.max]
    a, b = draw(st.sampled_from(pool)), draw(st.sampled_from(pool))
    many = draw(st.lists(st.sampled_from(pool), max_size=3))

    def where(test):
        return filled(name, lambda value: test(seen(value)))

    forms = [(F(name).is_empty(), lambda row: row[name] is None)]
    if name in ("Text", "Tags", "Owner"):
        forms.append((F(name).contains(a), where(lambda value: a in value)))
        forms.append((F(name).contains_any(many), where(lambda v: any(m in v for m in many))))
    if name not in ("Tags", "Owner"):
        forms.append((F(name) == a, where(lambda value: value == a)))
        forms.append((F(name) != a, lambda row: row[name] is None or seen(row[name]) != a))
        forms.append((F(name).in_(many), where(lambda value: value in many)))
    if name == "Text":
        forms.append((F(name).startswith(a), where(lambda value: value.startswith(a))))
        forms.append((F(name).matches("^A.C"), where(lambda v: v in ("A.C", "ABC"))))
    if name in ("Number", "Date", "Time"):
        forms += [(op(F(name), a), where(lambda v, op=op: op(v, a))) for op in ORDER]
        forms.append((F(name).between(a, b), where(lambda value: a <= value <= b)))
    return forms[draw(st.integers(0, len(forms) - 1))]


def joined(join, test):
    return lambda parts: (
        join(None, *(where for where, _ in parts)),
        lambda row: test(predicate(row) for _, predicate in parts),
    )


def combined(parts):
    return st.one_of(
        st.builds(lambda a: (~a[0], lambda row: not a[1](row)), parts),
        st.builds(lambda a, b: (a[0] & b[0], lambda row: a[1](row) and b[1](row)), parts, parts),
        st.builds(lambda a, b: (a[0] | b[0], lambda row: a[1](row) or b[1](row)), parts, parts),
        st.lists(parts, max_size=3).map(joined(Filter.all, all)),
        st.lists(parts, max_size=3).map(joined(Filter.any, any)),
    )


def test_a_filter_selects_what_a_python_predicate_does(sb, hx, customers):
    kinds = {"Text": "text", "Number": "number", "Date": "date", "Time": "datetime"}
    kinds |= {
        "Kind": Field("select", options=POOLS["Kind"]),
        "Status": Field("status", options=POOLS["Status"]),
        "Tags": Field("checkbox", options=TAGS),
        "Owner": "users",
        "Parent": Field("dslookup", lookup=customers),
    }
    table, random = sb.add_datastore("Shop", "Rows", kinds), Random(0)
    users = {email: sb.add_user(email) for email in EMAILS}
    targets = customers.seed([{"Name": "東"}, {"Name": "西"}])
    rows = [
        {name: random.choice([*pool, None]) for name, pool in POOLS.items()}
        | {"Status": random.choice(POOLS["Status"]), "Parent": random.choice([*targets, None])}
        | {"Tags": random.sample(TAGS, random.randrange(3)) or None}
        | {"Owner": random.sample(EMAILS, random.randrange(3)) or None}
        for _ in range(80)
    ]
    ids = table.seed(r | {"Owner": r["Owner"] and [users[e] for e in r["Owner"]]} for r in rows)
    store = hx.datastore("Shop", "Rows")
    items = store.search().all()
    schema = pickle.loads(pickle.dumps(items[0]._schema))
    schema.user_ids.update(users)
    case = leaves(targets)

    @given(st.tuples(case, case, case, *[st.recursive(case, combined, max_leaves=5)] * 3))
    def check(cases):
        for where, predicate in cases:
            wanted = [item_id for item_id, row in zip(ids, rows, strict=True) if predicate(row)]
            where = pickle.loads(pickle.dumps(where))
            assert [item.id for item in store.search(where).all()] == wanted
            # The recheck before a delete: it passes only what rows cannot show.
            condition = resolve(where, schema)
            confirmed = [item.id for item in items if holds(condition, item)]
            if any(word in repr(where) for word in ("Owner", "Parent", "Time", "matches")):
                assert set(wanted) <= set(confirmed)
            else:
                assert confirmed == wanted

    check()


@pytest.mark.parametrize("text", ["A.C", " A", "A|B"])
def test_exact_text_does_not_match_the_same_text_with_a_line_end(orders, table, text):
    wanted = table.seed([{"Note": text}, {"Note": text + "\n"}, {"Note": "x\n" + text}])[:1]
    assert [item.id for item in orders.search(F("Note") == text)] == wanted


def test_every_searchable_type_can_be_empty(sb, orders, table, customers):
    values = {"Title": "件", "Note": "\n", "Total": 0, "Due": date(2000, 1, 1), "Kind": "通常"}
    values |= {"At": datetime(2000, 1, 1, tzinfo=UTC), "Tags": ["ギフト"], "Owner": [sb.user_id]}
    values |= {"Customer": customers.seed([{"Name": "得意先"}])[0]}
    full, *empty = table.seed([values, {}, dict.fromkeys(values) | {"Title": ""}])
    orders.update(orders.get(full), {"Code": "1"})
    for name in [*values, "updated_at", "updated_by"]:
        assert [item.id for item in orders.search(F(name).is_empty())] == empty, name
        assert [item.id for item in orders.search(~F(name).is_empty())] == [full], name
    for name in ("No", "Double", "Status", "i_id", "created_at", "created_by"):
        assert (orders.count(F(name).is_empty()), orders.count(~F(name).is_empty())) == (0, 3)
    assert len(orders.delete_where(F("Owner").is_empty() & F("Tags").is_empty()).succeeded) == 2
    assert [item.id for item in orders.search()] == [full]


@pytest.mark.parametrize(
    "where",
    [Filter.all(), Filter.all(None, [None]), ~Filter.any(), Filter.all() | (F("Total") == 1)],
)
def test_a_filter_with_no_condition_finds_everything_and_deletes_nothing(orders, table, where):
    table.seed([{"Total": 1}, {}])
    for delete in (orders.delete_where, orders.delete_by_conditions):
        with pytest.raises(ValidationError, match="no condition"):
            delete(where)
    orders.delete_where(Filter.any(None))
    assert orders.count(where) == 2


@pytest.mark.parametrize("where", [F("Total") > 1, F("Total").is_empty(), F("Code").is_empty()])
def test_a_conditional_delete_refuses_what_the_server_may_ignore(orders, table, where):
    table.seed([{"Total": 1, "Code": "a"}])
    with pytest.raises(ValidationError, match="delete_where"):
        orders.delete_by_conditions(where)
    assert orders.delete_where(where).ok
    assert orders.count() == 1


def test_the_stamps_take_days_and_the_authors_take_addresses(sb, orders, table):
    midnight = datetime(2026, 4, 1, tzinfo=JAPAN)
    for shift in (-0.001, 0, 86399.999, 86400):
        table.seed([{}], created_at=midnight + timedelta(seconds=shift))
    counts = [orders.count(op(F("created_at"), "2026-04-01")) for op in [operator.eq, *ORDER]]
    assert counts == [2, 3, 3, 1, 1]
    assert orders.count(F("created_at") > midnight) == 2

    mine = orders.update(orders.create({}), {"Code": "1"})
    sb.add_user("a" + sb.email)
    for name in ("created_by", "updated_by"):
        assert mine.id in [item.id for item in orders.search(F(name) == sb.email)]
        assert orders.count(F(name) == "a" + sb.email) == 0
    assert orders.count(F("created_by") == "IMPORT") == sum(
        item.created_by == "IMPORT" for item in orders.search()
    )
    with pytest.raises(ValidationError, match="no user"):
        orders.count(F("created_by") == "nobody@example.com")


def test_a_status_is_searched_by_its_internal_id(sb, orders):
    (status,) = (field for field in orders.fields() if field.type == "status")
    orders.count(F("Status") == "Done")
    assert sb.requests[-1].json["conditions"][0]["search_value"] == [status.options[1].id]


def test_a_fingerprint_is_the_same_in_every_process():
    code = """
from datetime import *
from hexabase_async import F, Filter
from hexabase_async.filters.fingerprints import fingerprint
print(fingerprint(Filter.any(F(name).in_({"a", "b", "c"}) for name in {"x", "y", "z"})
    & (F("n") > 1.5) & ~F("d").is_empty() & (F("t") <= datetime(2026, 1, 1, tzinfo=UTC))))
"""
    for seed in "12":
        env = os.environ | {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
        assert printed.strip() == "27cd0c55c61529ba"  # cursors hold it, so it must never change


def test_a_fingerprint_tells_filters_apart_by_their_meaning(orders):
    item, n = orders.create({}), F("n")
    alike = [
        (None, Filter.all()),
        (n == 1, n.in_(np.array([1.0]))),
        (n == "1", Filter.all(n == "1")),
        (n == item, n == item.id),
        (n == NOON, n == pd.Timestamp(NOON).tz_convert("Asia/Tokyo")),
        *[(op(n, 1), op(n, Decimal("1.0"))) for op in [operator.ne, *ORDER]],
        (n.in_(["a", "b"]), n.in_(["b", "a"])),
        (n.contains_any(["a", "b"]), n.contains_any({"a", "b"})),
        ((n == 1) & (n == 2), (n == 2) & (n == 1)),
        ((n == 1) | (n == 2), Filter.any(n == 2, n == 1)),
    ]
    assert all(fingerprint(a) == fingerprint(b) for a, b in alike)
    assert len({fingerprint(a) for a, _ in alike}) == len(alike)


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
        (lambda: F("id") == "1", "Did you mean 'i_id'"),
        (lambda: F("createdAt") == "1", "Did you mean 'created_at'"),
        (lambda: F("rev_no") == 1, "item.rev_no"),
        (lambda: F("Due") == datetime(2026, 1, 1, 9), "time of day"),
        (lambda: F("Files").is_empty(), "in Python"),
        (lambda: F("Kind").contains_any(["至急"]), r"use == or in_\(\)"),
        (lambda: F("Tags").contains_any("Gift"), "list"),
        (lambda: F("Total").in_([1, pd.NA]), r"F\('Total'\).is_empty\(\)"),
        (lambda: F("Due") > pd.NaT, "is_empty"),
        (lambda: F("Total") == 1 & F("Code") == "a", "parentheses"),
        (lambda: (F("Total") == 1) & None, "leave None out"),
        (lambda: Filter.all(False), "cannot combine"),
        (lambda: F("Total"), "such as"),
        (Filter, "Build one with F"),
        (lambda: F("Total").contains(1), "cannot search"),
        (lambda: F("Title") >= "a", "cannot search"),
        (lambda: F("Tags") == "Gift", "use contains"),
        (lambda: F("Files") == "1" * 24, "cannot search"),
        (lambda: F("Customer") == "得意先", "not a name"),
        (lambda: F("At") >= datetime(2026, 1, 1), "naive"),
        (lambda: F(["Due"]) == 1, "display id"),
        (lambda: F("Title") == None, "is_empty"),  # noqa: E711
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


def test_an_author_may_be_any_text_but_an_unknown_address(sb, orders):
    orders.create({})
    assert [orders.count(F("created_by") != text) for text in ("SYSTEM", sb.email)] == [1, 0]
    assert orders.count(F("updated_by").in_(["SYSTEM", "@batch"])) == 0
    with pytest.raises(ValidationError, match="no user"):
        orders.count(F("created_by") != "nobody@example.com")

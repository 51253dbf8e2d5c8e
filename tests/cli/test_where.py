from datetime import UTC, date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hexabase_async import ValidationError
from hexabase_async.filters.conditions import resolve
from hexabase_async.filters.parsing import parse_condition
from hexabase_async.models._choices import UnknownUser
from hexabase_async.models._codecs import JAPAN
from hexabase_async.models._schema import Schema
from hexabase_async.models.fields import Field, Option


@pytest.fixture(autouse=True)
def seeded(sb, table):
    table.add_field("A>B", "number")
    table.seed(
        [
            {"Code": "a", "Title": "x=1 ", "Total": 1000, "Due": date(2026, 1, 5), "Kind": "至急"},
            {"Code": "b", "Title": "007", "Total": 1001, "Tags": ["ギフト", "A,B"], "A>B": 0},
            {"Code": "c", "At": datetime(2026, 1, 5, 14, tzinfo=UTC), "Owner": [sb.user_id]},
        ]
    )


@pytest.mark.parametrize(
    ("conditions", "codes"),
    [
        (["Total>1000"], "b"),
        (["金額 ＞＝ １，０００円", "Total<1,001"], "a"),
        (["Total!=1000"], "bc"),
        (["Title=007"], "b"),
        (['Title == "x=1 "'], "a"),
        (["Title~=1"], "a"),
        (["Title!~0"], "ac"),
        (["Due=令和8年1月5日"], "a"),
        (["Due is empty", "Total is not empty"], "b"),
        (["At=2026/1/5"], "c"),
        (["At>2026/1/5 23:00"], ""),
        (["Kind=Rush"], "a"),
        (["Status=受付", "created_at>2020/1/1"], "abc"),
        (["Tags~ギフト"], "b"),
        (["Owner~EMAIL"], "c"),
        (["A>B=0"], "b"),
    ],
)
def test_conditions_select_the_same_in_export_and_count(sb, cli, conditions, codes):
    where = [part for text in conditions for part in ("--where", text.replace("EMAIL", sb.email))]
    exported = cli("export", "Shop", "Orders", "--fields", "Code", *where)
    assert exported.out.decode().split() == ["Code", *codes]
    assert cli("count", "Shop", "Orders", *where).out == b"%d\n" % len(codes)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("Total", "an operator"),
        ("Totl>1", "Did you mean 'Total'"),
        ("Total>many", "expected a number"),
        ("Code=", "'Code is empty'"),
        ("Title>a", "is for numbers"),
        ("Tags=ギフト", "use ~"),
        ("Total~1", "use ="),
        ("Due>01/02/2026", "year first"),
        ("Owner~@", "no user of this workspace"),
    ],
)
def test_a_wrong_condition_is_one_line(cli, condition, words):
    done = cli("count", "Shop", "Orders", "--where", condition)
    (line,) = done.err
    assert (done.status, done.out) == (1, b"")
    assert words in line


TYPES = "text number date datetime select status checkbox users dslookup file label novel".split()  # noqa: SIM905
SIGNS = [*"=<>~＝", ">=", "!=", "!~", " is empty", " is not empty", ""]
PIECES = [*"a,\"' 1-.:/\0\udc80", "0001/1/1", "9999/12/31", " 24:00", "1e999", "9" * 400, "1" * 24]


@settings(max_examples=400)
@given(
    st.sampled_from([*TYPES, "i_id", "created_at", "created_by", ""]),
    st.sampled_from(SIGNS),
    st.lists(st.sampled_from(PIECES + SIGNS) | st.text(max_size=3), max_size=3).map("".join),
)
def test_any_text_gives_a_filter_or_our_own_error(name, sign, value):
    options = (Option(id="o", display_id="d", label="a"),)
    schema = Schema([Field(id=t, display_id=t, type=t, options=options) for t in TYPES], JAPAN)
    try:
        condition = resolve(parse_condition(name + sign + value, schema), schema)
    except UnknownUser as unknown:  # a client now looks the address up
        assert "@" in unknown.email
    except ValidationError as error:
        assert str(error).startswith("cannot read the condition") or " field " in str(error)
    else:
        assert condition is not True or "!" in sign + value or "<>" in sign + value

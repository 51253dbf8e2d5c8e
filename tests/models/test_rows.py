"""What a row holds besides its values: looked-up rows, and the server's own keys."""

import copy
import operator
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import DecodeError, F, PermissionDeniedError, ValidationError
from hexabase_async.models import Field as Definition
from hexabase_async.models import Item, Option
from hexabase_async.models._codecs import JAPAN
from hexabase_async.models._schema import Schema
from hexabase_async.testing import Fault, Field

STAMP = datetime(2001, 2, 3, tzinfo=UTC)


@pytest.fixture
def sales(sb, hx):
    """A sale, whose shop is in a region of another application."""
    regions = sb.add_datastore("Master", "Regions", {"Name": "text", "Rate": "number"})
    shops = sb.add_datastore(
        "Shop",
        "Shops",
        {
            "Name": "text",
            "Opened": "date",
            "Tags": Field("checkbox", options=["a,b", "c"]),
            "Region": Field("dslookup", lookup=regions),
        },
    )
    (region,) = regions.seed([{"Name": "関東", "Rate": Decimal("0.1")}])
    values = {"Name": "本店", "Opened": date(2026, 4, 1), "Tags": ["a,b"], "Region": region}
    (shop,) = shops.seed([values])
    kinds = {"Code": "text", "Shop": Field("dslookup", lookup=shops)}
    sb.add_datastore("Shop", "Sales", kinds).seed([{"Code": "1", "Shop": shop}])
    return hx.datastore("Shop", "Sales")


def test_a_looked_up_row_reads_as_an_item(hx, sales):
    found = sales.search(include_lookups=True).first()
    stored = hx.datastore("Shop", "Shops").get(found["Shop"])
    for sale in (
        found,
        sales.search(include_lookups=True, fields=["Shop"]).first(),
        *sales.get_many([found], include_lookups=True),
        sales.details(found, include_lookups=True),
    ):
        for clone in (lambda v: v, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))):
            for shop in (clone(sale)["Shop"].item, clone(sale["Shop"]).item):
                assert (type(shop), shop.id, shop.rev_no) == (Item, stored.id, stored.rev_no)
                assert (shop["Opened"], shop["Tags"]) == (date(2026, 4, 1), ["a,b"])
                assert shop["Region"].item["Rate"] == Decimal("0.1")
    assert hx.datastore("Shop", "Shops").update(shop, {"Name": "支店"})["Name"] == "支店"


def test_a_row_that_was_not_fetched_says_how_to_fetch_it(sales):
    shallow = sales.search(include_lookups=True, include_lookups_limit=1).first()["Shop"].item
    for ref in (sales.search().first()["Shop"], shallow["Region"]):
        with pytest.raises(ValidationError, match="include_lookups=True"):
            ref.item  # noqa: B018
    deeper = sales.search(include_lookups=True, include_lookups_limit=2).first()
    assert deeper["Shop"].item["Region"].item["Name"] == "関東"


def test_a_search_can_do_without_the_fields_of_its_lookups(sb, sales):
    sales.fields()
    sb.inject(Fault.status(403), "GetDatastoreFields", times=None)
    ref = sales.search(include_lookups=True).first()["Shop"]
    assert (ref.title, ref.raw["Name"]) == ("本店", "本店")
    with pytest.raises(PermissionDeniedError, match=r"ItemRef\.raw"):
        ref.item  # noqa: B018


def test_a_field_that_was_not_fetched_says_so(orders):
    orders.create({"Code": "a", "Total": 1})
    item = pickle.loads(pickle.dumps(orders.search(fields=["Code"]).first()))
    assert item.to_dict() == {"Code": "a"}
    with pytest.raises(KeyError, match="'Total' was not fetched"):
        item["Total"]
    with pytest.raises(KeyError, match="no field"):
        item["Totals"]


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("updated_at", "datetime", STAMP),
        ("updated_at", "text", "先週"),
        ("updated_by", "text", "f" * 24),
        ("labels", Field("checkbox", options=["a", "b"]), ["b"]),
    ],
)
def test_a_field_may_be_named_like_a_system_key(sb, hx, connect, name, kind, value):
    table = sb.add_datastore("Shop", "Notes", {"Code": "text", name: kind})
    notes = hx.datastore("Shop", "Notes")
    full = notes.update(notes.create({name: value}), {"Code": "full"})
    empty = notes.update(notes.create({}), {"Code": "empty"})
    new = notes.create({name: value})
    first = connect().datastore("Shop", "Notes").search().all()  # before it knows the fields
    for a, b, c in ([full, empty, new], first, map(notes.details, first)):
        assert (a[name], b[name] or None, c[name]) == (value, None, value)
    for a, b, c in ([full, empty, new], first):
        assert (a.updated_at > STAMP, b.updated_by, c.updated_at) == (True, sb.user_id, None)
        assert c.updated_by is None
    assert [item.id for item in notes.search(F(name).is_empty())] == [empty.id]

    links = sb.add_datastore("Shop", "Links", {"To": Field("dslookup", lookup=table)})
    links.seed([{"To": full.id}, {"To": new.id}])  # no other field shows how the last is keyed
    found = hx.datastore("Shop", "Links").search(include_lookups=True)
    targets = [pickle.loads(pickle.dumps(link["To"].item)) for link in found]
    assert [target["Code"] for target in targets] == ["full", None]
    if name == "labels":  # the server's own is never text
        assert [target[name] for target in targets] == [value, value]
        return
    for target in targets[: 1 if value == "先週" else 2]:  # that text is no stamp
        for read in (operator.getitem, getattr):
            with pytest.raises(DecodeError, match="its own datastore"):
                read(target, name)


def test_raw_takes_either_kind_of_key_beside_a_field_named_like_a_system_key(sb, hx):
    sb.add_datastore("Shop", "Notes", {"Code": "text", "updated_by": "text"})
    notes = hx.datastore("Shop", "Notes")
    item = notes.update(notes.create({"Code": "A"}), {"updated_by": "佐藤"})
    code, author = (field.id for field in notes.fields())
    raw = dict(item.raw)
    assert (raw["Code"], raw[code], raw[author], raw["updated_by"]) == (
        "A",
        "A",
        "佐藤",
        sb.user_id,
    )
    again = Item(item.raw, item._schema)
    assert (again["updated_by"], again.updated_by) == ("佐藤", sb.user_id)


def test_a_delete_by_conditions_refuses_only_a_name_that_could_be_the_systems(sb, hx):
    table = sb.add_datastore("Shop", "Notes", {"labels": "text", "updated_by": "text"})
    table.seed([{"labels": "a"}, {"labels": "b"}])
    notes = hx.datastore("Shop", "Notes")
    with pytest.raises(ValidationError, match="delete_where"):
        notes.delete_by_conditions(F("updated_by") == "佐藤")
    notes.delete_by_conditions(F("labels") == "a")
    assert [row["labels"] for row in table.rows()] == ["b"]


def test_the_items_own_properties_are_not_taken_for_fields(orders):
    item = orders.create({})
    with pytest.raises(KeyError, match=r"item\.created_at"):
        item["created_at"]
    with pytest.raises(ValidationError, match="call it 'i_id'"):
        orders.upsert_many([{"id": item.id, "Code": "a"}], key="id")
    orders.upsert_many([{"i_id": item.id, "rev_no": item.rev_no, "Code": "a"}], key="i_id")
    assert orders.search(F("i_id") == item.id).first()["Code"] == "a"


KINDS = "text number date datetime select status checkbox users file dslookup other".split()  # noqa: SIM905
OPTIONS = tuple(Option(id=f"o{n}", label=s) for n, s in enumerate(["a", "b", "a,b", "c,d", "o0"]))
SCHEMA = Schema(
    [Definition(id=f"f{k}", display_id=k, type=k, options=OPTIONS) for k in KINDS], JAPAN
)
CELLS = st.one_of(
    st.text("0123456789-+._eE １,abcdo", max_size=6),
    st.lists(st.sampled_from(["a", "b", "c,d", "o0", "o1", "gone"]), max_size=3).map(",".join),
    st.integers().map(str),
    st.decimals().map(str),
    st.dates().map(str),
    st.datetimes(timezones=st.sampled_from([None, UTC, JAPAN])).map(datetime.isoformat),
)


def outcome(read, *arguments):
    try:
        return repr(value := read(*arguments)), value
    except (DecodeError, ValueError, TypeError, OverflowError):
        return "unreadable", None


@given(st.lists(CELLS, min_size=8, max_size=8))
def test_the_quick_way_to_read_a_cell_agrees_with_the_plain_one(cells):
    for cell in cells:
        row = dict.fromkeys([*KINDS, "i_id"], cell)
        for kind in KINDS * 2:  # the second time it is remembered
            shown, value = outcome(Item(row, SCHEMA).__getitem__, kind)
            assert shown == outcome(SCHEMA.readers[kind], row)[0]
            if isinstance(value, list):
                value.append("a change that the next read must not see")

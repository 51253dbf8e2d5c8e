import copy
import json
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal
from random import Random

import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import DecodeError, F, HexabaseError, Retry
from hexabase_async.testing import Fault, Field
from tests.conformance.harness import fields
from tests.support import APP_ID, DATASTORE_ID, ITEM_ID

VALUES = st.fixed_dictionaries(
    {
        "Title": st.none() | st.text(min_size=1),
        "Total": st.none()
        | st.integers(-(10**30), 10**30)
        | st.decimals(-(10**12), 10**12, places=12),
        "Due": st.none() | st.dates(date(1000, 1, 1), date(9000, 1, 1)),
        "At": st.none()
        | st.datetimes(datetime(1000, 1, 1), datetime(9000, 1, 1)).map(
            lambda moment: moment.replace(microsecond=0, tzinfo=UTC)
        ),
        "Kind": st.sampled_from([None, "通常", "至急"]),
        "Tags": st.lists(st.sampled_from(["ギフト", "冷蔵", "A,B"]), unique=True).map(sorted),
    }
)


def test_values_round_trip(orders):
    @given(VALUES)
    def check(values):
        item = orders.get(orders.create(values))
        read = {name: item[name] for name in values}
        assert {**read, "Tags": sorted(read["Tags"])} == values
        assert orders.update(item, read)["Total"] == values["Total"]

    check()


@pytest.fixture
def read(replay, make_client):
    def read(kind, value):
        replay.on("/fields", fields(X=kind))
        replay.on("/search", {"items": [{"i_id": ITEM_ID, "X": value, "new": 1}], "totalItems": 1})
        return make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID).get(ITEM_ID)

    return read


COMMAS = ("checkbox", {"a": "A", "b": "B", "ab": "A,B", "cd": "C,D"})


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("number", "-5.0", -5),
        ("number", "1e+06", 1_000_000),
        ("number", 0, 0),
        ("number", 1.1, Decimal("1.1")),
        ("text", "0012", "0012"),
        ("text", None, None),
        ("date", "2015-12-31T15:00:00Z", date(2016, 1, 1)),
        ("checkbox", "", []),
        ("checkbox", "gone,lost", ["gone", "lost"]),
        (COMMAS, "C,D,B", ["C,D", "B"]),
        (COMMAS, "B,A", ["B", "A"]),
        ("select", "gone", "gone"),
        ("time-of-day", {"h": 9}, {"h": 9}),
    ],
)
def test_reading(read, kind, value, expected):
    item = read(kind, value)
    assert (item["X"], type(item["X"]), item.raw["new"]) == (expected, type(expected), 1)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (COMMAS, "A,B"),
        (COMMAS, "C,D,gone"),
        ("number", "1,000"),
        ("number", "NaN"),
        ("number", "1e999999999"),
        ("number", True),
        ("datetime", "2026-01-01T00:00:00"),
        ("date", 5),
        ("text", ["a"]),
    ],
)
def test_a_value_that_could_be_misread_raises(read, kind, value):
    with pytest.raises(DecodeError, match=f"item {ITEM_ID}, field 'X'"):
        read(kind, value)["X"]


def test_an_unknown_key_costs_one_more_schema_request_in_all(replay, make_client):
    replay.on("/fields", fields(X="text"))
    replay.on("/search", {"items": [{"i_id": ITEM_ID, "new": 1}], "totalItems": 1})
    store = make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID)
    for _ in range(3):
        store.get(ITEM_ID)
    assert sum(request.path.endswith("/fields") for request in replay.requests) == 2


def test_an_item_is_a_read_only_mapping(sb, hx):
    sb.add_datastore("Shop", "X", {"A": "text", "Rule": Field("separator")}).seed([{"A": "あ"}])
    item = hx.datastore("Shop", "X").search().first()
    assert (dict(item), item.get("B"), "B" in item, {item}) == ({"A": "あ"}, None, False, {item})
    with pytest.raises(KeyError, match="Did you mean 'A'"):
        item["a"]
    with pytest.raises(TypeError):
        item["A"] = "い"
    with pytest.raises(AttributeError):
        item.id = "x"


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))]
)
def test_results_pickle_and_copy(sb, orders, clone):
    item = orders.create({"Tags": ["A,B"], "Due": date(2026, 1, 1), "Owner": [sb.user_id]})
    for value in (
        item,
        orders.details(item),
        orders.fields(),
        orders.search().page(1),
        F("A") == 1,
    ):
        assert clone(value) == value
        assert type(clone(value)) is type(value)
    assert clone(orders.details(item)).item_actions == orders.details(item).item_actions


JUNK = [None, True, -1, 1.5, "", "x", "9" * 5000, [], [None], [[]], ["x"], {}, {"a": None}]


def mutated(value, random):
    """A copy with one member, at any depth, removed or replaced by junk."""
    if not value or not isinstance(value, dict | list) or random.random() < 0.15:
        return random.choice(JUNK)
    value = copy.copy(value)
    key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if random.random() < 0.1:
        del value[key]
    else:
        value[key] = mutated(value[key], random)
    return value


@pytest.mark.parametrize(
    ("operation", "rounds"),
    [
        *[(name, 20) for name in ("Login", "GetWorkspaces", "GetApplicationsAndDatastores")],
        *[(name, 20) for name in ("GetDatastores", "GetStatuses")],
        *[
            (name, 60)
            for name in ("GetDatastoreFields", "ItemList", "GetItemDetails", "CreateItem")
        ],
    ],
)
def test_a_mutated_reply_raises_only_our_errors(sb, connect, table, customers, operation, rounds):
    values = {"Title": "注文", "Total": 1, "Due": date(2026, 1, 1), "Kind": "至急", "Tags": ["A,B"]}
    values |= {"Owner": [sb.user_id], "Customer": customers.seed([{"Name": "得意先"}])[0]}
    (item_id,) = table.seed([values])

    def use():
        hx = connect(retry=Retry(attempts=1))
        try:
            orders = hx.datastore("Shop", "Orders")
            found = orders.get_many([item_id], include_lookups=True)
            for item in (*found, orders.details(item_id), orders.create(values)):
                assert repr((dict(item), item, item.rev_no, item.created_at))
        finally:
            hx.close()

    use()
    seen = next(request for request in sb.requests if request.operation == operation)
    headers = {"Authorization": f"Bearer {sb.issue_token()}"}
    with requests.Session() as plain:
        plain.trust_env = False
        true = plain.request(
            seen.method, sb.url + seen.path, params=seen.query, json=seen.json, headers=headers
        ).json()
    random, refused = Random(operation), 0
    for _ in range(rounds):
        sb.clear_faults()
        sb.inject(Fault.status(200, json.dumps(mutated(true, random)).encode()), operation)
        try:
            use()
        except HexabaseError:
            refused += 1
    assert refused

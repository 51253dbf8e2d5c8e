"""Values in the forms that callers hold them, going in and coming out."""

import enum
import json
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pydantic
import pytest
import pytz
from dateutil import tz
from fastapi import FastAPI
from hypothesis import example, given
from hypothesis import strategies as st

from hexabase_async import F, ValidationError
from hexabase_async.models import Item, ItemRef, UserRef
from hexabase_async.models._times import day_start, localize
from tests.support import LoopThread

APRIL, MORNING = date(2026, 4, 1), datetime(2026, 4, 1, 0, 30, tzinfo=UTC)
MIDNIGHT = datetime(2026, 3, 31, 15, tzinfo=UTC)
ZONES = [pytz.timezone, tz.gettz, ZoneInfo]


class Name(str, enum.Enum):  # noqa: UP042
    RUSH = "至急"
    GIFT = "ギフト"
    TOTAL = "Total"


class Size(enum.Enum):
    TWO = 2


FORMS = [
    ("Total", np.int64(2**62 + 1), 2**62 + 1),
    ("Total", np.float32(0.1), Decimal("0.1")),
    ("Total", np.float64(10.5), Decimal("10.5")),
    ("Total", np.array(3), 3),
    ("Total", pa.scalar(4), 4),
    ("Total", Size.TWO, 2),
    ("Code", np.str_("0012"), "0012"),
    ("Code", Name.RUSH, "至急"),
    ("Code", UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    ("Kind", Name.RUSH, "至急"),
    ("Due", "2026-04-01", APRIL),
    ("Due", "2026-04-01T00:00:00", APRIL),
    ("Due", np.datetime64("2026-04-01"), APRIL),
    ("Due", np.datetime64("2026-04-01", "ns"), APRIL),
    ("Due", pd.Timestamp("2026-04-01"), APRIL),
    ("Due", pd.Timestamp("2026-04-01", tz="UTC"), APRIL),
    ("Due", pd.Timestamp(MIDNIGHT), APRIL),
    ("At", APRIL, MIDNIGHT),
    ("At", "2026-04-01", MIDNIGHT),
    ("At", pd.Timestamp("2026-04-01 09:30", tz="Asia/Tokyo"), MORNING),
    ("At", datetime(2026, 4, 1, 9, 30, tzinfo=pytz.timezone("Asia/Tokyo")), MORNING),
]


def test_other_libraries_values_are_written_and_found(orders):
    for name, held, expected in FORMS:
        item = orders.create({name: held})
        assert (item[name], type(item[name])) == (expected, type(expected))
        assert orders.count((F(name) == held) & (F("i_id") == item)) == 1
    for tags in ([Name.GIFT], np.array(["Gift"]), pd.Series(["Gift"]), pl.Series(["Gift"])):
        assert orders.create({"Tags": tags})["Tags"] == ["ギフト"]
    assert orders.count(F("Total").in_(pd.Series([0.1, 3], dtype="float32"))) == 2
    assert orders.count(np.int64(4) < F(Name.TOTAL)) == 2


def test_the_missing_values_of_pandas_clear_a_field(orders):
    for nothing in (pd.NA, pd.NaT, np.datetime64("NaT", "ns"), np.ma.masked):
        values = {"Total": 1, "Due": APRIL, "Code": "a", "Tags": ["Gift"]}
        item = orders.update(orders.create(values), dict.fromkeys(values, nothing))
        assert [item[name] for name in values] == [None, None, None, []]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        *[(name, np.nan, "use None") for name in ("Total", "Code", "Due", "Tags")],
        ("Total", np.True_, "expected an int"),
        ("Total", np.timedelta64(5, "ns"), "expected an int"),
        ("Due", pd.Timestamp("2026-04-01 09:30"), "time of day"),
        ("Due", pd.Timestamp("2026-04-01", tz="Pacific/Auckland"), "on 2026-03-31"),
        ("Due", np.datetime64("2026-04"), "expected a date"),
        ("Due", "4/1/2026", "ISO text"),
        ("At", pd.Timestamp("2026-04-01"), "naive"),
        ("At", datetime(2026, 11, 1, 1, 30, tzinfo=pytz.timezone("US/Eastern")), "clocks change"),
        ("Owner", ["佐藤"], "e-mail address"),
    ],
)
def test_a_value_with_no_certain_meaning_is_refused(sb, orders, name, value, message):
    with pytest.raises(ValidationError, match=message):
        orders.create({name: value})
    assert sb.count("CreateItem") == 0


def test_ids_and_counts_go_by_value(hx, table):
    ids = table.seed([{"Total": n} for n in range(3)])
    Id = enum.Enum("Id", {"APP": "Shop", "STORE": "Orders", "FIRST": ids[0]}, type=str)
    orders = hx.datastore(Id.APP, Id.STORE)
    assert orders.details(Id.FIRST).id == orders.get(Id.FIRST).id == ids[0]
    assert len(orders.search(limit=Size.TWO, page_size=np.int32(1)).all()) == 2
    assert orders.update(Id.FIRST, {Name.TOTAL: 7}, rev_no=np.int64(1))["Total"] == 7


def test_a_request_of_ones_own_goes_by_value(replay, make_client):
    replay.on("/route", {})
    values = {"a": Name.RUSH, "b": np.True_, "c": np.array([1])}
    make_client(replay.url, token="t").request("POST", "/route", params=values, json=values)
    assert replay.requests[-1].query == {"a": "至急", "b": "true", "c": "1"}
    assert replay.requests[-1].json == {"a": "至急", "b": True, "c": [1]}


def test_a_users_field_takes_addresses(sb, orders):
    _, sato = sb.add_user("asato@example.com"), sb.add_user("sato@example.com")
    item = orders.create({"Owner": ["sato@example.com", sato, UserRef(email=sb.email)]})
    assert [user.id for user in orders.details(item)["Owner"]] == [sato, sb.user_id]
    item = orders.update(item, {"Owner": "sato@example.com"})
    assert [user.id for user in orders.details(item)["Owner"]] == [sato]


def test_key_fields_can_come_in_an_array(orders, table):
    table.seed([{"Code": "a", "Total": 1}])
    result = orders.upsert_many([{"Code": "a", "Total": 1}], key=pd.Index(["Code", "Total"]))
    assert result.succeeded[0].action == "skip"


def test_passing_all_values_back_keeps_a_hidden_field(orders, table):
    (item_id,) = table.seed([{"Note": "secret"}])
    orders.schema.update_field("Note", hide_from_api=True)
    item = orders.get(item_id)
    item = orders.update(item, {**item.to_dict(), "Code": "b"})
    assert (table.rows()[0]["Code"], table.rows()[0]["Note"]) == ("b", "secret")
    orders.update(item, {"Note": None})
    assert table.rows()[0]["Note"] is None


@pytest.mark.parametrize("zone", ZONES)
def test_every_kind_of_zone_gives_the_same_instants(connect, table, zone):
    orders = connect(timezone=zone("Asia/Tokyo")).datastore("Shop", "Orders")
    item = orders.create({"Due": APRIL, "At": APRIL})
    assert datetime.fromisoformat(item.raw["Due"]) == item["At"] == MIDNIGHT
    assert (item["Due"], orders.count(F("At") == APRIL), orders.count(F("At") < APRIL)) == (
        APRIL,
        1,
        0,
    )
    orders.import_csv(b"Code,At\r\nx,2026/4/1 9:30\r\n")
    assert orders.search(F("Code") == "x").first()["At"] == MORNING


@given(
    st.sampled_from(["Asia/Tokyo", "America/Sao_Paulo", "America/Havana", "Australia/Lord_Howe"]),
    st.datetimes(datetime(1972, 1, 1), datetime(2036, 1, 1)).map(lambda t: t.replace(fold=0)),
)
@example("America/Sao_Paulo", datetime(2018, 11, 4))  # this midnight was skipped
@example("America/Havana", datetime(2018, 11, 4))  # and this one came twice
@example("Australia/Lord_Howe", datetime(2026, 4, 5, 1, 45))
def test_a_wall_clock_time_is_placed_as_zoneinfo_places_it(name, wall):
    true = wall.replace(tzinfo=ZoneInfo(name))
    for zone in (make(name) for make in ZONES):
        assert localize(wall, zone) == true.astimezone(UTC)
        start = day_start(wall.date(), zone)
        assert start == datetime.combine(wall, time(), ZoneInfo(name)).astimezone(UTC)
        assert (start - timedelta(seconds=1)).astimezone(zone).date() < wall.date()
        if true.utcoffset() == true.replace(fold=1).utcoffset():
            assert localize(wall, zone, strict=True) == true
        else:
            with pytest.raises(ValueError, match="clocks change"):
                localize(wall, zone, strict=True)


LONG = Decimal("1234567890.1234567890123")


@pytest.fixture
def item(sb, orders, customers):
    values = {"Code": "a", "Total": LONG, "Due": APRIL, "At": MORNING, "Kind": "至急"}
    values |= {"Tags": ["ギフト"], "Owner": [sb.user_id]}
    created = orders.create(values | {"Customer": customers.seed([{"Name": "得意先"}])[0]})
    file = orders.attachments.upload(created, "Files", b"x", filename="a.txt")
    return orders.get(orders.update(orders.get(created), {"Files": [file]}))


def test_to_dict_gives_plain_data_with_every_digit(orders, item):
    data = item.to_dict()
    assert list(data) == list(item)
    assert (data["Total"], data["Due"], data["At"]) == (LONG, APRIL, MORNING)
    assert data["Customer"] == {"id": None, "title": "得意先", "datastore_id": None}
    for source in (item, orders.details(item)):
        sent = json.loads(json.dumps(source.to_dict(json=True)))
        assert (sent["Total"], sent["Due"]) == (str(LONG), "2026-04-01")
        assert (sent["At"], sent["Title"]) == ("2026-04-01T00:30:00+00:00", None)
        assert sent["Files"][0]["id"] == item["Files"][0].id
    for number, text in [(Decimal("10.5"), "10.5"), (10**30 + 1, str(10**30 + 1))]:
        assert json.dumps(orders.create({"Total": number}).to_dict(json=True)["Total"]) == text


def test_a_report_row_has_to_dict(sb, hx, table, item):
    sb.add_report("Shop", "Sums", table, ["Total", "Due", "Owner"])
    data = hx.report("Shop", "Sums").rows().first().to_dict(json=True)
    assert (json.loads(json.dumps(data))["Due"], data["Owner"][0]["id"]) == (
        "2026-04-01",
        sb.user_id,
    )


def test_what_was_read_can_be_passed_back(sb, orders, item):
    for row in (item, dict(item), item.to_dict(), item.to_dict(json=True)):
        assert [e.action for e in orders.upsert_many([row], key="Code").succeeded] == ["skip"]
        saved = orders.update(orders.get(item), {**row, "Title": None})
        assert dict(saved) == dict(item)
    with pytest.raises(ValidationError, match="include_lookups"):
        orders.update(saved, {"Customer": ItemRef(title="別の得意先")})
    whole = orders.details(item).to_dict()
    copy = orders.create({name: whole[name] for name in ("Owner", "Customer")})
    assert (copy["Owner"], copy["Customer"]) == (item["Owner"], item["Customer"])


def asgi_get(app, path):
    messages, runner = [], LoopThread()

    async def send(message):
        messages.append(message)

    scope = {"type": "http", "method": "GET", "path": path, "query_string": b"", "headers": []}
    try:
        runner.run(app(scope, None, send))
    finally:
        runner.stop()
    return json.loads(messages[1]["body"])


@pytest.mark.parametrize("declared", [None, Item, Item | None, dict, dict[str, Any], Any])
def test_a_fastapi_route_can_return_an_item(orders, item, declared):
    app = FastAPI()
    app.get("/one", response_model=declared)(lambda: item)
    app.get("/all", response_model=declared and list[declared])(lambda: [orders.details(item)])
    one, (detailed,) = asgi_get(app, "/one"), asgi_get(app, "/all")
    assert (one["Due"], one["Tags"], one["Customer"]["title"]) == (
        "2026-04-01",
        ["ギフト"],
        "得意先",
    )
    assert detailed["Files"][0]["name"] == "a.txt"
    assert declared is None or one["Total"] == str(LONG)
    assert "/one" in app.openapi()["paths"]


def test_a_pydantic_model_can_declare_references(item):
    class Order(pydantic.BaseModel):
        customer: ItemRef | str
        owners: list[UserRef]

    order = Order(customer=item["Customer"], owners=item["Owner"])
    assert Order.model_validate_json(order.model_dump_json()) == order
    assert Order(**order.model_dump()) == order
    assert Order(customer="x", owners=[]).model_dump()["customer"] == "x"


def test_no_other_library_is_imported_for_its_values():
    code = """
import enum, sys, uuid
from hexabase_async import F
F("a").in_([uuid.uuid4(), enum.Enum("E", "A").A, object()])
assert not {"numpy", "pandas", "pyarrow", "polars", "pydantic", "pytz"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)

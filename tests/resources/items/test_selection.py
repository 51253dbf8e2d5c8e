"""Stamps and dotted names in `fields=`."""

import json
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from hexabase_async import DecodeError, F, ValidationError
from hexabase_async.testing import Field
from tests.support import APP_ID, DATASTORE_ID, ITEM_ID

STAMPS = ["created_at", "created_by", "updated_at", "updated_by"]
FIELDS = ["Total", "Client", "Client.i_id", "Client.Code", "Client.Limit", "Client.Tags", *STAMPS]


@pytest.fixture
def clients(sb):
    regions = sb.add_datastore("Shop", "Regions", {"Name": "text", "Opened": "date"})
    (east,) = regions.seed([{"Name": "関東", "Opened": date(2026, 4, 1)}])
    fields = {
        "Name": "text",
        "Code": Field("text", name="顧客番号"),
        "Limit": "number",
        "Tags": Field("checkbox", options={"x": "A", "y": "B", "z": "A,B"}),
        "Region": Field("dslookup", lookup=regions),
    }
    table = sb.add_datastore("Shop", "Clients", fields)
    first = {
        "Name": "商店",
        "Code": "001",
        "Limit": Decimal("0.5"),
        "Tags": ["A,B"],
        "Region": east,
    }
    table.seed([first, {"Name": "商店", "Code": "002", "Tags": ["A", "B"]}])
    return table


@pytest.fixture
def sold(sb, clients):
    fields = {"Total": "number", "Client": Field("dslookup", name="顧客", lookup=clients)}
    table = sb.add_datastore("Shop", "Sales", fields)
    ids = table.seed([*({"Total": 1, "Client": row["i_id"]} for row in clients.rows()), {}])
    table.update(ids[0], {"Total": 2})
    return table


@pytest.fixture
def sales(hx, sold):
    return hx.datastore("Shop", "Sales")


def actions(result):
    return [entry.action for entry in result.succeeded]


def test_a_frame_tells_two_clients_with_one_name_apart(sales, clients):
    frame = sales.search(fields=FIELDS).to_arrow()
    assert frame.drop_columns(["i_id", "rev_no"]).to_pydict() == {
        "Total": [2, 1, None],
        "Client": ["商店", "商店", None],
        "Client.i_id": [*(row["i_id"] for row in clients.rows()), None],
        "Client.Code": ["001", "002", None],
        "Client.Limit": [0.5, None, None],
        "Client.Tags": [["A,B"], ["A", "B"], []],
        **{name: [getattr(item, name) for item in sales.search()] for name in STAMPS},
    }
    empty = sales.search(F("Total") == 9, fields=FIELDS).to_arrow(numbers="float")
    assert empty.schema == sales.search(fields=FIELDS).to_arrow(numbers="float").schema


def test_a_lookup_within_a_lookup_and_the_items_of_such_a_search(sales):
    search = sales.search(fields=["Client.Region", "Client.Region.Opened", "Client.created_at"])
    frame = search.to_arrow()
    assert frame.column_names[2:] == list(search.first())
    assert frame["Client.Region"].to_pylist() == ["関東", None, None]
    assert frame["Client.Region.Opened"].to_pylist() == [date(2026, 4, 1), None, None]
    assert pa.types.is_timestamp(frame["Client.created_at"].type)
    assert search.first()["Client.Region.Opened"] == date(2026, 4, 1)


@pytest.mark.parametrize("headers", ["ids", "captions"])
def test_frames_and_files_write_back_as_skips(sales, tmp_path, headers):
    search = sales.search(fields=FIELDS)
    for read in (search.to_arrow, search.to_pandas, search.to_polars):
        assert actions(sales.update_many(read(headers=headers))) == ["skip"] * 3
    assert ("顧客.顧客番号" in search.to_arrow(headers=headers).column_names) == (headers != "ids")
    for suffix in ("csv", "xlsx", *["jsonl"] * (headers == "ids")):
        path = tmp_path / f"a.{suffix}"
        exported = sales.export(path, fields=FIELDS, ids=True, headers=headers)
        result = sales.import_file(path, key="i_id")
        assert actions(result) == ["skip"] * 3
        assert exported.left_alone["created_at"] == result.left_alone["created_at"]


def test_exports_hold_the_values(sales, tmp_path):
    for suffix in ("csv", "jsonl", "parquet"):
        sales.export(tmp_path / f"a.{suffix}", fields=["Client.Code", "Total"])
    assert (tmp_path / "a.csv").read_text("utf-8-sig").split()[:2] == ["Client.Code,Total", "001,2"]
    lines = map(json.loads, (tmp_path / "a.jsonl").read_bytes().splitlines())
    codes = pyarrow.parquet.read_table(tmp_path / "a.parquet")["Client.Code"].to_pylist()
    assert [line["Client.Code"] for line in lines] == codes == ["001", "002", None]


def test_a_field_with_such_a_name_keeps_its_meaning(sales, sold):
    for name in ("Client.Code", "updated_at"):
        sold.add_field(name, "text")
    sold.update(sold.rows()[0]["i_id"], {"Client.Code": "own", "updated_at": "mine"})
    frame = sales.search(
        fields=["Client.Code", "updated_at", "Client.Name", "created_at"]
    ).to_pandas()
    assert frame.iloc[0].tolist()[2:] == ["own", "mine", "商店", sales.search().first().created_at]
    frame.loc[1, "Client.Code"] = "edited"
    assert actions(sales.update_many(frame)) == ["skip", "update", "skip"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Client.Cod", "that 'Client' looks up, there is no field.*'Code'"),
        ("Total.Code", "no field with the display id 'Total.Code'"),
        ("created_by", "would be taken for the field 'Author'"),
    ],
)
def test_a_wrong_name_is_refused_before_reading(sb, sales, sold, tmp_path, name, words):
    sold.add_field("Author", Field("text", name="created_by"))
    with pytest.raises(ValidationError, match=words):
        sales.search(fields=[name]).to_arrow()
    with pytest.raises(ValidationError, match=words):
        sales.export(tmp_path / "a.csv", fields=[name])
    assert "ItemList" not in {request.operation for request in sb.requests}


def test_a_lookup_whose_row_is_withheld_is_not_read_as_empty(replay, make_client):
    lookup = {"field_id": "f", "display_id": "Client", "dataType": "dslookup"}
    lookup["dslookup_info"] = {"dslookup_datastore_id": "c" * 24}
    replay.on("/fields", {"fields": {"f": lookup}})
    replay.on("/search", {"items": [{"i_id": ITEM_ID, "Client": "商店"}], "totalItems": 1})
    store = make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID)
    with pytest.raises(DecodeError, match="sent no row for the lookup '商店'"):
        store.search(fields=["Client.i_id"]).to_arrow()

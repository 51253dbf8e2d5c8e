from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hexabase_async import ConflictError, NotFoundError, ValidationError
from hexabase_async.testing import Field
from tests.resources.items.test_bulk import indexes
from tests.resources.items.test_items import sent

FIRST = {
    "Title": "緑茶",
    "Code": "007",
    "Total": Decimal("10.1"),
    "Due": date(2026, 4, 1),
    "At": datetime(2026, 4, 1, 0, 30, tzinfo=UTC),
    "Kind": "至急",
    "Tags": ["ギフト", "冷蔵"],
}


def through_parquet(search, path):
    search.to_pandas().to_parquet(path / "frame.parquet")
    return pd.read_parquet(path / "frame.parquet")


FORMS = {
    "arrow": lambda search, _: search.to_arrow(),
    "batch": lambda search, _: search.to_arrow().combine_chunks().to_batches()[0],
    "pandas": lambda search, _: search.to_pandas(),
    "numpy types": lambda search, _: search.to_arrow().to_pandas(date_as_object=False),
    "parquet": through_parquet,
    "polars": lambda search, _: search.to_polars(),
    "captions": lambda search, _: search.to_pandas(headers="captions"),
    "decimals": lambda search, _: search.to_polars(numbers="decimal"),
    "index": lambda search, _: search.to_pandas().set_index("i_id"),
    "filtered": lambda search, _: pa.Table.from_pandas(search.to_pandas().iloc[[2, 0, 1]]),
    "filtered, in polars": lambda search, _: pl.read_parquet(
        search.to_pandas().iloc[[2, 0, 1]].to_parquet()
    ),
    "float32": lambda search, _: search.to_pandas().astype({"Total": "float32"}),
    "polars float32": lambda search, _: search.to_polars().cast({"Total": pl.Float32}),
    "categories": lambda search, _: search.to_pandas().astype({"Kind": "category"}),
}


@pytest.fixture
def ids(sb, table, customers):
    (customer,) = customers.seed([{"Name": "東京商店"}])
    user = sb.add_user("user2@example.com", name="担当者")
    first = {**FIRST, "Customer": customer, "Owner": [user]}
    return table.seed([first, {"Code": "B"}, {"Code": "C", "Total": 16777217}])


def test_an_unedited_frame_writes_nothing(sb, orders, ids, tmp_path):
    for name, form in FORMS.items():
        frame = form(orders.search(), tmp_path)
        for result in orders.update_many(frame), orders.upsert_many(frame, key="Code"):
            assert [entry.action for entry in result.succeeded] == ["skip"] * 3, name
    assert sb.count("UpdateItem") == sb.count("CreateItem") == 0


def test_a_rounded_number_is_not_written_back(sb, orders, table):
    table.seed([{"Total": Decimal("0.12345678901234567891")}, {"Total": 2**53 + 1}, {}])
    frame = orders.search().to_pandas(numbers="float")
    frame["Title"] = "改"
    orders.update_many(frame)
    assert [body["item"] for body in sent(sb, "UpdateItem")] == [{"Title": "改"}] * 3


def test_only_the_cells_that_differ_are_sent(sb, orders, table, ids):
    frame = orders.search().to_pandas().iloc[::-1]
    frame.loc[0, ["Total", "Title"]] = [10.5, None]
    result = orders.update_many(frame, comment="訂正")
    assert [(entry.id, entry.action) for entry in result.succeeded] == [
        (ids[2], "skip"),
        (ids[1], "skip"),
        (ids[0], "update"),
    ]
    assert sent(sb, "UpdateItem") == [
        {"comment": "訂正", "rev_no": 1, "item": {"Title": None, "Total": 10.5}}
    ]
    assert table.rows()[0]["Total"] == Decimal("10.5")


def test_a_row_that_someone_else_changed_fails_alone(orders, table, ids):
    frame = orders.search().to_polars().with_columns(Title=pl.lit("改"))
    table.update(ids[0], {"Note": "同僚"})
    table.delete(ids[1])
    result = orders.update_many(frame, raise_on_error=False)
    assert indexes(result) == {"succeeded": [2], "failed": [0, 1]}
    assert [type(entry.error) for entry in result.failed] == [ConflictError, NotFoundError]
    assert [(row["Title"], row["Note"]) for row in table.rows()] == [("緑茶", "同僚"), ("改", None)]
    orders.update_many(frame.select("i_id", "Title").head(1), force=True)
    assert (table.rows()[0]["Title"], table.rows()[0]["Note"]) == ("改", "同僚")


@pytest.mark.parametrize(
    ("column", "value"),
    [("Customer", "別の店"), ("Status", "完了"), ("Double", 1), ("Owner", ["誰か"])],
)
def test_a_difference_that_cannot_be_written_is_reported(orders, table, ids, column, value):
    frame = orders.search().to_pandas()
    frame[column] = [value, value, frame[column][2]]
    frame.loc[0, "Title"] = "改"
    result = orders.update_many(frame, raise_on_error=False)
    assert indexes(result) == {"succeeded": [2], "partial": [0], "failed": [1]}
    assert all(column in str(entry.error) for entry in result.partial + result.failed)
    assert [(row["Title"], row["rev_no"]) for row in table.rows()[:2]] == [("改", 2), (None, 1)]


def test_ids_and_addresses_change_a_lookup_and_users(sb, orders, customers, ids):
    frame = orders.search().to_pandas()
    frame["Customer"] = [None, customers.rows()[0]["i_id"], None]
    frame["Owner"] = [[], ["user2@example.com"], []]
    orders.update_many(frame)
    back = orders.search().to_arrow()
    assert back["Customer"].to_pylist() == [None, "東京商店", None]
    assert back["Owner"].to_pylist() == [[], ["担当者"], []]


def test_a_frame_that_was_read_can_be_created_again(orders, table, tmp_path):
    table.seed([FIRST, {"Code": "B"}, {"Total": 3}])
    frames = {name: form(orders.search(), tmp_path) for name, form in FORMS.items()}
    for name, frame in frames.items():
        created = orders.get_many(entry.id for entry in orders.create_many(frame).succeeded)
        copies = {item["Code"]: {field: item[field] for field in FIRST} for item in created}
        assert copies["007"] == FIRST, name
        assert copies["B"] == {**dict.fromkeys(FIRST), "Code": "B", "Tags": []}, name


def test_what_pandas_does_to_values(sb, orders, table):
    frame = pd.DataFrame(
        {
            "件名": ["a", np.nan],
            "Code": ["A", "B"],
            "Total": [7, None],
            "Due": pd.to_datetime(["2026-04-01", None]),
            "Tags": [np.array(["Gift"]), np.nan],
        }
    ).set_index("Code")
    orders.create_many(frame, idempotent=True)
    rows = sorted(table.rows(), key=lambda row: row["Code"])
    assert [[row[name] for name in ("Title", "Total", "Due", "Tags")] for row in rows] == [
        ["a", 7, date(2026, 4, 1), ["ギフト"]],
        [None, None, None, None],
    ]
    orders.create_many(pl.DataFrame({"Code": ["C"], "Total": [float("nan")]}))
    assert table.rows()[-1]["Total"] is None
    assert orders.create_many(frame.iloc[:0]).ok


def test_rows_added_to_a_frame_are_created_by_an_upsert_on_the_id(orders, table, ids):
    frame = orders.search().to_arrow().to_pandas().reindex(range(4))
    frame.loc[[1, 3], "Title"] = "改"
    with pytest.raises(ValidationError, match=r"index 3: its i_id is empty.*key='i_id'"):
        orders.update_many(frame)
    result = orders.upsert_many(frame, key="i_id")
    assert [entry.action for entry in result.succeeded] == ["skip", "update", "skip", "create"]
    assert [row["Title"] for row in table.rows()] == ["緑茶", "改", None, "改"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="i_id"), "no i_id column"),
        (lambda frame: frame.drop(columns="rev_no"), "index 0: it has no rev_no"),
        (lambda frame: frame.iloc[[0, 1, 0]], "index 2: its key is also that of index 0"),
        (lambda frame: frame.reset_index(), r"column 'index'.*Known: "),
        (lambda frame: frame.assign(Totl=1), r"column 'Totl'.*Did you mean 'Total'"),
        (lambda frame: frame.assign(金額=1), "two columns for 'Total'"),
        (lambda frame: frame.assign(備考=1), "caption of 'A' and 'B'"),
        (lambda frame: frame.assign(Code=[7, 8, 9]), "index 0: text field 'Code'"),
        (lambda frame: frame.assign(Total=[None, 1, 2**53 + 1]), "index 2.*lost digits"),
        (lambda frame: frame.assign(At=pd.Timestamp("2026-04-01 09:30")), "naive"),
        (lambda _: pl.LazyFrame({"i_id": []}), "collect"),
    ],
)
def test_a_wrong_frame_is_refused_whole(sb, orders, table, ids, change, message):
    for name in "AB":
        table.add_field(name, Field("text", name="備考"))
    frame = change(orders.search().to_pandas().assign(Title="改"))
    with pytest.raises(ValidationError, match=message):
        orders.update_many(frame)
    assert sb.count("UpdateItem") == 0


def test_a_frame_is_no_list_of_ids(orders, table, ids):
    search = orders.search()
    for frame in search.to_arrow(), search.to_polars(), search.to_pandas():
        for call in orders.delete_many, orders.missing, orders.get_many:
            with pytest.raises(ValidationError, match="i_id column"):
                call(frame)
    orders.delete_many(frame["i_id"])
    assert table.rows() == []


def test_a_lookup_title_cannot_go_into_a_new_item(orders, table, ids):
    frame = orders.search().to_pandas().drop(columns="Owner")
    with pytest.raises(ValidationError, match=r"index 0.*'Customer'.*or drop it"):
        orders.create_many(frame)
    orders.create_many(frame.drop(columns="Customer"))
    assert len(table.rows()) == 6


def test_checkbox_labels_that_a_row_leaves_unclear_are_not_written_back(sb, orders, table):
    for label in "AB":
        table.add_option("Tags", label)
    table.seed([{"Code": "1", "Tags": ["A,B"]}, {"Code": "2", "Tags": ["A", "B"]}])
    frame = orders.search().to_pandas()
    orders.update_many(frame)
    orders.upsert_many(frame, key="Code")
    assert sb.count("UpdateItem") == 0
    frame.at[0, "Tags"] = ["A", "B"]
    orders.update_many(frame)
    assert [(row["Tags"], row["rev_no"]) for row in table.rows()] == [
        (["A", "B"], 2),
        (["A", "B"], 1),
    ]


def test_users_in_another_order_are_no_difference(sb, orders, table):
    table.seed([{"Owner": [sb.user_id, sb.add_user("user2@example.com", name="担当者")]}])
    frame = orders.search().to_pandas()
    frame.at[0, "Owner"] = frame.at[0, "Owner"][::-1]
    assert orders.update_many(frame).succeeded[0].action == "skip"


def test_a_field_named_rev_no_never_takes_the_revision(sb, orders, table):
    table.seed([{"Code": "x", "Total": 7}])
    table._column("Total").display_id = "rev_no"  # the server allowed that until 2021
    with pytest.raises(ValidationError, match="own rev_no or the field"):
        orders.update_many(orders.search(fields=["Code"]).to_pandas())
    assert sb.count("UpdateItem") == 0


@pytest.mark.parametrize("caption", ["Note", "件名"])
def test_a_caption_cannot_be_taken_for_a_field_that_was_not_fetched(sb, orders, table, caption):
    table.add_field("Memo", Field("text", name=caption))
    table.seed([{"Memo": "a", "Note": "b", "Title": "c"}])
    frame = orders.search(fields=["Memo", "Total"]).to_pandas(headers="captions")
    assert list(frame) == ["i_id", "rev_no", "Memo", "金額"]
    assert orders.update_many(frame).succeeded[0].action == "skip"

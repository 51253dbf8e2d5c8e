"""Filling a lookup by a field of its target, from files and frames."""

import json
from datetime import date

import pandas as pd
import pytest

from hexabase_async import ValidationError
from hexabase_async.testing import Field

BY_CODE = {"Customer": "Code"}


@pytest.fixture
def shops(customers):
    kinds = {"Code": "text", "No": "autonum", "Number": "number", "Since": "date"}
    for name, kind in {**kinds, "Rank": Field("select", options={"a": "上"})}.items():
        customers.add_field(name, kind)
    second = {
        "Name": "商店",
        "Code": "7",
        "No": "2",
        "Number": 1200,
        "Since": date(2026, 1, 5),
        "Rank": "上",
    }
    return customers.seed([{"Name": "商店", "Code": "007", "No": "1"}, second])


def targets(table):
    return {row["Code"]: row["Customer"] for row in table.rows()}


def test_a_file_sets_clears_and_keeps_lookups(orders, table, shops):
    data = b"Code,Customer\na,007\nb,7\nc,\n"
    assert [row.values["Customer"] for row in orders.read_csv(data, lookups=BY_CODE).rows] == [
        *shops,
        None,
    ]
    assert orders.import_file(data, lookups=BY_CODE).left_alone == {}
    assert targets(table) == {"a": shops[0], "b": shops[1], "c": None}
    result = orders.import_file(b"Code,Customer\na,007\nb,\nc,7\n", key="Code", lookups=BY_CODE)
    assert [entry.action for entry in result.succeeded] == ["skip", "update", "update"]
    assert targets(table) == {"a": shops[0], "b": None, "c": shops[1]}


@pytest.mark.parametrize(
    ("key", "cell"),
    [
        ("No", "2"),
        ("Number", '"１，２００"'),
        ("Since", "令和8年1月5日"),
        ("Rank", "上"),
        ("i_id", ""),
    ],
)
@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_a_cell_is_read_as_its_keys_type(orders, table, shops, key, cell):
    orders.import_csv(f"Code,Customer\na,{cell or shops[1]}".encode(), lookups={"Customer": key})
    assert targets(table) == {"a": shops[1]}


def test_json_lines_take_keys_too(orders, table, shops):
    orders.import_file(json.dumps({"Code": "a", "Customer": "7"}).encode(), lookups=BY_CODE)
    assert targets(table) == {"a": shops[1]}


def test_a_key_column_can_stand_in_for_the_titles(orders, table, shops):
    data = "Code,Customer,Customer.Code\na,商店,007".encode()
    columns = {"Customer": None, "Customer.Code": "Customer"}
    orders.import_file(data, columns=columns, lookups=BY_CODE)
    assert targets(table) == {"a": shops[0]}


def test_keys_are_found_in_batches(sb, orders, customers, shops):
    customers.seed([{"Code": f"c{n}"} for n in range(150)])
    text = "Code,Customer\n" + "".join(f"{n},c{n % 150}\n" for n in range(2500))
    assert len(orders.read_csv(text.encode(), lookups=BY_CODE).rows) == 2500
    assert sb.count("ItemList") == 2


@pytest.mark.parametrize(
    ("cell", "lookups", "message"),
    [
        ("07", BY_CODE, "line 3, column 'Customer': no item .* has '07' in 'Code'"),
        ("商店", {"Customer": "Name"}, "line 3, column 'Customer': 2 items"),
        ("7", {"Customer": "Cod"}, "that 'Customer' points to.*Did you mean 'Code'"),
        ("7", {"Title": "Code"}, "'Title', which is no lookup"),
        ("7", ["Customer"], "must map"),
    ],
)
def test_a_key_that_names_no_single_item_is_refused(orders, table, shops, cell, lookups, message):
    with pytest.raises(ValidationError, match=message):
        orders.import_file(f"Code,Customer\na,\nb,{cell}\n".encode(), lookups=lookups)
    assert table.rows() == []


def test_the_option_is_never_ignored(orders, table, shops):
    for write, source, message in (
        (orders.import_file, b"Code\na", "has no column"),
        (orders.create_many, pd.DataFrame({"Code": ["a"]}), "has no column"),
        (orders.create_many, [{"Customer": "7"}], "only for a table"),
        (orders.imports.append, b"Code,Customer\na,7", "job cannot"),
    ):
        with pytest.raises(ValidationError, match=message):
            write(source, lookups=BY_CODE)
    assert table.rows() == []


def test_frames_take_the_same_option(orders, table, shops):
    frame = pd.DataFrame({"Code": ["a", "b"], "Customer": ["007", None]})
    orders.create_many(frame, lookups=BY_CODE)
    result = orders.upsert_many(frame.fillna("7"), key="Code", lookups=BY_CODE)
    assert [entry.action for entry in result.succeeded] == ["skip", "update"]
    assert targets(table) == {"a": shops[0], "b": shops[1]}
    read = orders.search(fields=["Code"], order_by="Code").to_pandas()
    with pytest.raises(ValidationError, match="index 1: column 'Customer': no item"):
        orders.update_many(read.assign(Customer=["7", "8"]), lookups=BY_CODE)
    orders.update_many(read.assign(Customer="7"), lookups=BY_CODE)
    assert targets(table) == {"a": shops[1], "b": shops[1]}

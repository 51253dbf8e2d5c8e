"""Runs each program in docs/examples as its page says to."""

import json
import os
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import pytest

from hexabase_async import Hexabase
from hexabase_async.testing import Fault, Field
from tests.support import ROOT


@pytest.fixture
def run(sb, tmp_path):
    others = {key: value for key, value in os.environ.items() if not key.startswith("HEXABASE_")}
    settings = {"BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password}
    environment = others | {f"HEXABASE_{name}": value for name, value in settings.items()}

    def run(name, *arguments, status=0):
        command = [sys.executable, ROOT / "docs" / "examples" / f"{name}.py", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stdout.splitlines()

    return run


def test_the_demo_misses_nothing(run):
    assert any(line.endswith("0 missed, 0 doubled.") for line in run("demo"))


def test_the_pandas_round_trip(sb, run):
    table = sb.add_sample_data(items=30)
    before = table.rows()
    assert run("pandas_round_trip")[-1] == "2 orders changed"
    assert run("pandas_round_trip")[-1] == "0 orders changed"
    raised = [new["Total"] - old["Total"] for old, new in zip(before, table.rows(), strict=True)]
    assert Counter(raised) == {0: 28, 500: 2}


def test_the_sqlite_mirror(sb, run, tmp_path):
    table = sb.add_sample_data(items=30)
    assert run("sqlite_mirror") == ["30 saved, 0 deleted"]
    first, second, *_ = (row["i_id"] for row in table.rows())
    table.delete(first)
    table.update(second, {"Code": "changed"})
    table.seed([{"Code": "new"}])
    assert run("sqlite_mirror") == ["2 saved, 1 deleted"]
    with closing(sqlite3.connect(tmp_path / "orders.db")) as db:
        codes = {key: json.loads(data)["Code"] for key, data in db.execute("SELECT * FROM orders")}
    assert codes == {row["i_id"]: row["Code"] for row in table.rows()}


def test_the_duckdb_warehouse(sb, run, tmp_path):
    customers = sb.add_datastore("Shop", "Customers", {"Name": "text", "Region": "text"})
    fields = {"Total": "number", "Customer": Field("dslookup", lookup=customers), "Line": "label"}
    orders = sb.add_datastore(
        "Shop", "Orders", fields | {"Tags": Field("checkbox", options=["新"])}
    )
    notes = sb.add_datastore("Shop", 'メモ "x"', {"Text": "text", "text": "date", "By": "users"})
    east, west, north = customers.seed({"Name": "同名商店", "Region": r} for r in "東西北")
    rows = ({"Total": 100 + n, "Customer": [east, west, north, None][n % 4]} for n in range(20))
    first, second, *_ = orders.seed(rows, created_at=datetime.now(UTC) - timedelta(days=1))

    def query(sql):
        with duckdb.connect(tmp_path / "warehouse.duckdb") as db:
            return db.execute(sql).fetchall()

    def check():
        regions, sums = {row["i_id"]: row["Region"] for row in customers.rows()}, Counter()
        for row in orders.rows():
            sums[str(regions.get(row["Customer"]))] += row["Total"]
        assert {r: Decimal(total) for r, total in map(str.split, run("duckdb_warehouse"))} == sums

    check()
    orders.delete(first)
    orders.update(second, {"Total": Decimal("0.123456789"), "Customer": east, "Tags": ["新"]})
    orders.seed([{"Total": Decimal("19.99"), "Customer": west}])
    customers.update(west, {"Region": "南"})
    customers.delete(north)
    notes.add_field("Added", "number")
    notes.seed([{"Added": 7}])

    before = query("SELECT sum(Total) FROM shop.Orders"), query("FROM state")
    sb.inject(Fault.status(403), "ItemList", times=None, when=lambda sent: notes.id in sent.path)
    run("duckdb_warehouse", status=1)
    assert (query("SELECT sum(Total) FROM shop.Orders"), query("FROM state")) == before

    sb.clear_faults()
    check()
    assert query('SELECT Added FROM shop."メモ ""x"""') == [(7,)]


def test_backup_and_restore(sb, run):
    fields = {"Title": "text", "Files": "file", "Status": Field("status", options=["受付", "完了"])}
    old, _ = (sb.add_datastore("Shop", name, fields) for name in ("Orders", "EmptyOrders"))
    (item_id,) = old.seed([{"Title": "注文", "Status": "完了"}])
    with Hexabase(sb.url, token=sb.issue_token()) as hx:
        hx.datastore("Shop", "Orders").attach(item_id, "Files", b"bytes", filename="見積.txt")
        assert run("backup_restore", "backup", "Orders", "saved") == ["1 items saved"]
        run("backup_restore", "restore", "EmptyOrders", "saved")
        (item,) = hx.datastore("Shop", "EmptyOrders").search()
        assert (item["Title"], item["Status"]) == ("注文", "完了")
        assert hx.files.read(item["Files"][0]) == b"bytes"


def test_undated_tasks(sb, run):
    statuses = Field("status", options={"New": "未着手", "Held": "保留"})
    fields = {"Title": "text", "Assignee": "users", "Due": "date", "Status": statuses}
    table = sb.add_datastore("Office", "Tasks", fields)
    other, user = sb.add_user("auser@example.com"), sb.add_user("user@example.com")
    table.seed(
        [
            {"Title": "見積", "Assignee": [user]},
            {"Title": "請求", "Assignee": [user], "Due": date(2026, 4, 1)},
            {"Title": "発送", "Assignee": [other]},
        ]
    )
    assert run("undated_tasks", "user@example.com")[:-1] == ["見積"]
    assert [row["Status"] for row in table.rows()] == ["保留", "未着手", "未着手"]


def test_the_dask_cluster(sb, run):
    if not os.environ.get("HEXABASE_REQUIRE_SAMPLES"):
        pytest.importorskip("distributed", reason="only the dev extra installs Dask")
    table = sb.add_sample_data(items=30)
    for day in range(1, 21):
        table.seed([{"Total": day}] * 3, created_at=datetime(2026, 1, day, tzinfo=UTC))
    expected = Counter()
    for row in table.rows():
        expected[row["Status"]] += row["Total"]
    assert run("dask_totals") == [f"{key} {total}" for key, total in sorted(expected.items())]

"""What users stored with commit 22d6405 still opens, whole."""

import json
import pickle
import runpy
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from hexabase_async import (
    AccessKeys,
    BulkError,
    ConflictError,
    F,
    NotFoundError,
    Related,
    Retry,
    ValidationError,
)

FOLDER = Path(__file__).parent / "format1"
FIRST = {
    "Title": "緑茶",
    "Code": "0012",
    "Note": '一行目\n"二行目", 続き',
    "Total": Decimal("1234.56"),
    "Due": date(2026, 4, 1),
    "At": datetime(2026, 4, 1, 0, 30, tzinfo=UTC),
    "Kind": "至急",
    "Tags": ["ギフト", "冷蔵"],
}


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def part(values):
    return {name: values[name] for name in FIRST}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_pickle_can_be_shown_and_stored_again(path):
    value = stored(path.stem)
    assert repr(pickle.loads(pickle.dumps(value))) == repr(value)


@pytest.mark.parametrize("name", ["item", "details"])
def test_items(name):
    item = stored(name)
    assert part(item) == FIRST
    assert (len(item), item.rev_no, item["Status"]) == (14, 2, "受付")
    assert item["Customer"].title == "東京商店"
    assert len(item["Customer"].id) == len(item["Files"][0].id) == len(item.id) == 24


def test_fields_pages_and_report_rows():
    kind = next(field for field in stored("fields") if field.display_id == "Kind")
    assert [option.label for option in kind.options] == ["通常", "至急"]
    page = stored("page")
    assert (len(page), page.number, page.total, part(page[0])) == (2, 1, 3, FIRST)
    assert dict(stored("report_rows")[0]) == {k: FIRST[k] for k in ("Code", "Total", "Due")}


def test_filters(orders, table):
    table.seed([{"Total": 1000}, {"Total": 1000, "Kind": "Normal"}, {"Code": "+81"}, {"Total": 1}])
    assert orders.count(stored("filter")) == 2
    assert orders.count(stored("field") == 1) == orders.count(F("Total") == 1) == 1


def test_options():
    assert stored("options") == (
        Retry(attempts=2),
        AccessKeys(groups=["Sales"]),
        Related.create("Customers", {"Name": "大阪商店"}),
    )


def test_results():
    assert stored("bulk_result").ok
    assert stored("bulk_result").succeeded[0].action == "create"
    imported = stored("import_result")
    assert [(e.line, e.action) for e in imported.succeeded] == [(n, "skip") for n in (2, 4, 5)]
    assert "Owner" in imported.left_alone
    assert stored("export_result").rows == 3
    assert part(stored("csv_contents").rows[0].values) == FIRST


def test_errors():
    conflict, bulk = stored("conflict"), stored("bulk_error")
    assert (type(conflict), conflict.status) == (ConflictError, 409)
    assert conflict.problems[0].code == "ITEM_REV_CONFLICT"
    assert (type(bulk), type(bulk.result.failed[0].error)) == (BulkError, NotFoundError)
    assert isinstance(stored("truth_error"), ValidationError)


def test_a_csv_export_imports(orders):
    orders.import_csv(FOLDER / "orders.csv", key="Code")
    items = {item["Code"]: item for item in orders.search()}
    assert items.keys() == {"0012", "+81-3-1234-5678", "empty"}
    assert part(items["0012"]) == FIRST
    assert items["+81-3-1234-5678"]["Title"] == "=SUM(A1)"


def test_a_json_lines_export_holds_every_digit():
    lines = (FOLDER / "orders.jsonl").read_text(encoding="utf-8").splitlines()
    assert json.loads(lines[0], parse_float=Decimal)["Total"] == FIRST["Total"]


def test_generated_models_read_and_write(orders):
    model = runpy.run_path(str(FOLDER / "models.py.txt"))["Orders"]
    created = orders.create(model(**{name.lower(): value for name, value in FIRST.items()}))
    assert orders.search(model=model).all() == [created]
    assert part(orders.get(created.id)) == FIRST

"""What users stored with commit 6562f9d still opens, whole."""

import json
import pickle
import runpy
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow.parquet
import pytest

from hexabase_async import AccessKeys, Column, F, Invitee, OptionSpec, Related, Retry
from tests.stored.test_format1 import FIRST, part

FOLDER = Path(__file__).parent / "format2"
VIEWS = json.loads((FOLDER / "pickles.json").read_bytes())
CURSORS = json.loads((FOLDER / "cursors.json").read_bytes())
NOON = datetime(2026, 4, 1, 3, tzinfo=UTC)


def stored(name):
    return pickle.loads((FOLDER / "pickles" / f"{name}.pickle").read_bytes())


def assert_shows(value, view):
    """The value gives all that the release read from it, and perhaps more."""
    if isinstance(view, str):
        assert repr(value) == view
        return
    if "class" in view:
        assert type(value).__name__ == view["class"]
    if "text" in view:
        assert str(value) == view["text"]
    for name, inner in view.get("attributes", {}).items():
        assert_shows(getattr(value, name), inner)
    if "keys" in view:
        assert list(value) == list(view["keys"])
        for key, inner in view["keys"].items():
            assert_shows(value[key], inner)
    if "members" in view:
        for member, inner in zip(value, view["members"], strict=True):
            assert_shows(member, inner)


@pytest.fixture
def referred_to(sb, customers, table, ids_from):
    """The ids of the customer and the user that the first order names."""
    ids_from(0x1000)
    (customer,) = customers.seed([{"Name": "東京商店"}])
    ids_from(0x2000)
    owner = sb.add_user("owner@example.com", name="担当者")
    ids_from(0x9000)
    return customer, owner


@pytest.fixture
def log(sb, customers, ids_from):
    """The sandbox's side of Shop/Log, as it was when the cursors were made."""
    sb.clock = lambda: NOON
    ids_from(0x4000)
    log = sb.add_datastore("Shop", "Log", {"Code": "text", "Total": "number", "Due": "date"})
    ids_from(0x5000)
    log.seed([{"Code": "old", "Total": 1}], created_at=NOON - timedelta(hours=1))
    ids_from(0x6000)
    log.seed([{"Code": "recent", "Total": 1}], created_at=NOON - timedelta(seconds=10))
    return log


@pytest.mark.parametrize("name", VIEWS)
def test_a_pickle_holds_what_it_held_and_can_be_stored_again(name):
    value = stored(name)
    again = pickle.loads(pickle.dumps(value))
    assert_shows(value, VIEWS[name])
    assert_shows(again, VIEWS[name])
    assert repr(again) == repr(value)


def test_a_pickled_lookup_still_leads_to_its_item():
    for lookup in stored("lookup"), stored("item")["Customer"], stored("details")["Customer"]:
        assert lookup.item["Name"] == "東京商店"


def test_a_pickled_item_can_be_written_elsewhere(orders):
    assert part(orders.create(part(stored("item").to_dict()))) == FIRST


def test_a_pickled_result_can_be_used_again():
    imported = stored("import_result")
    assert (imported.ok, imported.done) == (True, 3)
    assert len(set(imported.succeeded)) == 3


def test_options():
    assert stored("options") == (
        Retry(attempts=2),
        AccessKeys(groups=["Sales"]),
        Related.create("Customers", {"Name": "大阪商店"}, access_keys=AccessKeys(roles=["A"])),
        OptionSpec("至急", display_id="Rush"),
        Invitee("new@example.com"),
        Column("担当者"),
    )


def test_filters(orders, table):
    table.seed(
        [
            {"Title": "a", "Code": "0012", "Total": 1000, "Due": NOON.date(), "Tags": ["Cool"]},
            {"Title": "b", "Code": "+81", "Total": 1000, "Kind": "Normal", "At": NOON},
            {"Title": "c", "Code": "x81", "Total": 1},
            {"Title": "d"},
        ]
    )
    filters = stored("filters") | {"field": stored("field") == 1}
    assert {
        name: "".join(sorted(item["Title"] for item in orders.search(where)))
        for name, where in filters.items()
    } == {
        "equal": "a",
        "unequal": "cd",
        "above": "ab",
        "below": "a",
        "between": "b",
        "in": "b",
        "contains": "bc",
        "contains_any": "a",
        "startswith": "b",
        "matches": "a",
        "empty": "d",
        "nested": "ac",
        "all": "abcd",
        "field": "c",
    }


def test_partitions(hx, log):
    parts = [hx.datastore("Shop", "Log").search(where) for where in stored("partitions")]
    assert [[item["Code"] for item in found] for found in parts] == [["old"], ["recent"]]


@pytest.mark.parametrize(
    ("name", "where", "expected"),
    [
        ("all", None, ["late", "new", "除外"]),
        (
            "filtered",
            (F("Total") >= 1) & ~F("Code").in_(["除外"]) | (F("Due") < NOON.date()),
            ["late", "new"],
        ),
    ],
)
def test_a_cursor_goes_on_where_it_stopped(sb, hx, log, name, where, expected):
    sb.clock = lambda: NOON + timedelta(days=1)
    log.seed([{"Code": "late", "Total": 1}], created_at=NOON - timedelta(seconds=60))
    log.seed([{"Code": "new", "Total": 1}, {"Code": "除外", "Total": 1}])
    assert CURSORS[name].startswith("hxc1.")
    changes = hx.datastore("Shop", "Log").changes(CURSORS[name], where=where)
    assert sorted(item["Code"] for item in changes) == expected
    assert hx.datastore("Shop", "Log").changes(changes.cursor, where=where).all() == []


def test_a_backup_restores_with_its_attachments(orders, referred_to):
    orders.import_file(FOLDER / "backup.jsonl", attachments=FOLDER / "attachments")
    items = {item["Code"]: item for item in orders.search()}
    assert items.keys() == {"0012", "+81-3-1234-5678", "empty"}
    first, second = orders.details(items["0012"].id), items["+81-3-1234-5678"]
    assert part(first) == FIRST
    assert (first["Customer"].id, first["Owner"][0].id) == referred_to
    assert [(file.name, file.content_type) for file in first["Files"]] == [
        ("見積.txt", "text/plain")
    ]
    assert orders.attachments.read(first, "Files") == b"hello"
    assert (second["Title"], second["Total"], second["Status"]) == ("=SUM(A1)", -5, "完了")


@pytest.mark.parametrize("name", ["orders.xlsx", "orders.tsv"])
def test_a_table_export_imports(orders, name):
    orders.import_file(FOLDER / name, key="Code")
    items = {item["Code"]: item for item in orders.search()}
    assert items.keys() == {"0012", "+81-3-1234-5678", "empty"}
    assert part(items["0012"]) == FIRST
    assert items["+81-3-1234-5678"]["Title"] == "=SUM(A1)"


def test_a_parquet_export_can_be_written_back_and_appended_to(orders, referred_to, tmp_path):
    old = pyarrow.parquet.read_table(FOLDER / "orders.parquet")
    orders.create_many(old.select(list(FIRST)))
    assert part(orders.search(F("Code") == "0012").first()) == FIRST
    orders.export(tmp_path / "orders.parquet")
    assert pyarrow.parquet.read_schema(tmp_path / "orders.parquet").equals(old.schema)


@pytest.mark.parametrize("style", ["attrs", "dataclass", "pydantic"])
def test_generated_models_read_and_write(orders, style):
    model = runpy.run_path(str(FOLDER / f"models_{style}.py.txt"))["Orders"]
    created = orders.create(model(**{name.lower(): value for name, value in FIRST.items()}))
    assert orders.search(model=model).all() == [created]
    assert part(orders.get(created.id)) == FIRST


def test_a_cursor_keeps_the_parquet_types_of_its_folder(hx, log, tmp_path):
    (cursor := tmp_path / "cursor").write_text(CURSORS["all"])
    for _ in range(2):  # the second cursor is one that this release wrote
        log.seed([{"Total": 100}])
        hx.datastore("Shop", "Log").export(path := tmp_path / "a.parquet", cursor_file=cursor)
        assert pyarrow.parquet.read_schema(path).field("Total").type == "int64"

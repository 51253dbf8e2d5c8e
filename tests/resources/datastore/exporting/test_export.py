import csv
import errno
import io
import json
import os
import tempfile
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow.parquet
import pytest
import pytz
from aiohttp import web
from python_calamine import CalamineWorkbook

from hexabase_async import ConflictError, F, HexabaseError, ValidationError
from hexabase_async.testing import Fault, Field
from tests.conformance import harness
from tests.support import APP_ID, DATASTORE_ID, ITEM_ID


def sheet(path):
    return CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()


def lines(path):
    return [json.loads(line, parse_float=Decimal) for line in path.read_bytes().splitlines()]


def serving(replay, make_client, rows, total=None, **fields):
    replay.on("/fields", harness.fields(**fields))
    replay.on("/search", {"items": rows, "totalItems": total or len(rows)})
    return make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID)


@pytest.mark.parametrize(
    ("name", "options", "start"),
    [
        ("a.csv", {}, b"\xef\xbb\xbfTitle,Code"),
        ("a.dat", {}, b"\xef\xbb\xbfTitle,Code"),
        ("a.TSV", {}, b"\xef\xbb\xbfTitle\tCode"),
        ("a.xlsx", {}, b"PK"),
        ("a.parquet", {}, b"PAR1"),
        ("a.ndjson", {}, b'{"i_id":'),
        ("a.json", {"format": "jsonl"}, b'{"i_id":'),
        ("a.xlsx", {"format": "csv"}, b"\xef\xbb\xbfTitle,Code"),
    ],
)
def test_the_format_follows_the_suffix(orders, table, tmp_path, name, options, start):
    table.seed([{"Title": "甲"}])
    assert orders.export(tmp_path / name, **options).rows == 1
    assert (tmp_path / name).read_bytes().startswith(start)


def test_json_is_csv_with_a_warning_and_export_csv_ignores_suffixes(orders, tmp_path):
    with pytest.warns(UserWarning, match=r"written as CSV.*\.jsonl"):
        orders.export(tmp_path / "a.json", fields=["Code"])
    orders.export_csv(tmp_path / "a.xlsx", fields=["Code"])
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {b"\xef\xbb\xbfCode\r\n"}


def test_ids_captions_order_and_limit(orders, table, tmp_path):
    ids = table.seed({"Title": f"t{n}", "Total": n} for n in range(5))
    table.add_field("Twin", Field("text", name="件名"))
    options = {"fields": ["Total", "Title"], "order_by": "-Total", "limit": 2}
    expected = [["i_id", "rev_no", "金額", "Title"], [ids[3], 1, 3, "t3"], [ids[2], 1, 2, "t2"]]
    for suffix in ("tsv", "xlsx", "parquet"):
        path = tmp_path / f"a.{suffix}"
        result = orders.export(path, F("Total") < 4, ids=True, headers="captions", **options)
        assert (result.rows, result.columns) == (2, ("i_id", "rev_no", "Total", "Title"))
    text = (tmp_path / "a.tsv").read_text("utf-8-sig")
    assert text.splitlines() == ["\t".join(map(str, row)) for row in expected]
    assert sheet(tmp_path / "a.xlsx") == expected
    read = pyarrow.parquet.read_table(tmp_path / "a.parquet")
    assert [read.column_names, *([*row.values()] for row in read.to_pylist())] == expected


def test_a_workbook_has_text_as_text_real_dates_and_every_digit(orders, table, tmp_path):
    texts = ["=1+1", "{=A1}", "0012", "http://example.com", "<r><t>x</t></r>", " a\n", "_x0041_"]
    numbers = [10**15 - 1, Decimal("0.123456789012345"), 10**15 + 1, Decimal("1.0000000000000001")]
    days = [date(2026, 4, 1), date(1900, 2, 28)]
    moments = [datetime(2026, 3, 31, 15, 0, 1, 250_000, UTC), datetime(1800, 1, 1, tzinfo=UTC)]
    values = {"Title": texts, "Total": numbers, "Due": days, "At": moments}
    table.seed({n: v[i] for n, v in values.items() if i < len(v)} for i in range(len(texts)))
    orders.export(path := tmp_path / "a.xlsx", fields=list(values))
    columns = [[cell for cell in column if cell != ""] for column in zip(*sheet(path), strict=True)]
    assert columns == [
        ["Title", *texts],
        ["Total", 10**15 - 1, 0.123456789012345, "1000000000000001", "1.0000000000000001"],
        ["Due", date(2026, 4, 1), "1900-02-28"],
        ["At", datetime(2026, 4, 1, 0, 0, 1, 250_000), "1800-01-01T09:00:00+09:00"],
    ]
    with zipfile.ZipFile(path) as book:
        xml = book.read("xl/worksheets/sheet1.xml")
    assert b"<f" not in xml
    assert b"hyperlink" not in xml


@pytest.mark.parametrize("zone", [ZoneInfo, pytz.timezone])
def test_a_time_that_the_clocks_show_twice_keeps_its_offset(connect, table, tmp_path, zone):
    table.seed({"At": datetime(2026, 11, 1, hour, 30, tzinfo=UTC)} for hour in (4, 5, 6, 7))
    orders = connect(timezone=zone("America/New_York")).datastore("Shop", "Orders")
    orders.export(path := tmp_path / "a.xlsx", fields=["At"])
    assert [row[0] for row in sheet(path)[1:]] == [
        datetime(2026, 11, 1, 0, 30),
        "2026-11-01T01:30:00-04:00",
        "2026-11-01T01:30:00-05:00",
        datetime(2026, 11, 1, 2, 30),
    ]


@pytest.mark.parametrize(
    ("text", "total", "words"),
    [
        ("😀" * 16_384, 1, r"row 2 \(item 1+\), column 'Note': .*32,767 characters"),
        ("_x0041_x0042_", 1, "would change"),
        ("a", 1_048_576, "holds 1,048,575 rows"),
    ],
    ids=["long", "escapes", "rows"],
)
def test_a_workbook_refuses_what_it_cannot_hold(
    replay, make_client, tmp_path, monkeypatch, text, total, words
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    store = serving(replay, make_client, [{"i_id": ITEM_ID, "Note": text}], total, Note="textarea")
    with pytest.raises(ValidationError, match=words):
        store.export(tmp_path / "a.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_labels_with_commas_are_told_apart_in_every_format(sb, hx, tmp_path):
    tags = Field("checkbox", options={"x": "A", "y": "B", "z": "A,B"})
    expected = [["A,B"], ["A", "B"]]
    sb.add_datastore("Shop", "T", {"Tags": tags}).seed({"Tags": each} for each in expected)
    for suffix in ("jsonl", "parquet", "xlsx"):
        hx.datastore("Shop", "T").export(tmp_path / f"a.{suffix}")
    assert [line["Tags"] for line in lines(tmp_path / "a.jsonl")] == expected
    assert pyarrow.parquet.read_table(tmp_path / "a.parquet")["Tags"].to_pylist() == expected
    assert sheet(tmp_path / "a.xlsx")[1:] == [['"A,B"'], ['"A","B"']]


def test_a_field_named_like_a_system_key_has_its_own_values(sb, hx, tmp_path):
    table = sb.add_datastore(
        "Shop", "T", {"Name": "text", "updated_at": "text", "updated_by": "users"}
    )
    _, second = table.seed(
        [{"Name": "a", "updated_at": "mine", "updated_by": [sb.user_id]}, {"Name": "b"}]
    )
    table.update(second, {"Name": "c"})
    hx.datastore("Shop", "T").export(path := tmp_path / "a.jsonl")
    found = [
        (line["updated_at"], [user["id"] for user in line["updated_by"]]) for line in lines(path)
    ]
    assert found == [("mine", [sb.user_id]), (None, [])]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.csv", {"format": "xls"}, "Did you mean 'xlsx'"),
        ("a.csv", {"headers": "names"}, "captions"),
        ("a.csv", {"attachments": "files"}, "for a backup"),
        ("a.xlsx", {"encoding": "cp932"}, "for CSV and TSV"),
        ("a.jsonl", {"headers": "captions"}, "always display ids"),
        ("a.csv", {"numbers": "float"}, "for Parquet"),
        ("a.parquet", {"numbers": "int"}, "numbers must be"),
        ("a.csv", {"cursor_file": "c", "limit": 5}, "cannot be combined"),
        ("a.csv", {"cursor_file": "a.csv"}, "must not be the file"),
        ("a.csv", {"cursor_file": "no/such/c"}, "cannot write"),
    ],
)
def test_options_that_do_not_fit_are_refused(orders, tmp_path, monkeypatch, name, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValidationError, match=words):
        orders.export(name, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_cursor_moves_only_when_the_export_succeeds(sb, orders, table, tmp_path):
    first, _ = table.seed([{"Code": "a"}, {"Code": "b"}])
    path, cursor = tmp_path / "a.jsonl", tmp_path / "cursor"

    def export():
        orders.export(path, cursor_file=cursor)
        return sorted(line["Code"] for line in lines(path))

    assert (export(), export()) == (["a", "b"], [])
    table.update(first, {"Total": 1})
    table.seed([{"Code": "c"}])
    before = cursor.read_bytes()
    sb.inject(Fault.status(400), "ItemList")
    with pytest.raises(HexabaseError):
        export()
    assert cursor.read_bytes() == before
    assert export() == ["a", "c"]
    cursor.write_text("precious")
    with pytest.raises(ValidationError, match="holds no cursor"):
        export()
    assert cursor.read_text() == "precious"


def test_a_field_that_goes_away_in_mid_export_is_an_error(replay, make_client):
    async def search(request):
        replay.on("/fields", harness.fields(Renamed="text"))
        return web.json_response({"items": [{"i_id": ITEM_ID, "Renamed": "a"}], "totalItems": 1})

    replay.on("/fields", harness.fields(Code="text"))
    replay.on("/search", search)
    store = make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID)
    with pytest.raises(ConflictError, match="'Code' went away"):
        store.export_csv(io.BytesIO())


@pytest.mark.parametrize("char", "〜−¥😀")
def test_cp932_names_the_cell_that_it_would_change(orders, table, tmp_path, char):
    _, bad = table.seed([{"Title": "髙①～"}, {"Title": "b", "Note": f"1{char}2"}])
    path = tmp_path / "a.csv"
    orders.export_csv(path, F("Title") != "b", fields=["Title"], encoding="cp932")
    with pytest.raises(ValidationError, match=rf"row 3 \(item {bad}\), column 'Note': '{char}'"):
        orders.export_csv(path, encoding="cp932")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == "Title\r\n髙①～\r\n".encode("cp932")


def test_text_mode_targets(orders, table, tmp_path):
    text = io.StringIO()
    orders.export_csv(text, fields=["Title"])
    assert text.getvalue() == "Title\r\n"
    table.seed([{"Title": "髙"}])
    with open(tmp_path / "a.csv", "w", encoding="cp932") as file:
        file.write("一覧\r")
        orders.export_csv(file, fields=["Title"])
        assert not file.closed
    assert (tmp_path / "a.csv").read_bytes() == "一覧\rTitle\r\n髙\r\n".encode("cp932")


def test_an_export_has_a_field_that_was_added_meanwhile(orders, table):
    orders.fields()
    table.add_field("New", "text")
    assert "New" in orders.export_csv(io.BytesIO()).columns
    for fields in ([], ["Title", "Title"], "Title", ["Titel"]):
        with pytest.raises(ValidationError):
            orders.export_csv(io.BytesIO(), fields=fields)


def test_the_servers_own_csv(sb, orders, table):
    table.seed([{"Title": "甲"}, {"Title": "乙"}])
    rows = csv.DictReader(io.StringIO(orders.search_csv(F("Title") == "乙").decode("utf-8-sig")))
    assert [row["Title"] for row in rows] == ["乙"]
    sb.inject(Fault.status(200, {"error": "NO_PRIVILEGES"}), "ItemList")
    with pytest.raises(HexabaseError, match="NO_PRIVILEGES"):
        orders.search_csv()


@pytest.mark.parametrize("held", ["a.xlsx", "cursor"])
def test_a_file_that_is_open_elsewhere_is_refused_before_reading(
    sb, orders, tmp_path, monkeypatch, held
):
    def as_windows(move):
        def refusing(*paths):
            if held in (Path(path).name for path in paths):
                error = PermissionError(errno.EACCES, "別のプロセスが使用中です")
                error.winerror = 32
                raise error
            return move(*paths)

        return refusing

    path, cursor = tmp_path / "a.xlsx", tmp_path / "cursor"
    orders.export(path, cursor_file=cursor)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    monkeypatch.setattr(os, "rename", as_windows(os.rename))
    monkeypatch.setattr(os, "replace", as_windows(os.replace))
    sb.requests.clear()
    with pytest.raises(ValidationError, match=rf"{held}': another program has it open \(別のプロ"):
        orders.export(path, cursor_file=cursor)
    assert "ItemList" not in {request.operation for request in sb.requests}
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_parquet_takes_a_type_for_numbers(orders, table, tmp_path):
    table.seed([{"Total": 100}])
    for numbers, kind in {
        "auto": "int64",
        "float": "double",
        "decimal": "decimal128(18, 6)",
    }.items():
        orders.export(path := tmp_path / "a.parquet", numbers=numbers)
        assert str(pyarrow.parquet.read_schema(path).field("Total").type) == kind


def test_the_parquet_files_of_a_cursor_read_as_one_table(orders, table, tmp_path):
    table.add_field("Novel", "future")
    (folder := tmp_path / "parts").mkdir()
    for part, rows in enumerate([[{"Total": 100, "Novel": 1}], [], [{"Total": Decimal("0.4")}]]):
        table.seed(rows)
        orders.export(folder / f"{part}.parquet", cursor_file=tmp_path / "cursor")
    assert len({pyarrow.parquet.read_schema(path) for path in folder.iterdir()}) == 1
    assert pyarrow.parquet.read_table(folder)["Total"].to_pylist() == [100, 0.4]

import json
from datetime import date
from decimal import Decimal

import pytest

from hexabase_async.testing import Fault, Field

ORDERS = ("Shop", "Orders")


def parsed(output):
    return [json.loads(line, parse_float=Decimal) for line in output.decode().splitlines()]


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return path

    return write


def test_json_lines_keep_every_digit_and_character(table, customers, cli):
    (customer,) = customers.seed([{"Name": "商店"}])
    rows = [
        {"Title": "髙\u2028\x85\n", "Total": Decimal("12345678901234567.891")},
        {"Title": "二", "Total": 10**25 + 1, "Due": date(2026, 1, 5), "Customer": customer},
    ]
    ids = table.seed(rows)
    first, second = parsed(cli("export", *ORDERS, "--format", "jsonl").out)
    assert first.items() >= {"i_id": ids[0], "rev_no": 1, "Tags": [], **rows[0]}.items()
    assert (second["Total"], second["Due"]) == (10**25 + 1, "2026-01-05")
    assert second["Customer"] == {"id": customer, "title": "商店", "datastore_id": customers.id}


def test_json_lines_resolve_labels_with_commas(sb, cli):
    tags = Field("checkbox", options=["A", "B", "A,B"])
    sb.add_datastore("Shop", "T", {"Tags": tags}).seed([{"Tags": ["A,B"]}, {"Tags": ["A", "B"]}])
    rows = parsed(cli("export", "Shop", "T", "--format", "jsonl").out)
    assert [row["Tags"] for row in rows] == [["A,B"], ["A", "B"]]


def test_csv_has_a_bom_only_in_a_file(customers, cli, tmp_path):
    customers.seed([{"Name": "髙島"}])
    command, text = ("export", "Shop", "Customers"), "Name\r\n髙島\r\n"
    assert cli(*command).out == text.encode()
    assert cli(*command, "--encoding", "shift_jis").out == text.encode("cp932")
    assert cli(*command, "-o", tmp_path / "a.csv").out == b""
    assert (tmp_path / "a.csv").read_bytes() == text.encode("utf-8-sig")
    cli(*command, "-o", tmp_path / "a.jsonl")
    assert parsed((tmp_path / "a.jsonl").read_bytes())[0]["Name"] == "髙島"


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_failed_export_leaves_the_file_as_it_was(sb, customers, cli, tmp_path, name):
    customers.seed({"Name": str(n)} for n in range(600))
    (path := tmp_path / name).write_text("before")
    sb.inject(Fault.status(403), "ItemList", after=1, times=None)
    assert cli("export", "Shop", "Customers", "--output", path).status == 1
    assert [found.read_text() for found in tmp_path.iterdir()] == ["before"]


@pytest.mark.parametrize("to_file", [True, False])
def test_export_then_import_changes_nothing(table, cli, tmp_path, to_file):
    table.seed([{"Code": "007", "Title": "=1+1", "Total": Decimal("-0.5"), "Tags": ["A,B"]}])
    path = tmp_path / "a.csv"
    if to_file:
        cli("export", *ORDERS, "-o", path)
    else:
        path.write_bytes(cli("export", *ORDERS).out)
    done = cli("import", *ORDERS, path, "--key", "Code")
    assert (done.status, done.err[-1]) == (0, "0 created, 0 updated, 1 unchanged")
    assert any("'Status' is left alone" in line for line in done.err)


def test_a_dry_run_prints_the_rows_and_writes_nothing(table, cli, file):
    path = file('件名,金額,Due\r\n髙島,"１,２００",2026/1/5\r\n007,,\r\n', "cp932")
    assert parsed(cli("import", *ORDERS, path, "--dry-run").out) == [
        {"Title": "髙島", "Total": 1200, "Due": "2026-01-05"},
        {"Title": "007", "Total": None, "Due": None},
    ]
    assert table.rows() == []


def test_a_dry_run_prints_equal_content_alike(table, cli, file):
    for text in ("Title,At\nx,2026/1/5 9:30", "At,Title\n2026-01-05T06:00:00+05:30,x"):
        printed = cli("import", *ORDERS, file(text), "--dry-run").out
        assert printed == b'{"Title":"x","At":"2026-01-05T09:30:00+09:00"}\n'


@pytest.mark.parametrize(
    ("text", "options", "row"),
    [
        ("Title,Due\nx,01/02/2026", "--date-order dmy", {"Title": "x", "Due": "2026-02-01"}),
        ("Title;Total\nx;1.234", "--decimal ,", {"Title": "x", "Total": 1234}),
        ("Title,謎\nx,y", "--skip 謎", {"Title": "x"}),
        ("Title,謎\nx,y", "--column 謎 Note", {"Title": "x", "Note": "y"}),
        ("Title\ncafés", "--encoding cp1252", {"Title": "cafés"}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(table, cli, file, text, options, row):
    path = file(text, "cp1252" if "cp1252" in options else "utf-8")
    (line,) = cli("import", *ORDERS, path).err
    assert options.split()[0] in line
    assert table.rows() == []
    assert parsed(cli("import", *ORDERS, path, "--dry-run", *options.split()).out) == [row]


def test_a_key_updates_or_creates(table, cli, file):
    table.seed([{"Code": "A", "Total": 1}, {"Code": "B", "Total": 2}])
    done = cli("import", *ORDERS, file("Code,Total\nA,1\nB,5\nC,6\n"), "--key", "Code")
    assert (done.status, done.out, done.err) == (0, b"", ["1 created, 1 updated, 1 unchanged"])
    assert [row["Total"] for row in table.rows()] == [1, 5, 6]


def test_idempotent_survives_a_lost_reply(sb, table, cli, file):
    sb.inject(Fault.drop_reply(), "CreateItemWithItemID")
    assert cli("import", *ORDERS, file("Title\n一\n"), "--idempotent").status == 0
    assert (len(table.rows()), sb.count("CreateItemWithItemID")) == (1, 1)


def test_a_partial_import_accounts_for_every_line(sb, table, cli, file):
    table.pre_script = lambda values: "だめ" if values["Title"] == "bad" else None
    sb.inject(Fault.drop_reply(), "CreateItem", when=lambda r: r.json["item"]["Title"] == "lost")
    done = cli("import", *ORDERS, file('Title\n"a\nb"\nc\nbad\n\nd\nlost\nbad\n'))
    assert done.status == 1
    assert [line.partition(" (")[0] for line in done.err] == [
        "Written: lines 2-4, 7",
        "Perhaps written, so check first: line 8",
        "Not written: lines 5, 9",
        "hexabase-async: the import is incomplete: 3 of 6 rows written, and perhaps 1 more",
    ]
    assert "だめ" in done.err[2]

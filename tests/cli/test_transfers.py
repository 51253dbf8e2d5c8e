import json
import re
import shlex
from datetime import date
from decimal import Decimal

import pytest

from hexabase_async.testing import Fault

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


def test_columns_order_and_limit(table, cli):
    table.seed({"Title": f"t{n}", "Total": n} for n in range(3))
    options = "--fields Total,Title --order-by -Total --limit 2 --headers captions --format tsv"
    assert (
        cli("export", *ORDERS, *options.split()).out.decode() == "金額\t件名\r\n2\tt2\r\n1\tt1\r\n"
    )


def test_the_suffix_json_gets_a_warning(table, cli, tmp_path):
    done = cli("export", *ORDERS, "-o", tmp_path / "a.json")
    assert (done.status, done.err[0][-14:]) == (0, "--format jsonl")
    assert (tmp_path / "a.json").read_text("utf-8-sig").startswith("Title,")


def test_a_widened_column_gets_a_warning_that_names_the_flag(table, cli, tmp_path):
    table.seed([{"Total": 10**12}])
    done = cli("export", *ORDERS, "--numbers", "decimal", "-o", tmp_path / "a.parquet")
    assert done.status == 0
    assert done.err[0].startswith("Warning: ") and done.err[0].endswith("--numbers float")


def test_a_cursor_gives_each_change_once(table, cli, tmp_path):
    command = ("export", *ORDERS, "--fields", "Code", "--cursor", tmp_path / "cursor")
    table.seed([{"Code": "a"}])
    assert cli(*command).out == b"Code\r\na\r\n"
    table.seed([{"Code": "b"}])
    assert cli(*command).out == b"Code\r\nb\r\n"
    other = cli(*command, "--where", "Total>1")
    assert (other.status, other.out) == (1, b"")
    assert "another filter. Delete " in other.err[0]


def test_the_time_zone_may_come_before_or_after_the_command(table, cli, file):
    assert cli("--timezone", "UTC", "import", *ORDERS, file("At\n2026/1/5 9:30")).status == 0
    for zone, time in (("Asia/Bangkok", b"16:30:00+07:00"), ("-05:00", b"04:30:00-05:00")):
        for form in ("csv", "jsonl"):
            assert time in cli("export", *ORDERS, "--timezone", zone, "--format", form).out


def test_a_backup_restores_with_its_files(sb, hx, cli, tmp_path):
    _, copy = (sb.add_datastore("Shop", name, {"Files": "file"}) for name in "AB")
    hx.datastore("Shop", "A").create({}, files={"Files": [("a.txt", b"data")]})
    path, options = tmp_path / "b.jsonl", ("--attachments", tmp_path / "files")
    assert cli("export", "Shop", "A", "-o", path, *options).status == 0
    assert cli("import", "Shop", "B", path, *options).err == ["1 created, 0 updated, 0 unchanged"]
    assert hx.files.read(copy.rows()[0]["Files"][0]) == b"data"
    assert "give --key to" in cli("import", "Shop", "B", path, *options).err[0]


def test_a_colleagues_change_is_a_conflict(table, cli, file):
    ids = table.seed({"Title": "old", "Code": code} for code in "abc")
    text = cli("export", *ORDERS, "--ids", "--fields", "Code,Title").out.decode()
    path = file(text.replace("old", "new", 2) + ",,d,added\r\n")
    table.update(ids[0], {"Title": "theirs"})
    dry = cli("import", *ORDERS, path, "--key", "i_id", "--dry-run")
    assert (dry.status, len(parsed(dry.out))) == (1, 4)
    assert dry.err == [
        "Would be created: line 5",
        "Would be updated: line 3",
        "Would be skipped, as unchanged: line 4",
        "Would fail, because of a conflict with a later change: line 2",
        "hexabase-async: 1 to create, 1 to update, 1 unchanged, 1 would fail. Nothing was written",
    ]
    done = cli("import", *ORDERS, path, "--key", "i_id")
    assert done.status == 1
    assert [line.partition(" (")[0] for line in done.err] == [
        "Written: lines 3, 5",
        "Unchanged: line 4",
        "Not written, because of a conflict: line 2",
        "hexabase-async: the import is incomplete: 2 of 4 rows written; 1 unchanged",
    ]
    assert [row["Title"] for row in table.rows()] == ["theirs", "new", "old", "added"]


def test_problems_come_one_to_a_line_with_the_users_text_unchanged(table, cli, file):
    done = cli("import", *ORDERS, file("Total\n" + "key=1\n" * 12))
    assert [line.split(",")[0] for line in done.err[:-1]] == [f"line {n}" for n in range(2, 14)]
    assert "'key=1'" in done.err[0]
    assert done.err[-1] == "hexabase-async: the file has 12 problems. Nothing was written"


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
    assert any("'Status' is ignored" in line for line in done.err)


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
        ("Title,Total\nx,-", "--empty -", {"Title": "x", "Total": None}),
        (",Title\n0,x", "--skip ''", {"Title": "x"}),
        ("Title,Total\n合計,1", "--allow-totals", {"Title": "合計", "Total": 1}),
        ("Title,Code\n※注,", "--allow-footnotes", {"Title": "※注", "Code": None}),
        ("Title,Code\nx,y\n※注,", "--skip-line 3", {"Title": "x", "Code": "y"}),
        ("Code\n1.23457E+19", "--allow-damaged", {"Code": "1.23457E+19"}),
        ("Title\ncafés", "--encoding cp1252", {"Title": "cafés"}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(table, cli, file, text, options, row):
    path = file(text, "cp1252" if "cp1252" in options else "utf-8")
    (line,) = cli("import", *ORDERS, path).err
    assert options.split()[0] in line
    assert not re.search(r"\w=", line)
    assert table.rows() == []
    assert parsed(cli("import", *ORDERS, path, "--dry-run", *shlex.split(options)).out) == [row]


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


def test_an_export_that_has_begun_outlasts_an_outage(sb, cli, table, monkeypatch):
    monkeypatch.setattr("hexabase_async.core.session.backoff", lambda retry, failures: 0)
    table.seed({"Code": str(n)} for n in range(600))
    sb.inject(Fault.status(500), "ItemList", times=5)
    assert cli("export", "Shop", "Orders").status == 1
    sb.inject(Fault.status(500), "ItemList", times=20, when=lambda r: "conditions" in r.json)
    run = cli("export", "Shop", "Orders")
    assert (run.status, len(run.out.splitlines())) == (0, 601)


def test_an_export_warns_of_a_cursor_that_was_made_with_fewer_fields(cli, table, tmp_path):
    export = "export", "Shop", "Orders", "--cursor", tmp_path / "cursor"
    assert cli(*export, "--fields", "Code").err == []
    assert cli(*export).err[0].startswith("Warning: changes() of 'Orders' now reads fields")

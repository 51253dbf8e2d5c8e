import csv
import io
import pickle
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from hexabase_async import BulkError, BulkResult, ValidationError
from hexabase_async.testing import Field


def values(contents):
    return [dict(row.values) for row in contents.rows]


def test_a_file_from_excel_is_imported_with_its_own_lines(orders, table, tmp_path):
    path = tmp_path / "注文.csv"
    text = (
        "1月の注文\r\n\r\n件名,code,金額,Due,At,Kind,Tags,Status,No\r\n"
        '"髙島\r\n①",007,"１，２００",2026/1/5,2026/1/5 9:30,rush,ギフト、冷蔵,完了,9\r\n'
        ",,,,,,,,\r\n 﨑 ,008,△5,,,,,,\r\n"
    )
    path.write_bytes(text.encode("cp932"))
    result = orders.import_csv(path, idempotent=True)
    assert [entry.line for entry in result.succeeded] == [4, 7]
    assert list(result.left_alone) == ["Status", "No"]
    assert pickle.loads(pickle.dumps(result)) == result
    first, second = orders.search(order_by="Code").all()
    assert [first[name] for name in ("Title", "Code", "Total", "Due", "At", "Kind", "Status")] == [
        "髙島\r\n①", "007", 1200, date(2026, 1, 5), datetime(2026, 1, 5, 0, 30, tzinfo=UTC),
        "至急", "受付",
    ]  # fmt: skip
    assert (set(first["Tags"]), second["Title"], second["Total"]) == (
        {"ギフト", "冷蔵"},
        " 﨑 ",
        -5,
    )


def test_a_key_updates_clears_skips_and_creates(orders, table):
    table.seed([{"Code": "a", "Total": 1, "Note": "残す"}, {"Code": "b", "Total": 2}])
    result = orders.import_csv(io.StringIO("Code,Total\na,\nb,2\nc,3\n"), key="Code")
    assert [entry.action for entry in result.succeeded] == ["update", "skip", "create"]
    assert [(row["Total"], row["Note"]) for row in table.rows()] == [
        (None, "残す"), (2, None), (3, None),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Code,Totl\na,1", {}, "line 1, column 'Totl'.*Did you mean 'Total'"),
        ("Total,金額\n1,1", {}, "line 1, column '金額'.*'Total' too"),
        ("Code,Total\na,1\n\nb,1.2E+11", {}, "line 4, column 'Total'.*drops digits"),
        ("Code,Due\na,01/02/2026", {}, "line 2, column 'Due'.*date_order"),
        ("Code;Total\na;1.234", {}, "line 2, column 'Total'.*decimal="),
        ("Code,Kind\na,至急便", {}, "line 2, column 'Kind'.*Did you mean '至急'"),
        ("Code,_delete_\na,1", {}, "only the server's job"),
        ("Status\n完了", {}, "no column can be written"),
        ("Code\na\n\na", {"key": "Code"}, "line 4: its key is also that of line 2"),
        ("Title\na", {"key": "Code"}, "no column for the key"),
        ("Title\na", {"key": "Cod"}, "Did you mean 'Code'"),
        ("Title\na", {"encoding": "rot13"}, "no text encoding"),
        ("Title\na", {"decimal": ";"}, "decimal must be"),
        ("Title\na", {"encodng": "utf-8"}, "Did you mean 'encoding'"),
    ],
)
def test_refusals_come_before_any_write(orders, table, text, options, message):
    for method in (orders.read_csv, orders.import_csv):
        with pytest.raises(ValidationError, match=message):
            method(text.encode(), **options)
    assert table.rows() == []


def test_options_settle_a_file_and_a_dry_run_writes_nothing(orders, table):
    read = orders.read_csv(
        "番号;Total;Due;メモ\na;1.234;01/02/2026;x".encode(),
        columns={"番号": "Code", "メモ": None},
        decimal=",",
        date_order="dmy",
    )
    assert values(read) == [{"Code": "a", "Total": 1234, "Due": date(2026, 2, 1)}]
    assert (list(read.left_alone), table.rows()) == (["メモ"], [])


def test_a_caption_that_is_another_fields_id_is_not_guessed(sb, hx):
    sb.add_datastore("Shop", "T", {"A": Field("text", name="B"), "B": Field("text", name="乙")})
    store = hx.datastore("Shop", "T")
    assert values(store.read_csv(b"A,B\n1,2")) == [{"A": "1", "B": "2"}]
    with pytest.raises(ValidationError, match="could be 'A' or 'B'"):
        store.read_csv("B,乙\n1,2".encode())


def test_a_failed_row_has_its_line_and_into_is_filled(orders, table):
    table.pre_script = lambda row: "だめ" if row["Code"] == "b" else None
    into = BulkResult()
    with pytest.raises(BulkError, match="line 4") as caught:
        orders.import_csv(b"Code,No\na,1\n\nb,2\n", into=into)
    assert list(caught.value.result.left_alone) == ["No"]
    assert ([entry.line for entry in into.failed], into.done, into.total) == ([4], 2, 2)


@pytest.mark.parametrize(
    ("text", "options", "titles"),
    [
        ("Title\r\n'=1\r\n'a\r\n", {}, ["=1", "'a"]),  # an export that Excel saved again
        ("Title\n'+81-3\n", {}, ["+81-3"]),  # and one that LibreOffice or pandas did
        ("一覧\n件名\n'=1\n''=1\n", {}, ["=1", "'=1"]),
        ('Title\n="0312"\n"=""a""""b"""\n\'="1"\n', {}, ["0312", 'a"b', '="1"']),
        ('Title\n="0312"\n', {"unescape": False}, ['="0312"']),
        ("Title\n'=1\n-\n", {"empty": "-"}, ["=1", None]),
        ("Title\r\n'=1\r\n", {"unescape": False}, ["'=1"]),
        ("件名\n'=1\n", {"unescape": True}, ["=1"]),
    ],
)
def test_apostrophes_are_dropped_only_from_an_export(orders, text, options, titles):
    assert [row["Title"] for row in values(orders.read_csv(text.encode(), **options))] == titles


@pytest.mark.parametrize("text", ["Title\r\n'+81\r\n+82\r\n", "Title\n'+81\n-\n", "title\n'=1\n"])
def test_a_file_that_is_partly_like_an_export_is_refused(orders, text):
    with pytest.raises(ValidationError, match=r"line 2, .*unescape="):
        orders.read_csv(text.encode())


def test_a_mistyped_header_in_columns_is_refused(orders):
    with pytest.raises(ValidationError, match="Did you mean 'Note'"):
        orders.read_csv(b"Code,Note\na,\n", columns={"Notes": None})


@pytest.mark.parametrize("seed", range(2))
def test_export_then_import_changes_nothing(sb, hx, seed):
    rng = random.Random(seed)
    labels = {"a": "A", "b": "B", "ab": "A,B", "q": '"x"', "f": "=1", "p": "'=1", "c": "a"}
    ids = {f"o{name}": label for name, label in labels.items()} | {"A": "別"}
    schema = {
        "=Text": "text", "Note": "textarea", "N": "number", "D": "date", "T": "datetime",
        "One": Field("select", options=ids), "Many": Field("checkbox", options=ids),
    }  # fmt: skip
    pieces = [*"'=+-@＝－＠＋\t\r\n ,;\"\u3000\ufeff\0\x1a\u2028", "髙", "007", "〜", "😀"]
    rows = [
        {
            "=Text": "".join(rng.choices(pieces, k=rng.randint(1, 3))),
            "Note": "".join(rng.choices(pieces, k=rng.randint(1, 6))),
            "N": rng.choice([-(10**25) - 1, Decimal("-0.0000001"), Decimal("1.234"), 0]),
            "D": date(1900, 1, 1) + timedelta(days=rng.randrange(60_000)),
            "T": datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=rng.randrange(2**41)),
            "One": rng.choice(list(ids)[:-1]),
            "Many": rng.sample(list(ids)[:-1], rng.randint(0, 3)),
        }
        for _ in range(40)
    ]
    rows += [{}, {"Note": " "}, {"=Text": "合計", "N": 5}]
    source = sb.add_datastore("Shop", "From", schema)
    copy = sb.add_datastore("Shop", "To", schema)
    source.seed(rows)
    file = io.BytesIO()
    assert hx.datastore("Shop", "From").export_csv(file).rows == len(rows)
    for record in csv.reader(io.StringIO(file.getvalue().decode("utf-8-sig"), newline="")):
        texts = record[:2] + record[5:]
        assert not any(cell.lstrip().startswith(tuple("=+-@＝－＠＋")) for cell in texts)
    result = hx.datastore("Shop", "To").import_csv(file.getvalue())
    copies = {row["i_id"]: row for row in copy.rows()}
    for original, entry in zip(source.rows(), result.succeeded, strict=True):
        assert {n: copies[entry.id][n] for n in schema} == {n: original[n] for n in schema}


def test_an_export_imported_by_key_writes_nothing(sb, hx, tmp_path):
    sb.add_sample_data(items=600)
    orders, path, progress = hx.datastore("Shop", "Orders"), tmp_path / "a.csv", []
    exported = orders.export_csv(path, on_progress=lambda *counts: progress.append(counts))
    assert path.read_bytes().startswith(b"\xef\xbb\xbfTitle,Code,")
    assert progress == [(500, 600), (600, 600)]
    result = orders.import_csv(path, key="Code")
    assert {entry.action for entry in result.succeeded} == {"skip"}
    assert list(exported.left_alone) == list(result.left_alone) == ["Status", "Customer", "Files"]

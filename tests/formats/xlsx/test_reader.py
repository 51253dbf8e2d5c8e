"""Importing workbooks, and telling formats by their content."""

import io
import random
import zipfile
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from hexabase_async import ValidationError
from tests.workbooks import values, workbook

DAY = {"num_format": "yyyy/m/d h:mm"}


def test_a_sheet_is_read_as_it_shows(orders):
    day, moment = (date(2026, 4, 1), DAY), (datetime(2026, 4, 1, 9, 30), DAY)
    postcode, code = (600001, {"num_format": "000\\-0000"}), (7, {"num_format": "000"})
    data = workbook(
        at=(1, 2),
        注文=[
            ["1月の注文"],
            ["件名", "Code", "金額", "Due", "At", "Tags"],
            [" 緑茶\n", 7, 1.1 * 3, day, moment, "ギフト"],
            [],
            [postcode, code, "1,200円", "2026/4/2"],
        ],
    )
    result = orders.import_file(data, key="Code")
    assert [entry.line for entry in result.succeeded] == [4, 6]
    names = ("Title", "Code", "Total", "Due", "At", "Tags")
    at = datetime(2026, 4, 1, 0, 30, tzinfo=UTC)
    assert [[item[name] for name in names] for item in orders.search(order_by="Total")] == [
        [" 緑茶\n", "7", Decimal("3.3"), day[0], at, ["ギフト"]],
        ["060-0001", "007", 1200, date(2026, 4, 2), None, []],
    ]  # fmt: skip


def test_numbers_have_fifteen_digits_whatever_the_decimal_mark(orders):
    data = workbook(A=[["Total"], [1 / 3], [12345678901234567], [1e-7], ["1,5"]])
    assert [row["Total"] for row in values(orders, data, decimal=",")] == [
        Decimal("0.333333333333333"), 12345678901234600, Decimal("0.0000001"), Decimal("1.5"),
    ]  # fmt: skip


def test_text_whose_point_may_mark_thousands_needs_the_decimal_mark(orders):
    assert values(orders, workbook(A=[["Total", "Code"], [3.801, "3.800"], ["3.8"]])) == [
        {"Total": Decimal("3.801"), "Code": "3.800"}, {"Total": Decimal("3.8"), "Code": None},
    ]  # fmt: skip
    data = workbook(A=[["Total"], ["3.800"]])
    with pytest.raises(ValidationError, match=r"line 2, column 'Total'.*decimal=','"):
        values(orders, data)
    for mark, total in ((".", Decimal("3.8")), (",", 3800)):
        assert values(orders, data, decimal=mark) == [{"Total": total}]


def test_the_sheet_is_the_one_with_a_header_or_the_one_named(orders):
    first, second = [["Code"], ["a"]], [["Code"], ["b"]]
    assert values(orders, workbook(表紙=[["注文"]], 空=[], 明細=second)) == [{"Code": "b"}]
    assert values(orders, workbook(lambda sheet: sheet.hide(), A=first, B=second)) == [
        {"Code": "a"}
    ]
    data = workbook(一月=first, 二月=second)
    assert values(orders, data, sheet="二月") == values(orders, data, sheet=1) == [{"Code": "b"}]
    for options, message in (({}, "sheet='一月' or sheet='二月'"), ({"sheet": "三月"}, "no sheet")):
        with pytest.raises(ValidationError, match=message):
            orders.import_file(data, **options)


@pytest.mark.parametrize(
    ("rows", "edit", "message", "options", "last"),
    [
        (
            [["b", 2], ["小計", 3], ["c", 4]],
            None,
            "line 4 looks like a total",
            {"allow_totals": True},
            ("c", 4),
        ),
        (
            [[1.2345678901234567e19, 2]],
            None,
            "line 3.*lost digits",
            {"allow_damaged": True},
            ("12345678901234600000", 2),
        ),
        (
            [[(date(2026, 1, 2), DAY), 2]],
            None,
            "line 3.*is a date",
            {"allow_damaged": True},
            ("2026-01-02", 2),
        ),
        ([["'+81", 2]], None, "line 3.*unescape=True", {"unescape": True}, ("+81", 2)),
        (
            [["b"]],
            lambda s: s.write_formula("B3", "=NA()", None, "#N/A"),
            r"line 3.*empty=\['#N/A'\]",
            {"empty": ["#N/A"]},
            ("b", None),
        ),
        (
            [["b"]],
            lambda s: s.write_formula("B3", "=1+1", None, ""),
            "line 3.*no saved result",
            {"skip_lines": [3]},
            ("a", 1),
        ),
        (
            [["b"], ["c"]],
            lambda s: s.merge_range("B3:B4", 2),
            "line 4.*merged",
            {"skip_lines": [4]},
            ("b", 2),
        ),
    ],
)
def test_doubtful_cells_are_refused_until_an_option_decides(
    orders, rows, edit, message, options, last
):
    data = workbook(edit, A=[["Code", "Total"], ["a", 1], *rows])
    with pytest.raises(ValidationError, match=message):
        orders.import_file(data)
    assert tuple(values(orders, data, **options)[-1].values()) == last


def test_files_that_cannot_be_read_are_named(orders, monkeypatch):
    data, archive = workbook(A=[["Code"], ["a"]]), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("a.csv", "Code\na\n")
    for source, options, message in (
        (data[:-100], {}, "damaged or incomplete"),
        (archive.getvalue(), {}, "zip archive"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "old .xls format or has a password"),
        (b'[{"Code": "a"}]', {}, "JSON array"),
        (workbook(lambda s: s.write("XFD1048576", 1), A=[["Code"]]), {}, "30,000,000 cells"),
        (b"Code\na\n", {"sheet": "A"}, "only for a workbook"),
        (data, {"attachments": "."}, "only for a JSON Lines backup"),
    ):
        with pytest.raises(ValidationError, match=message):
            orders.import_file(source, **options)
    for source in (data, b'{"Code": "a"}\n', b'```json\n{"Code": "a"}\n```\n'):
        with pytest.raises(ValidationError, match="import_file"):
            orders.import_csv(source)
    monkeypatch.setattr("hexabase_async.formats.xlsx.reader.MAX_FILE", len(data))
    with pytest.raises(ValidationError, match="unpacked"):
        orders.import_file(data)


def test_a_preview_streams_only_once_the_whole_file_has_passed(orders, table):
    table.seed([{"Code": "c0", "Total": 1}, {"Code": "c1", "Total": 2}])
    data, seen = b"Code\tTotal\n" + b"".join(b"c%d\t1\n" % n for n in range(1001)), []
    with pytest.raises(ValidationError, match="line 1003"):
        orders.preview_import(data + b"x\ty\n", on_rows=seen.append)
    assert orders.preview_import(data, key="Code", on_rows=seen.append).rows == ()
    assert [len(batch) for batch in seen] == [1000, 1]
    assert [row.action for row in seen[0][:3]] == ["skip", "update", "create"]
    assert len(table.rows()) == 2


@pytest.mark.parametrize("form", ["csv", "tsv", "xlsx", "jsonl"])
def test_an_unedited_export_writes_nothing(connect, table, form):
    rng = random.Random(0)
    texts = [
        "007", "7", "=1", "'=1", '="1"', "+81-3", "-", "1E+10", "1-2", " a\r\nb\t", "_x000D_",
        "12345678901234567890", "※注", "TRUE", "#N/A", "😀", "以上です。", "```",
    ]  # fmt: skip
    numbers = [None, 0, 10**25 + 1, Decimal("0.1234567890123456789"), Decimal("-1.1"), 10**15]
    rows = [{"Code": "first", "Total": 5}, {"Code": "合計", "Total": 5}]
    rows += [
        {
            "Code": text,
            "Note": rng.choice(texts),
            "Total": rng.choice(numbers),
            "Due": date(1890, 1, 1) + timedelta(days=rng.randrange(60_000)),
            "At": datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=rng.randrange(2**41)),
            "Tags": rng.sample(["Gift", "Cool", "AB"], 2),
        }
        for text in texts
    ]
    table.seed([*rows, {"Code": "twice", "At": datetime(2026, 11, 1, 6, 30, tzinfo=UTC)}])
    orders = connect(timezone=ZoneInfo("America/New_York")).datastore("Shop", "Orders")
    headers = "ids" if form == "jsonl" else "captions"
    for key, options in (("Code", {}), ("i_id", {"ids": True, "headers": headers})):
        file = io.BytesIO()
        orders.export(file, format=form, **options)
        result = orders.import_file(file.getvalue(), key=key)
        assert [entry.action for entry in result.succeeded] == ["skip"] * len(table.rows())
